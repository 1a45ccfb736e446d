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
pub(super) struct Role {
    pub(super) inserts: Range<Element>,
    pub(super) removes: usize,
}

/// How each thread goes about its share.
#[derive(Clone, Copy, Debug)]
pub(super) struct Manner {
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

/// Runs each role on a thread of its own.
pub(super) fn run<C: Collection>(
    collection: &C,
    roles: &[Role],
    manner: Manner,
) -> Result<Vec<Report>> {
    let producers = roles.iter().filter(|role| !role.inserts.is_empty());
    let crew = Crew {
        manner,
        absent: CachePadded::new(roles.len().into()),
        producing: CachePadded::new(producers.count().into()),
    };
    crew.run(roles, &|index| crew.work(collection, index, &roles[index]))
}

struct Crew {
    manner: Manner,
    /// Threads that have yet to reach the start.
    absent: CachePadded<AtomicUsize>,
    /// Threads that may still insert.
    producing: CachePadded<AtomicUsize>,
}

impl Crew {
    fn run(&self, roles: &[Role], work: &(dyn Fn(usize) -> Report + Sync)) -> Result<Vec<Report>> {
        thread::scope(|scope| {
            let spawn = |(index, role)| {
                let spawned = thread::Builder::new().spawn_scoped(scope, move || work(index));
                // The others must not wait for a thread that does not exist.
                spawned.inspect_err(|_| drop(self.arrive(role)))
            };
            let threads: Vec<_> = roles.iter().enumerate().map(spawn).collect();
            let join = |spawned: std::io::Result<thread::ScopedJoinHandle<Report>>| {
                let outcome = spawned.context("cannot start a thread")?.join();
                outcome.map_err(|_| anyhow!("a thread panicked"))
            };
            let reports: Vec<_> = threads.into_iter().map(join).collect();
            reports.into_iter().collect()
        })
    }

    fn arrive(&self, role: &Role) -> Option<Producing<'_>> {
        self.absent.fetch_sub(1, Relaxed);
        (!role.inserts.is_empty()).then(|| Producing(&self.producing))
    }

    fn work<C: Collection>(&self, collection: &C, index: usize, role: &Role) -> Report {
        let Manner { pause, traced } = self.manner;
        let mut caller = Caller::new(index);
        let mut removed = touched(role.removes, 1);
        let now = Instant::now();
        let mut inserted_at = touched(if traced { role.inserts.len() } else { 0 }, (0, now));
        let mut removed_at = touched(if traced { role.removes } else { 0 }, now);

        let _producing = self.arrive(role);
        while self.absent.load(Relaxed) > 0 {
            thread::yield_now();
        }
        let start = Instant::now();
        let mut inserts = role.inserts.clone();
        while !inserts.is_empty() || removed.len() < role.removes {
            if let Some(element) = inserts.next() {
                inserted_at.extend(traced.then(|| (element, Instant::now())));
                collection.insert(&mut caller, element);
                busy_wait(pause);
            }
            if removed.len() < role.removes {
                let alone = !role.inserts.is_empty();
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

    /// Tries until it gets an element. The shares add up, so if there is none although no other
    /// thread will insert, one was lost: giving up turns that from a hang into an error.
    fn remove<C: Collection>(
        &self,
        collection: &C,
        caller: &mut Caller,
        alone: bool,
    ) -> Option<(Element, Option<Instant>)> {
        let backoff = Backoff::new();
        let mut last_try = alone;
        loop {
            let called_at = self.manner.traced.then(Instant::now);
            let found = collection.remove(caller);
            busy_wait(self.manner.pause);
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

/// Signs a producer off, also if it panics.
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
