//! A Lamport clock with a counter for each thread.
//!
//! Ordering: all accesses are `SeqCst`, which puts them in one order with the links and scans of
//! the pools.

use super::Clock;
use crate::Interval;
use crate::per_thread::{Idle, PerThread};
use crate::sync::{AtomicU64, SeqCst, pin};
use crossbeam_utils::CachePadded;
use std::fmt;

/// Stamps with one more than the greatest of all threads' counters. A stamp reads every counter and
/// writes only its own, so overlapping stamps may be equal.
pub struct StutterClock {
    counters: PerThread<CachePadded<AtomicU64>>,
    /// The greatest of the counters that were removed for being idle.
    floor: AtomicU64,
}

impl StutterClock {
    /// A clock whose first stamp is 1.
    pub fn new() -> Self {
        Self {
            counters: PerThread::new(),
            floor: AtomicU64::new(0),
        }
    }
}

impl Clock for StutterClock {
    #[inline]
    fn stamp(&self) -> Interval {
        // `now` is read inside `with_own`, where nobody else writes this counter. So the reading
        // covers the counter's latest value, and the store cannot lower it.
        self.counters.with_own(|counter| {
            let reading = self.now() + 1;
            counter.store(reading, SeqCst);
            Interval::at(reading)
        })
    }

    #[inline]
    fn now(&self) -> u64 {
        let guard = &pin();
        let fold_into_floor = |counter: &CachePadded<AtomicU64>| {
            let uses = read(counter);
            self.floor.fetch_max(uses, SeqCst);
            Some(Idle { uses, bytes: 0 })
        };
        // SAFETY: dropping a counter only frees memory.
        let counters = unsafe { self.counters.snapshot(guard, fold_into_floor) };
        // A counter is folded into the floor before it is removed. So the floor, read after the
        // snapshot, covers every counter that the snapshot lacks.
        (counters.iter().map(read)).fold(self.floor.load(SeqCst), u64::max)
    }
}

#[inline]
fn read(counter: &CachePadded<AtomicU64>) -> u64 {
    #[cfg(test)]
    crate::steps::count();
    counter.load(SeqCst)
}

impl Default for StutterClock {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for StutterClock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StutterClock").finish_non_exhaustive()
    }
}
