//! The linearizable deque, which any thread may use at both ends.
//!
//! Every element pushed at the left is to the left of every element pushed at the right, so each
//! side has its own set of pools. A pop treats the pools of its own side as a stack. If those are
//! empty, it treats the other side's pools as a queue.

#![forbid(unsafe_code)]

use std::fmt;
use std::iter::FusedIterator;
use tscore::pools::{self, Choice, Pools, Search};
use tscore::{Clock, Counts, DefaultClock};

/// An unbounded double-ended queue that is linearizable and lock-free.
///
/// Any thread may push and pop at either end, also from a thread-local destructor. A pop takes
/// time in proportion to the number of threads that have pushed lately or left elements in it, and
/// not to the number of elements. The algorithm is that of chapter 7 of Andreas Haas's thesis, *Fast
/// Concurrent Data Structures Through Timestamping* (2015).
///
/// ```
/// use tsdeque::TsDeque;
///
/// let deque = TsDeque::new();
/// deque.push_right(2);
/// std::thread::scope(|threads| {
///     threads.spawn(|| deque.push_left(1));
///     threads.spawn(|| deque.push_right(3));
/// });
/// assert_eq!(deque.pop_left(), Some(1));
/// assert_eq!(deque.pop_left(), Some(2));
/// assert_eq!(deque.pop_right(), Some(3));
/// assert_eq!(deque.pop_right(), None);
/// ```
///
/// Only elements that are `Send` can be shared:
///
/// ```compile_fail,E0277
/// fn share(_: impl Sync) {}
/// share(tsdeque::TsDeque::<std::rc::Rc<u8>>::new());
/// ```
pub struct TsDeque<T, C = DefaultClock> {
    left: Pools<T>,
    right: Pools<T>,
    clock: C,
}

impl<T> TsDeque<T> {
    /// An empty deque on the default clock. This does not allocate.
    pub fn new() -> Self {
        Self::default()
    }
}

impl<T, C: Clock> TsDeque<T, C> {
    /// An empty deque that orders its elements by `clock`.
    ///
    /// ```
    /// let deque = tsdeque::TsDeque::with_clock(tscore::HardwareClock::new());
    /// deque.push_left(1);
    /// ```
    pub fn with_clock(clock: C) -> Self {
        let (left, right) = (Pools::new(), Pools::new());
        Self { left, right, clock }
    }

    /// Adds an element at the left end.
    #[inline]
    pub fn push_left(&self, value: T) {
        self.left.link_then_stamp(value, || self.clock.stamp());
    }

    /// Adds an element at the right end.
    #[inline]
    pub fn push_right(&self, value: T) {
        self.right.link_then_stamp(value, || self.clock.stamp());
    }

    /// Removes the leftmost element, or returns `None` if the deque is empty.
    #[inline]
    pub fn pop_left(&self) -> Option<T> {
        self.pop_left_counted(&mut Counts::default())
    }

    /// Removes the rightmost element, or returns `None` if the deque is empty.
    #[inline]
    pub fn pop_right(&self) -> Option<T> {
        self.pop_right_counted(&mut Counts::default())
    }

    /// As [`pop_left`](Self::pop_left), and adds its elimination and retries to `counts`.
    #[inline(always)]
    pub fn pop_left_counted(&self, counts: &mut Counts) -> Option<T> {
        self.pop((&self.left, &self.right), counts)
    }

    /// As [`pop_right`](Self::pop_right), and adds its elimination and retries to `counts`.
    #[inline(always)]
    pub fn pop_right_counted(&self, counts: &mut Counts) -> Option<T> {
        self.pop((&self.right, &self.left), counts)
    }

    /// Whether the deque was empty at some moment during the call.
    #[inline]
    pub fn is_empty(&self) -> bool {
        pools::are_empty([&self.left, &self.right])
    }

    #[inline(always)]
    fn pop(&self, sides: (&Pools<T>, &Pools<T>), counts: &mut Counts) -> Option<T> {
        pools::remove(&sides, counts, |scan, &(near, far)| {
            let near_vacancy = match scan.youngest(near, &self.clock) {
                Search::Found(candidate) => return Choice::Take(candidate),
                Search::Empty(vacancy) => vacancy,
            };
            // What the far side shows counts only if the near side was still empty by then.
            let far_search = scan.oldest(far);
            if near_vacancy.still_holds() {
                far_search.into()
            } else {
                Choice::Retry
            }
        })
    }
}

impl<T, C: Clock + Default> Default for TsDeque<T, C> {
    fn default() -> Self {
        Self::with_clock(C::default())
    }
}

/// Shows no elements, because another thread may take one at any time.
impl<T, C> fmt::Debug for TsDeque<T, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TsDeque").finish_non_exhaustive()
    }
}

/// Pushes at the right.
impl<T, C: Clock> Extend<T> for TsDeque<T, C> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        values.into_iter().for_each(|value| self.push_right(value));
    }
}

impl<T, C: Clock + Default> FromIterator<T> for TsDeque<T, C> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let mut deque = Self::default();
        deque.extend(values);
        deque
    }
}

impl<T, C: Clock> IntoIterator for TsDeque<T, C> {
    type Item = T;
    type IntoIter = IntoIter<T, C>;

    fn into_iter(self) -> IntoIter<T, C> {
        IntoIter(self)
    }
}

/// The elements of a [`TsDeque`], from left to right.
#[derive(Debug)]
pub struct IntoIter<T, C = DefaultClock>(TsDeque<T, C>);

impl<T, C: Clock> Iterator for IntoIter<T, C> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.pop_left()
    }
}

impl<T, C: Clock> DoubleEndedIterator for IntoIter<T, C> {
    fn next_back(&mut self) -> Option<T> {
        self.0.pop_right()
    }
}

impl<T, C: Clock> FusedIterator for IntoIter<T, C> {}
