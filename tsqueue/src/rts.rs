//! The relaxed queue, whose overlapping pops spread over the oldest few elements.

use crossbeam_utils::CachePadded;
use std::fmt;
use std::sync::atomic::Ordering::Relaxed;
use tscore::pools::{self, Pools};
use tscore::{AtomicClock, Clock, Counts};

#[cfg(ts_shuttle)]
use shuttle::sync::atomic::AtomicU64;
#[cfg(not(ts_shuttle))]
use std::sync::atomic::AtomicU64;

/// A lock-free queue that is **not linearizable**: an element may overtake an older one.
///
/// While k pops overlap, each settles for any of the k oldest elements, which shortens its scan
/// and spreads the pops over the pools. If one of them stalls, the element that the others passed
/// over can go to a pop that began after they had returned.
///
/// Every element still comes out exactly once, and `None` means that the queue was empty. Pops
/// that do not overlap one another or a push are first in, first out.
///
/// ```
/// let queue = tsqueue::RtsQueue::new();
/// queue.push('a');
/// queue.push('b');
/// assert_eq!(queue.pop_relaxed(), Some('a'));
/// ```
pub struct RtsQueue<T> {
    pools: Pools<T>,
    pushes: AtomicClock,
    /// Pops that took an element or are under way. It only steers choices, so it orders nothing.
    pops: CachePadded<AtomicU64>,
}

impl<T> RtsQueue<T> {
    /// An empty queue.
    pub fn new() -> Self {
        Self {
            pools: Pools::new(),
            pushes: AtomicClock::new(),
            pops: CachePadded::default(),
        }
    }

    /// Adds an element at the back.
    #[inline]
    pub fn push(&self, value: T) {
        self.pools.stamp_then_link(value, || self.pushes.stamp());
    }

    /// Removes an element at or near the front, or returns `None` if the queue is empty.
    #[inline]
    pub fn pop_relaxed(&self) -> Option<T> {
        self.pop_relaxed_counted(&mut Counts::default())
    }

    /// As [`pop_relaxed`](Self::pop_relaxed), and adds its retries to `counts`.
    #[inline(always)]
    pub fn pop_relaxed_counted(&self, counts: &mut Counts) -> Option<T> {
        let number = self.pops.fetch_add(1, Relaxed) + 1;
        let value = pools::remove(&self.pools, counts, |scan, pools| {
            scan.oldest_or(pools, |stamp| stamp.end() <= number).into()
        });
        if value.is_none() {
            // Or each empty pop would loosen the order for good.
            self.pops.fetch_sub(1, Relaxed);
        }
        value
    }

    /// Whether the queue was empty at some moment during the call.
    #[inline]
    pub fn is_empty(&self) -> bool {
        pools::are_empty([&self.pools])
    }
}

impl<T> Default for RtsQueue<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for RtsQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RtsQueue").finish_non_exhaustive()
    }
}
