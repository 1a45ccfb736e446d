//! Threads that start together, and each insert and remove their share.

use std::hint::spin_loop;
use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use crossbeam_utils::{Backoff, CachePadded};
use tscore::Counts;

use super::collection::{Caller, Collection, Element};

/// One thread's share. A thread that has both kinds of operation takes them in turn.
#[derive(Clone, Debug)]
pub(super) struct Share {
    pub(super) inserts: Range<Element>,
    pub(super) removes: usize,
}

/// How each thread goes about its share.
#[derive(Clone, Copy, Debug)]
pub(super) struct Options {
    /// The busy wait after each operation.
    pub(super) pause: Duration,
    /// Whether to note when each operation is called, which is too slow for a timed run.
    pub(super) traced: bool,
}

/// What one thread did.
#[derive(Debug)]
pub(super) struct Report {
    pub(super) span: Range<Instant>,
    pub(super) counts: Counts,
    pub(super) removed: Vec<Element>,
    /// If traced, each element with the time of the call that inserted it.
    pub(super) inserted_at: Vec<(Element, Instant)>,
    /// If traced, the time of the call for each of `removed`.
    pub(super) removed_at: Vec<Instant>,
}

/// Runs each share on a thread of its own.
pub(super) fn run<C: Collection>(
    collection: &C,
    shares: &[Share],
    options: Options,
) -> Result<Vec<Report>> {
    let producers = shares.iter().filter(|share| !share.inserts.is_empty());
    let phase = Phase {
        options,
        not_started: CachePadded::new(shares.len().into()),
        producing: CachePadded::new(producers.count().into()),
    };
    phase.run(shares, &|index| {
        phase.work(collection, index, &shares[index])
    })
}

/// What the threads that run at the same time have in common.
struct Phase {
    options: Options,
    /// Threads that have yet to reach the start.
    not_started: CachePadded<AtomicUsize>,
    /// Threads that may still insert.
    producing: CachePadded<AtomicUsize>,
}

impl Phase {
    fn run(
        &self,
        shares: &[Share],
        work: &(dyn Fn(usize) -> Report + Sync),
    ) -> Result<Vec<Report>> {
        thread::scope(|scope| {
            let spawn = |(index, share)| {
                let spawned = thread::Builder::new().spawn_scoped(scope, move || work(index));
                // The others must not wait for a thread that does not exist.
                spawned.inspect_err(|_| drop(self.arrive(share)))
            };
            let threads: Vec<_> = shares.iter().enumerate().map(spawn).collect();
            let join = |spawned: std::io::Result<thread::ScopedJoinHandle<Report>>| {
                let outcome = spawned.context("cannot start a thread")?.join();
                outcome.map_err(|_| anyhow!("a thread panicked"))
            };
            let reports: Vec<_> = threads.into_iter().map(join).collect();
            reports.into_iter().collect()
        })
    }

    fn arrive(&self, share: &Share) -> Option<Producing<'_>> {
        self.not_started.fetch_sub(1, Relaxed);
        (!share.inserts.is_empty()).then(|| Producing(&self.producing))
    }

    fn work<C: Collection>(&self, collection: &C, index: usize, share: &Share) -> Report {
        let Options { pause, traced } = self.options;
        let mut caller = Caller::new(index);
        let mut removed = touched(share.removes, 1);
        let now = Instant::now();
        let mut inserted_at = touched(if traced { share.inserts.len() } else { 0 }, (0, now));
        let mut removed_at = touched(if traced { share.removes } else { 0 }, now);

        let _producing = self.arrive(share);
        while self.not_started.load(Relaxed) > 0 {
            thread::yield_now();
        }
        let start = Instant::now();
        let mut inserts = share.inserts.clone();
        while !inserts.is_empty() || removed.len() < share.removes {
            if let Some(element) = inserts.next() {
                inserted_at.extend(traced.then(|| (element, Instant::now())));
                collection.insert(&mut caller, element);
                busy_wait(pause);
            }
            if removed.len() < share.removes {
                let alone = !share.inserts.is_empty();
                let Some((element, called_at)) = self.remove(collection, &mut caller, alone) else {
                    break;
                };
                removed.push(element);
                removed_at.extend(called_at);
            }
        }
        Report {
            span: start..Instant::now(),
            counts: caller.counts,
            removed,
            inserted_at,
            removed_at,
        }
    }

    /// Tries until it gets an element. There are as many removes as inserts, so if there is no
    /// element and no other thread will insert, one was lost. Giving up then turns a hang into an
    /// error.
    fn remove<C: Collection>(
        &self,
        collection: &C,
        caller: &mut Caller,
        alone: bool,
    ) -> Option<(Element, Option<Instant>)> {
        let backoff = Backoff::new();
        let mut last_try = alone;
        loop {
            let called_at = self.options.traced.then(Instant::now);
            let found = collection.remove(caller);
            busy_wait(self.options.pause);
            if found.is_some() || last_try {
                return found.map(|element| (element, called_at));
            }
            // Ordering: pairs with the drop of `Producing`, so the last try sees every insert.
            last_try = self.producing.load(Acquire) == 0;
            // In the end this yields, which a producer needs when threads outnumber cores.
            backoff.snooze();
        }
    }
}

/// Counts a producer as finished when dropped, also if it panics.
struct Producing<'a>(&'a AtomicUsize);

impl Drop for Producing<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Release);
    }
}

/// An empty vector whose pages are mapped, so that filling it takes no faults while timed.
fn touched<T: Clone>(capacity: usize, filler: T) -> Vec<T> {
    let mut items = std::hint::black_box(vec![filler; capacity]);
    items.clear();
    items
}

#[inline]
fn busy_wait(pause: Duration) {
    if !pause.is_zero() {
        let start = Instant::now();
        while start.elapsed() < pause {
            spin_loop();
        }
    }
}
