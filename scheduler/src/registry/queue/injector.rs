//! The queue through which threads outside the pool submit jobs.

use crate::sys::contention;
use crossbeam_utils::CachePadded;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use tsqueue::TsQueue;

const NEVER_USED: u64 = u64::MAX;

pub(crate) struct Injector<T> {
    jobs: TsQueue<(T, u64)>,
    summary: CachePadded<Summary>,
}

/// What searchers poll, since asking the queue means a scan over the submitting threads.
struct Summary {
    /// Counts a job before it is in the queue, so that zero means empty. The sleep protocol's
    /// fences order it.
    len: AtomicUsize,
    /// No later than the stamp of the oldest job.
    since: AtomicU64,
}

impl<T: Send + 'static> Default for Injector<T> {
    fn default() -> Self {
        Self {
            jobs: TsQueue::new(),
            summary: CachePadded::new(Summary {
                len: AtomicUsize::new(0),
                since: AtomicU64::new(NEVER_USED),
            }),
        }
    }
}

impl<T: Send + 'static> Injector<T> {
    pub(crate) fn push(&self, job: T, stamp: u64) {
        contention::count_write();
        if self.summary.len.fetch_add(1, Relaxed) == 0 {
            self.summary.since.store(stamp, Relaxed);
        }
        self.jobs.push((job, stamp));
    }

    pub(crate) fn pop(&self) -> Option<T> {
        let mut popped = None;
        self.pop_many(1, |job| popped = Some(job));
        popped
    }

    /// Takes up to `most` jobs, and writes only once to the line that submitters write too.
    pub(crate) fn pop_many(&self, most: usize, mut receive: impl FnMut(T)) {
        let (mut count, mut last_stamp) = (0, None);
        for (job, stamp) in std::iter::from_fn(|| self.jobs.pop()).take(most) {
            receive(job);
            (count, last_stamp) = (count + 1, Some(stamp));
        }
        if let Some(stamp) = last_stamp {
            contention::count_write();
            self.summary.since.store(stamp, Relaxed);
            self.summary.len.fetch_sub(count, Relaxed);
        }
    }

    /// Frees the memory of a past burst. The `TsQueue` does that when someone finds it empty, but searchers read
    /// `len` and never ask an empty queue.
    pub(crate) fn shrink(&self) {
        if self.summary.since.load(Relaxed) != NEVER_USED {
            self.jobs.is_empty();
        }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.summary.len.load(Relaxed)
    }

    /// The stamp of the oldest job, or an earlier one.
    #[inline]
    pub(crate) fn stamp(&self) -> Option<u64> {
        (self.len() > 0).then(|| self.summary.since.load(Relaxed))
    }
}
