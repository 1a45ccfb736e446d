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
/// While k pops overlap, each settles for any of the k oldest elements, which shortens its scan and
/// spreads the pops over the pools. If one pop stalls, the others may pass over the oldest element
/// and return. A pop that begins after that can then take the older element.
///
/// Every element still comes out exactly once, and `None` means that the queue was empty. If
/// pops never overlap one another, the order is first in, first out.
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
    /// Counts the pops that took an element or are under way. A pop draws its number here, and
    /// settles for any element whose push number is no greater. The count only steers that choice,
    /// so it orders no memory.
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
        self.pop_numbered(self.draw_number(), counts)
    }

    #[inline]
    fn draw_number(&self) -> u64 {
        self.pops.fetch_add(1, Relaxed) + 1
    }

    #[inline(always)]
    fn pop_numbered(&self, number: u64, counts: &mut Counts) -> Option<T> {
        let value = pools::remove(&self.pools, counts, |scan, pools| {
            scan.oldest_or(pools, |stamp| stamp.end() <= number).into()
        });
        if value.is_none() {
            // Give the number back. Otherwise each empty pop would loosen the order for good.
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

#[cfg(all(test, not(ts_shuttle)))]
mod tests {
    use super::*;
    use lincheck::{Call, Recorder, check_queue};
    use std::sync::{Barrier, mpsc};
    use std::thread;

    /// The schedule of the thesis's Figure 6.3: two pops run, one after the other, while a third
    /// stands still with its number drawn.
    fn figure_6_3_is_linearizable() -> bool {
        let (queue, recorder, all_pushed) = (&RtsQueue::new(), Recorder::new(), &Barrier::new(3));
        thread::scope(|scope| {
            // The three threads are alive together, so each has a pool of its own.
            for value in ['a', 'b', 'c'] {
                let ((done, pushed), mut log) = (mpsc::channel(), recorder.log());
                scope.spawn(move || {
                    log.record(Call::Push(value), || queue.push(value));
                    done.send(()).unwrap();
                    all_pushed.wait();
                });
                pushed.recv().unwrap();
            }
        });
        let (mut slow, mut quick) = (recorder.log(), recorder.log());
        slow.record(Call::Pop, || {
            let number = queue.draw_number();
            quick.record(Call::Pop, || queue.pop_relaxed());
            quick.record(Call::Pop, || queue.pop_relaxed());
            queue.pop_numbered(number, &mut Counts::default())
        });
        drop((slow, quick));
        check_queue(&recorder.finish()).unwrap().is_linearizable()
    }

    #[test]
    fn a_stalled_pop_lets_an_element_overtake() {
        let _watchdog = testkit::watchdog();
        // It shows only if both scans start at suitable pools, and scans start at random.
        assert!((0..500).any(|_| !figure_6_3_is_linearizable()));
    }

    #[test]
    fn empty_pops_do_not_loosen_the_order() {
        let queue = RtsQueue::<u8>::new();
        (0..10).for_each(|_| assert_eq!(queue.pop_relaxed(), None));
        assert_eq!(queue.draw_number(), 1);
    }
}
