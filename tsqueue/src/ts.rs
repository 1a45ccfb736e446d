//! The linearizable, lock-free queue.

use std::fmt;
use std::iter::FusedIterator;
use tscore::pools::{self, Pools};
use tscore::{Clock, Counts, DefaultClock};

/// An unbounded first-in, first-out queue that is linearizable and lock-free.
///
/// Any thread may push and pop, also from a thread-local destructor. A pop takes time in
/// proportion to the number of threads that have pushed lately or left elements in it, and not to
/// the number of elements.
///
/// ```
/// use tsqueue::TsQueue;
///
/// let queue = TsQueue::new();
/// queue.push("first");
/// std::thread::scope(|threads| {
///     threads.spawn(|| queue.push("second"));
/// });
/// assert_eq!(queue.pop(), Some("first"));
/// assert_eq!(queue.pop(), Some("second"));
/// assert_eq!(queue.pop(), None);
/// ```
///
/// Only elements that are `Send` can be shared:
///
/// ```compile_fail,E0277
/// fn share(_: impl Sync) {}
/// share(tsqueue::TsQueue::<std::rc::Rc<u8>>::new());
/// ```
pub struct TsQueue<T, C = DefaultClock> {
    pools: Pools<T>,
    clock: C,
}

impl<T> TsQueue<T> {
    /// An empty queue on the default clock. This does not allocate.
    pub fn new() -> Self {
        Self::default()
    }
}

impl<T, C: Clock> TsQueue<T, C> {
    /// An empty queue that orders its elements by `clock`.
    ///
    /// ```
    /// let queue = tsqueue::TsQueue::with_clock(tscore::HardwareClock::new());
    /// queue.push(1);
    /// ```
    pub fn with_clock(clock: C) -> Self {
        let pools = Pools::new();
        Self { pools, clock }
    }

    /// Adds an element at the back.
    #[inline]
    pub fn push(&self, value: T) {
        // Unlike a stack, a queue may stamp first. It must only keep the order of pushes that do
        // not overlap, and for that the stamp can be taken anywhere within the push.
        self.pools.stamp_then_link(value, || self.clock.stamp());
    }

    /// Removes the element at the front, or returns `None` if the queue is empty.
    #[inline]
    pub fn pop(&self) -> Option<T> {
        self.pop_counted(&mut Counts::default())
    }

    /// As [`pop`](Self::pop), and adds its retries to `counts`.
    #[inline(always)]
    pub fn pop_counted(&self, counts: &mut Counts) -> Option<T> {
        pools::remove(&self.pools, counts, |scan, pools| scan.oldest(pools).into())
    }

    /// Whether the queue was empty at some moment during the call.
    #[inline]
    pub fn is_empty(&self) -> bool {
        pools::are_empty([&self.pools])
    }
}

impl<T, C: Clock + Default> Default for TsQueue<T, C> {
    fn default() -> Self {
        Self::with_clock(C::default())
    }
}

/// Shows no elements, because another thread may take one at any time.
impl<T, C> fmt::Debug for TsQueue<T, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TsQueue").finish_non_exhaustive()
    }
}

impl<T, C: Clock> Extend<T> for TsQueue<T, C> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        values.into_iter().for_each(|value| self.push(value));
    }
}

impl<T, C: Clock + Default> FromIterator<T> for TsQueue<T, C> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let mut queue = Self::default();
        queue.extend(values);
        queue
    }
}

impl<T, C: Clock> IntoIterator for TsQueue<T, C> {
    type Item = T;
    type IntoIter = IntoIter<T, C>;

    fn into_iter(self) -> IntoIter<T, C> {
        IntoIter(self)
    }
}

/// The elements of a [`TsQueue`], from front to back.
#[derive(Debug)]
pub struct IntoIter<T, C = DefaultClock>(TsQueue<T, C>);

impl<T, C: Clock> Iterator for IntoIter<T, C> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.pop()
    }
}

impl<T, C: Clock> FusedIterator for IntoIter<T, C> {}
