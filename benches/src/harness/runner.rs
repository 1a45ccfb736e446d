//! Runs the contenders of a case in alternation.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::case::{Case, Comparison};
use super::memory::HeapMeter;
use super::results::{CaseResult, ContenderResult, divide};
use super::sample::{Metric, Unit};

/// Lets the last contender's workers stop spinning before the next one is timed.
const SETTLE: Duration = Duration::from_millis(2);

/// How a case is measured.
#[derive(Clone, Copy, Debug)]
pub struct Method {
    /// How often each contender is timed.
    pub rounds: Rounds,
    /// Whether to report the peak heap of the warm-up run. Needs [`HeapMeter`] installed.
    pub memory: bool,
}

/// How often each contender is timed, after one run to warm up.
#[derive(Clone, Copy, Debug)]
pub enum Rounds {
    /// This often, and at least once.
    Exactly(usize),
    /// Three times, and then until the case has taken this long.
    Fill(Duration),
}

impl Rounds {
    fn are_enough(self, done: usize, elapsed: Duration) -> bool {
        match self {
            Self::Exactly(rounds) => done >= rounds,
            Self::Fill(budget) => done >= 3 && elapsed >= budget,
        }
    }
}

/// Times every contender of `case`, a round at a time, so that drift hits them all alike.
///
/// # Errors
///
/// If a contender cannot start or gives a wrong answer.
pub fn measure(case: Case, method: Method) -> Result<CaseResult> {
    let blame = |name: &str| format!("{} on {name}, threads = {}", case.name, case.threads);

    let mut entrants = Vec::new();
    for contender in case.contenders {
        let name = contender.name.clone();
        let mut sampler = contender.start().with_context(|| blame(&name))?;
        let (warm_up, peak_heap) = if method.memory {
            HeapMeter::peak_during(|| sampler.sample())
        } else {
            (sampler.sample(), None)
        };
        warm_up.with_context(|| blame(&name))?;
        entrants.push((name, sampler, peak_heap, Vec::new()));
    }

    let start = Instant::now();
    let count = entrants.len();
    for round in 0.. {
        // Each round starts with another contender, so that none is always the first.
        for turn in 0..count {
            let (name, sampler, _, samples) = &mut entrants[(round + turn) % count];
            thread::sleep(SETTLE);
            samples.push(sampler.sample().with_context(|| blame(name))?);
        }
        if method.rounds.are_enough(round + 1, start.elapsed()) {
            break;
        }
    }

    let mut contenders: Vec<ContenderResult> = Vec::new();
    for (name, _, peak_heap, samples) in entrants {
        let mut result = ContenderResult::new(name, &samples);
        result.ratio = (contenders.first()).and_then(|ours| divide(ours.median, result.median));
        let peak_heap = peak_heap.map(|bytes| Metric::new("peak heap", Unit::Bytes, bytes as f64));
        result.metrics.extend(peak_heap);
        contenders.push(result);
    }
    if let Some(comparison) = &case.comparison {
        add_ratios(comparison, &mut contenders);
    }
    Ok(CaseResult {
        name: case.name,
        about: case.about,
        threads: case.threads,
        measure: case.measure.into(),
        parameter: case.parameter,
        counts: case.counts.iter().map(|&name| name.into()).collect(),
        comparison: case.comparison,
        contenders,
    })
}

/// Puts the ratios before the other metrics. There are none if the reference did not run.
fn add_ratios(comparison: &Comparison, contenders: &mut [ContenderResult]) {
    let reference = contenders.iter().find(|c| c.name == comparison.reference);
    let Some(reference) = reference.cloned() else {
        return;
    };
    for contender in contenders {
        let ratio = |name: &String| {
            let value = divide(contender.metric(name)?.value, reference.metric(name)?.value)?;
            Some(Metric::new(comparison.ratio_name(name), Unit::Count, value))
        };
        let ratios: Vec<Metric> = comparison.metrics.iter().filter_map(ratio).collect();
        contender.metrics.splice(..0, ratios);
    }
}
