//! A timestamped stack for any number of producers and consumers: [`TsStack`].
//!
//! Each thread pushes into a pool of its own and stamps the element. A pop looks at the youngest
//! element of every pool and takes one that no other is younger than. The algorithm is that of
//! chapter 3 of Andreas Haas's thesis, *Fast Concurrent Data Structures Through Timestamping* (2015).
//!
//! ```
//! let stack = tsstack::TsStack::new();
//! stack.push(1);
//! stack.push(2);
//! assert_eq!(stack.pop(), Some(2));
//! ```

#![forbid(unsafe_code)]

use std::fmt;
use std::iter::FusedIterator;
use tscore::pools::{self, Pools};
use tscore::{Clock, DefaultClock};

pub use tscore::Counts;

/// Runs the example in the README as a doctest.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

/// An unbounded last-in, first-out stack that is linearizable and lock-free.
///
/// Any thread may push and pop, also from a thread-local destructor. A pop takes time in
/// proportion to the number of threads that have pushed lately or left elements in it, and not to
/// the number of elements.
///
/// ```
/// use tsstack::TsStack;
///
/// let stack = TsStack::new();
/// stack.push("first");
/// std::thread::scope(|threads| {
///     threads.spawn(|| stack.push("second"));
/// });
/// assert_eq!(stack.pop(), Some("second"));
/// assert_eq!(stack.pop(), Some("first"));
/// assert_eq!(stack.pop(), None);
/// ```
///
/// Only elements that are `Send` can be shared:
///
/// ```compile_fail,E0277
/// fn share(_: impl Sync) {}
/// share(tsstack::TsStack::<std::rc::Rc<u8>>::new());
/// ```
pub struct TsStack<T, C = DefaultClock> {
    pools: Pools<T>,
    clock: C,
}

impl<T> TsStack<T> {
    /// An empty stack on the default clock. This does not allocate.
    pub fn new() -> Self {
        Self::default()
    }
}

impl<T, C: Clock> TsStack<T, C> {
    /// An empty stack that orders its elements by `clock`.
    ///
    /// ```
    /// let delay = std::time::Duration::from_micros(3);
    /// let stack = tsstack::TsStack::with_clock(tscore::IntervalClock::with_delay(delay));
    /// stack.push(1);
    /// ```
    pub fn with_clock(clock: C) -> Self {
        let pools = Pools::new();
        Self { pools, clock }
    }

    /// Adds an element on top.
    #[inline]
    pub fn push(&self, value: T) {
        self.pools.link_then_stamp(value, || self.clock.stamp());
    }

    /// Removes the element on top, or returns `None` if the stack is empty.
    #[inline]
    pub fn pop(&self) -> Option<T> {
        self.pop_counted(&mut Counts::default())
    }

    /// As [`pop`](Self::pop), and adds its elimination and retries to `counts`.
    #[inline(always)]
    pub fn pop_counted(&self, counts: &mut Counts) -> Option<T> {
        pools::remove(&self.pools, counts, |scan, pools| {
            scan.youngest(pools, &self.clock).into()
        })
    }

    /// Whether the stack was empty at some moment during the call.
    #[inline]
    pub fn is_empty(&self) -> bool {
        pools::are_empty([&self.pools])
    }
}

impl<T, C: Clock + Default> Default for TsStack<T, C> {
    fn default() -> Self {
        Self::with_clock(C::default())
    }
}

/// Shows no elements, because another thread may take one at any time.
impl<T, C> fmt::Debug for TsStack<T, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TsStack").finish_non_exhaustive()
    }
}

impl<T, C: Clock> Extend<T> for TsStack<T, C> {
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        values.into_iter().for_each(|value| self.push(value));
    }
}

impl<T, C: Clock + Default> FromIterator<T> for TsStack<T, C> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        let mut stack = Self::default();
        stack.extend(values);
        stack
    }
}

impl<T, C: Clock> IntoIterator for TsStack<T, C> {
    type Item = T;
    type IntoIter = IntoIter<T, C>;

    fn into_iter(self) -> IntoIter<T, C> {
        IntoIter(self)
    }
}

/// The elements of a [`TsStack`], from the top down.
#[derive(Debug)]
pub struct IntoIter<T, C = DefaultClock>(TsStack<T, C>);

impl<T, C: Clock> Iterator for IntoIter<T, C> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.pop()
    }
}

impl<T, C: Clock> FusedIterator for IntoIter<T, C> {}
