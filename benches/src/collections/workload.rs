//! Who inserts and removes what, and the check that each element comes out exactly once.

use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use lincheck::OrderDeviation;

use super::collection::{Collection, Counted, Element};
use super::threads::{self, Options, Report, Share};
use crate::harness::{Sample, Unit};

/// Which operations are timed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pattern {
    /// Half of the threads insert while the others remove. A single thread does both in turn.
    ProducerConsumer,
    /// All threads insert.
    ProducerOnly,
    /// All threads remove, from a collection that as many threads have filled.
    ConsumerOnly,
}

/// One of the thesis's benchmarks, at one size.
#[derive(Clone, Copy, Debug)]
pub struct Workload {
    /// Which operations are timed.
    pub pattern: Pattern,
    /// How many threads take part. At least one.
    pub threads: usize,
    /// How many elements each inserting thread inserts.
    pub per_producer: usize,
    /// The busy wait after each timed operation, which sets the contention.
    pub pause: Duration,
}

/// The reports of the timed threads, and of those that filled or drained the collection for them.
struct Run {
    timed: Vec<Report>,
    untimed: Vec<Report>,
}

impl Run {
    fn reports(&self) -> impl Iterator<Item = &Report> {
        self.timed.iter().chain(&self.untimed)
    }
}

impl Workload {
    /// How many elements go through the collection.
    pub fn elements(&self) -> usize {
        self.producers() * self.per_producer
    }

    fn producers(&self) -> usize {
        match self.pattern {
            Pattern::ProducerConsumer => self.threads.div_ceil(2),
            Pattern::ProducerOnly | Pattern::ConsumerOnly => self.threads,
        }
    }

    /// Times one run on `collection`, which must be new. Removes that find nothing take time but
    /// do not count as operations.
    ///
    /// # Errors
    ///
    /// Unless every element comes out exactly once, or if a thread cannot start.
    pub fn sample<C: Collection>(&self, collection: &C) -> Result<Sample> {
        let timed = self.run(collection, false)?.timed;
        let start = timed.iter().map(|report| report.span.start).min();
        let end = timed.iter().map(|report| report.span.end).max();
        let (start, end) = start.zip(end).context("no thread ran")?;
        let passes = 1 + u64::from(self.pattern == Pattern::ProducerConsumer);
        let mut sample = Sample::new(end - start).operations(passes * self.elements() as u64);

        // With no timed remove these are 0 over 0, and so left out.
        let removes: usize = timed.iter().map(|report| report.removed.len()).sum();
        let per_remove = |count: fn(&Report) -> u64| {
            timed.iter().map(count).sum::<u64>() as f64 / removes as f64
        };
        if C::COUNTED != Counted::Nothing {
            let retries = per_remove(|report| report.counts.retries);
            sample = sample.metric("retries/remove", Unit::Count, retries);
        }
        if C::COUNTED == Counted::RetriesAndEliminations {
            let share = per_remove(|report| report.counts.eliminated);
            sample = sample.metric("eliminated %", Unit::Count, 100.0 * share);
        }
        Ok(sample)
    }

    /// The mean order deviation of an element in one run on `collection`, which must be new. What
    /// is not timed is done by one thread here, and so adds no deviation of its own.
    ///
    /// # Errors
    ///
    /// As for [`sample`](Self::sample).
    pub fn order_deviation<C: Collection>(&self, collection: &C) -> Result<f64> {
        let origin = std::time::Instant::now();
        let run = self.run(collection, true)?;
        let mut pairs = vec![(0, 0); self.elements()];
        for report in run.reports() {
            for &(element, time) in &report.inserted_at {
                pairs[element as usize].0 = (time - origin).as_nanos() as u64;
            }
            for (&element, &time) in report.removed.iter().zip(&report.removed_at) {
                pairs[element as usize].1 = (time - origin).as_nanos() as u64;
            }
        }
        Ok(OrderDeviation::of_pairs(pairs).mean())
    }

    fn run<C: Collection>(&self, collection: &C, traced: bool) -> Result<Run> {
        let elements = Element::try_from(self.elements()).context("too many elements")?;
        let phase =
            |shares: &[Share], pause| threads::run(collection, shares, Options { pause, traced });
        let (inserting, removing) = (
            |threads| inserting(elements, threads),
            |threads| removing(elements, threads),
        );
        let run = match self.pattern {
            Pattern::ProducerConsumer => {
                let mut shares = inserting(self.producers());
                match self.threads / 2 {
                    0 => shares[0].removes = self.elements(),
                    consumers => shares.extend(removing(consumers)),
                }
                Run {
                    timed: phase(&shares, self.pause)?,
                    untimed: Vec::new(),
                }
            }
            Pattern::ProducerOnly => Run {
                timed: phase(&inserting(self.threads), self.pause)?,
                untimed: phase(&removing(1), Duration::ZERO)?,
            },
            Pattern::ConsumerOnly => {
                let fillers = if traced { 1 } else { self.threads };
                Run {
                    untimed: phase(&inserting(fillers), Duration::ZERO)?,
                    timed: phase(&removing(self.threads), self.pause)?,
                }
            }
        };
        check_exactly_once(&run, self.elements())?;
        ensure!(collection.is_drained(), "more came out than went in");
        Ok(run)
    }
}

/// Splits `0..elements` as evenly as it can.
fn split(elements: Element, threads: usize) -> impl Iterator<Item = std::ops::Range<Element>> {
    let bound = move |thread| (u64::from(elements) * thread as u64 / threads as u64) as Element;
    (0..threads).map(move |thread| bound(thread)..bound(thread + 1))
}

fn inserting(elements: Element, threads: usize) -> Vec<Share> {
    let share = |inserts| Share {
        inserts,
        removes: 0,
    };
    split(elements, threads).map(share).collect()
}

fn removing(elements: Element, threads: usize) -> Vec<Share> {
    let share = |removes| Share {
        inserts: 0..0,
        removes,
    };
    let counts = split(elements, threads).map(|range| range.len());
    counts.map(share).collect()
}

fn check_exactly_once(run: &Run, elements: usize) -> Result<()> {
    let mut seen = vec![false; elements];
    for &element in run.reports().flat_map(|report| &report.removed) {
        match seen.get_mut(element as usize) {
            None => bail!("element {element} came out but never went in"),
            Some(true) => bail!("element {element} came out twice"),
            Some(seen) => *seen = true,
        }
    }
    match seen.iter().position(|seen| !seen) {
        Some(element) => bail!("element {element} never came out"),
        None => Ok(()),
    }
}
