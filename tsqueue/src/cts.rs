//! The cooperative queue, whose pops never compete for an element.

use crate::sleepers::Sleepers;
use std::fmt;
use tscore::pools::{self, Choice, Pools};
use tscore::{AtomicClock, Clock, Counts};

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
    sleepers: Sleepers,
}

impl<T> CtsQueue<T> {
    /// An empty queue.
    pub fn new() -> Self {
        Self {
            pools: Pools::new(),
            pushes: AtomicClock::new(),
            pops: AtomicClock::new(),
            sleepers: Sleepers::default(),
        }
    }

    /// Adds an element at the back.
    #[inline]
    pub fn push(&self, value: T) {
        let mut number = 0;
        self.pools.stamp_then_link(value, || {
            let stamp = self.pushes.stamp();
            number = stamp.start();
            stamp
        });
        self.sleepers.wake(number);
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
                return (self.sleepers).sleep_until(number, || self.take(number, counts));
            }
            backoff.snooze();
        }
    }

    /// Whether, at some moment during the call, every element pushed was promised to a pop.
    pub fn is_empty(&self) -> bool {
        // Both counts only rise. So if `pops` reads the same twice, it had that value when `pushes`
        // was read.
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

#[cfg(all(test, not(ts_shuttle)))]
mod tests {
    use super::*;
    use std::sync::mpsc;
    use std::thread;

    /// A pop that is woken in vain scans in vain, and counts that as a retry.
    #[test]
    fn a_push_wakes_only_the_pop_whose_turn_it_is() {
        const POPS: usize = 200;
        let _watchdog = testkit::watchdog();
        let (queue, (done, finished)) = (CtsQueue::new(), mpsc::channel());
        let pop = || {
            let mut counts = Counts::default();
            queue.pop_blocking_counted(&mut counts);
            done.send(counts.retries).unwrap();
        };
        let retries: Vec<_> = thread::scope(|scope| {
            (0..POPS).for_each(|_| _ = scope.spawn(pop));
            testkit::wait_until(|| queue.sleepers.len() == POPS);
            let push = |_| {
                queue.push(());
                finished.recv().unwrap()
            };
            (0..POPS).map(push).collect()
        });
        // The first pop to be served has only spun. Waking all would add dozens to the mean.
        let mean = retries.iter().sum::<u64>() / POPS as u64;
        assert!(mean <= retries[0] + 2, "{mean} against {}", retries[0]);
    }
}
