//! The cooperative queue, whose pops never compete for an element.

use std::fmt;
use std::sync::PoisonError;
use std::sync::atomic::Ordering::SeqCst;
use tscore::pools::{self, Choice, Pools};
use tscore::{AtomicClock, Clock, Counts};

#[cfg(ts_shuttle)]
use shuttle::sync::{Condvar, Mutex, atomic::AtomicUsize};
#[cfg(not(ts_shuttle))]
use std::sync::{Condvar, Mutex, atomic::AtomicUsize};

/// A linearizable queue whose pop **blocks** until it has an element.
///
/// Pushes and pops are numbered, and the nth pop takes the element of the nth push, so no two pops
/// compete. The price is progress. A pop cannot report that the queue is empty or give up, and it
/// waits for its own push even if that is stalled and later elements are there.
///
/// ```
/// let queue = tsqueue::CtsQueue::new();
/// std::thread::scope(|threads| {
///     threads.spawn(|| queue.push(7));
///     assert_eq!(queue.pop_blocking(), 7);
/// });
/// ```
pub struct CtsQueue<T> {
    pools: Pools<T>,
    pushes: AtomicClock,
    pops: AtomicClock,
    /// Ordering: a pop counts itself and then searches, and a push links and then reads the count.
    /// All four are `SeqCst`, so one of the two sees the other.
    sleepers: AtomicUsize,
    /// Held from a sleeper's last search until it waits, so that no notice falls in between.
    lock: Mutex<()>,
    pushed: Condvar,
}

impl<T> CtsQueue<T> {
    /// An empty queue.
    pub fn new() -> Self {
        Self {
            pools: Pools::new(),
            pushes: AtomicClock::new(),
            pops: AtomicClock::new(),
            sleepers: AtomicUsize::new(0),
            lock: Mutex::new(()),
            pushed: Condvar::new(),
        }
    }

    /// Adds an element at the back.
    #[inline]
    pub fn push(&self, value: T) {
        self.pools.stamp_then_link(value, || self.pushes.stamp());
        if self.sleepers.load(SeqCst) > 0 {
            drop(self.lock.lock());
            self.pushed.notify_all();
        }
    }

    /// Removes the element at the front. If there is none it sleeps until there is, maybe for ever.
    #[inline]
    pub fn pop_blocking(&self) -> T {
        self.pop_blocking_counted(&mut Counts::default())
    }

    /// As [`pop_blocking`](Self::pop_blocking), and adds its fruitless scans to `counts` as retries.
    #[inline]
    pub fn pop_blocking_counted(&self, counts: &mut Counts) -> T {
        let number = self.pops.stamp().start();
        let backoff = crossbeam_utils::Backoff::new();
        loop {
            if let Some(value) = self.take(number, counts) {
                return value;
            }
            // Spinning gives a controlled schedule nothing new to explore.
            if backoff.is_completed() || cfg!(ts_shuttle) {
                return self.sleep_for(number, counts);
            }
            backoff.snooze();
        }
    }

    /// Whether, at some moment during the call, every element pushed was promised to a pop.
    pub fn is_empty(&self) -> bool {
        // Both counts only rise, so with the same count of pops on either side, it held in between.
        loop {
            let (pops, pushes) = (self.pops.now(), self.pushes.now());
            if pushes <= pops || self.pops.now() == pops {
                return pushes <= pops;
            }
        }
    }

    #[inline]
    fn take(&self, number: u64, counts: &mut Counts) -> Option<T> {
        let value = pools::remove(&self.pools, counts, |scan, pools| {
            (scan.exactly(pools, number)).map_or(Choice::Nothing, Choice::Take)
        });
        counts.retries += u64::from(value.is_none());
        value
    }

    #[cold]
    fn sleep_for(&self, number: u64, counts: &mut Counts) -> T {
        self.sleepers.fetch_add(1, SeqCst);
        let mut lock = self.lock.lock().unwrap_or_else(PoisonError::into_inner);
        loop {
            if let Some(value) = self.take(number, counts) {
                self.sleepers.fetch_sub(1, SeqCst);
                return value;
            }
            lock = (self.pushed.wait(lock)).unwrap_or_else(PoisonError::into_inner);
        }
    }
}

impl<T> Default for CtsQueue<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for CtsQueue<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CtsQueue").finish_non_exhaustive()
    }
}
