//! What each worker has done.

use crate::policy::Priority;
use crate::sys::contention;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use tsdeque::work::barrier;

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
    /// Of `jobs_run`, those with [`Priority::High`](crate::Priority::High).
    pub high_priority_jobs: u64,
    /// Of `jobs_run`, those with [`Priority::Low`](crate::Priority::Low).
    pub low_priority_jobs: u64,
    /// Times that a running job gave way to more urgent work.
    pub gave_way: u64,
    /// Heavy fences run, each of which interrupts every core that is running this process.
    pub heavy_fences: u64,
    /// Acquisitions of a lock that the whole pool shares.
    pub pool_locks: u64,
    /// Writes, without a lock, to a cache line that many workers write: a hand-off slot, the count of
    /// searchers, the set of busy workers, or the length of a queue from outside.
    pub pool_writes: u64,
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
pub(crate) struct WorkerCounters {
    pub(crate) closures: Count,
    pub(crate) polls: Count,
    pub(crate) steals: Count,
    pub(crate) failed_steals: Count,
    pub(crate) victims_scanned: Count,
    pub(crate) parks: Count,
    pub(crate) wakeups: Count,
    pub(crate) eliminations: Count,
    pub(crate) gave_way: Count,
    /// Calls of `block_on` that have waited and returned.
    pub(crate) unblocked: Count,
    pub(super) futures_spawned: Count,
    pub(super) futures_ended: Count,
    high_priority_jobs: Count,
    low_priority_jobs: Count,
    heavy_fences: Count,
    pool_locks: Count,
    pool_writes: Count,
}

impl WorkerCounters {
    #[inline]
    pub(crate) fn jobs(&self) -> u64 {
        self.closures.get() + self.polls.get()
    }

    pub(crate) fn count_priority(&self, priority: Priority) {
        self.high_priority_jobs
            .add((priority == Priority::High).into());
        self.low_priority_jobs
            .add((priority == Priority::Low).into());
    }

    /// Adds what the lower layers have counted for the calling thread.
    pub(crate) fn collect_thread_counts(&self) {
        self.heavy_fences.add(barrier::take_heavy_count());
        self.pool_locks.add(contention::take_locks());
        self.pool_writes.add(contention::take_writes());
    }
}

impl Counters {
    pub(super) fn sum<'a>(workers: impl Iterator<Item = &'a WorkerCounters>) -> Self {
        workers.fold(Self::default(), |sum, worker| Self {
            jobs_run: sum.jobs_run + worker.jobs(),
            steals: sum.steals + worker.steals.get(),
            failed_steals: sum.failed_steals + worker.failed_steals.get(),
            victims_scanned: sum.victims_scanned + worker.victims_scanned.get(),
            parks: sum.parks + worker.parks.get(),
            wakeups: sum.wakeups + worker.wakeups.get(),
            eliminations: sum.eliminations + worker.eliminations.get(),
            high_priority_jobs: sum.high_priority_jobs + worker.high_priority_jobs.get(),
            low_priority_jobs: sum.low_priority_jobs + worker.low_priority_jobs.get(),
            gave_way: sum.gave_way + worker.gave_way.get(),
            heavy_fences: sum.heavy_fences + worker.heavy_fences.get(),
            pool_locks: sum.pool_locks + worker.pool_locks.get(),
            pool_writes: sum.pool_writes + worker.pool_writes.get(),
        })
    }
}
