//! What a pool has done.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

/// A pool's counters and queues, from [`ThreadPool::stats`](crate::ThreadPool::stats).
///
/// The figures are read one after another while the pool runs, so they need not add up exactly.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// The sum over all workers.
    pub total: Counters,
    /// Each worker's counters, by index.
    pub workers: Vec<Counters>,
    /// Jobs and futures that are ready and have not started.
    pub queued: usize,
    /// How long the oldest of those has waited, at most: a stamp starts at its worker's last
    /// reading of the clock. `None` if nothing is queued, or if the policy stamps nothing.
    pub oldest_wait: Option<Duration>,
    /// Standby threads that exist now.
    pub standby_threads: usize,
    /// Polls made by standby threads. They are not part of `total`.
    pub standby_polls: u64,
}

/// Counts since the pool was built.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Closures started and futures polled. A join that takes its second closure straight back
    /// counts nothing.
    pub jobs_run: u64,
    /// Jobs taken from another worker.
    pub steals: u64,
    /// Attempts on another worker's job that someone else got first.
    pub failed_steals: u64,
    /// Looks at another worker's deques, in search of a job.
    pub victims_scanned: u64,
    /// Times that a worker went to sleep.
    pub parks: u64,
    /// Times that a sleeping worker was woken for a job.
    pub wakeups: u64,
    /// Jobs received straight from their producer, without passing through a queue.
    pub eliminations: u64,
}

/// A count with one writer, which so needs no atomic addition.
#[derive(Debug, Default)]
pub(crate) struct Count(AtomicU64);

impl Count {
    #[inline]
    pub(crate) fn add(&self, amount: u64) {
        self.0.store(self.get() + amount, Relaxed);
    }

    #[inline]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// The counters that one worker keeps.
#[derive(Debug, Default)]
pub(crate) struct Tally {
    pub(crate) closures: Count,
    pub(crate) polls: Count,
    pub(crate) steals: Count,
    pub(crate) failed_steals: Count,
    pub(crate) victims_scanned: Count,
    pub(crate) parks: Count,
    pub(crate) wakeups: Count,
    pub(crate) eliminations: Count,
}

impl Counters {
    pub(crate) fn sum<'a>(tallies: impl Iterator<Item = &'a Tally>) -> Self {
        tallies.fold(Self::default(), |sum, tally| Self {
            jobs_run: sum.jobs_run + tally.closures.get() + tally.polls.get(),
            steals: sum.steals + tally.steals.get(),
            failed_steals: sum.failed_steals + tally.failed_steals.get(),
            victims_scanned: sum.victims_scanned + tally.victims_scanned.get(),
            parks: sum.parks + tally.parks.get(),
            wakeups: sum.wakeups + tally.wakeups.get(),
            eliminations: sum.eliminations + tally.eliminations.get(),
        })
    }
}
