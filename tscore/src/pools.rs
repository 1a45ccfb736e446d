//! The parts that the timestamped stack, queue and deque are built from.
//!
//! [`Pools`] holds stamped elements, in a pool for each thread that pushes. A collection is a rule
//! for choosing among them, which it gives to [`remove`]. This is a whole queue:
//!
//! ```
//! use tscore::pools::{self, Pools};
//! use tscore::{AtomicClock, Clock, Counts};
//!
//! let (elements, clock) = (Pools::new(), AtomicClock::new());
//! elements.stamp_then_link('a', || clock.stamp());
//! elements.stamp_then_link('b', || clock.stamp());
//! let oldest = pools::remove(&elements, &mut Counts::default(), |scan, elements| {
//!     scan.oldest(elements).into()
//! });
//! assert_eq!(oldest, Some('a'));
//! ```

mod cell;
mod chain;
#[cfg(all(test, not(any(ts_loom, ts_shuttle))))]
mod cost;
#[cfg(all(test, ts_loom))]
mod models;
mod pool;
mod scan;
mod segment;

pub use scan::{Candidate, Scan, Search, Vacancy};

use crate::Interval;
use crate::per_thread::PerThread;
use crate::sync::{free_backlog, pin};
use pool::Pool;
use std::fmt;
use std::hint::spin_loop;
use std::panic::{RefUnwindSafe, UnwindSafe};

/// How long a removal waits each time that it loses an element, after the first. Removals that
/// compete flat out get more done if they take turns, each with the pools in its own cache.
///
/// On an AMD EPYC this is about 5 µs, and brings two threads close to the speed of one. Waiting at
/// the first loss as well slowed threads that pop once in a microsecond by a tenth or more.
const BACKOFF_SPINS: u32 = 256;

/// Stamped elements, in a pool for each thread that pushes.
pub struct Pools<T> {
    per_thread: PerThread<Pool<T>>,
}

/// What a collection's rule makes of one scan.
#[derive(Debug)]
pub enum Choice<'s, T> {
    /// Remove this element, or scan again if it is gone.
    Take(Candidate<'s, T>),
    /// There is nothing to remove.
    Nothing,
    /// Another thread got in the way.
    Retry,
}

/// What removals went through, for benchmarks. The caller keeps the counts and lends them to
/// methods such as `pop_counted`, so a plain `pop` pays nothing for them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Removals that ended their scan early at the element of an overlapping push.
    pub eliminated: u64,
    /// Scans that had to be repeated because another thread got in the way.
    pub retries: u64,
}

impl<T> Pools<T> {
    /// No pools yet. This does not allocate.
    pub fn new() -> Self {
        let per_thread = PerThread::new();
        Self { per_thread }
    }

    /// Makes `value` visible in this thread's pool, and then stamps it. While unstamped, it counts
    /// as younger than every stamped element. [`Scan::youngest`] is linearizable only if all pushes
    /// are made this way.
    #[inline]
    pub fn link_then_stamp(&self, value: T, stamp: impl FnOnce() -> Interval) {
        // SAFETY: `with_own` lends a pool to one call at a time.
        (self.per_thread).with_own(|pool| unsafe { pool.push_then_stamp(value, stamp) });
    }

    /// Stamps `value`, and then makes it visible in this thread's pool. That saves a write, and is
    /// enough where only the oldest element is ever removed.
    #[inline]
    pub fn stamp_then_link(&self, value: T, stamp: impl FnOnce() -> Interval) {
        // SAFETY: `with_own` lends a pool to one call at a time.
        (self.per_thread).with_own(|pool| unsafe { pool.push_stamped(value, stamp()) });
    }
}

/// Scans `collection` with `choose` until that yields an element or reports that there is none.
#[inline(always)]
pub fn remove<C, T>(
    collection: &C,
    counts: &mut Counts,
    choose: impl for<'s> Fn(&'s Scan, &'s C) -> Choice<'s, T>,
) -> Option<T> {
    let mut has_lost = false;
    loop {
        let scan = Scan(pin());
        match choose(&scan, collection) {
            Choice::Take(candidate) => {
                if let Some(value) = candidate.found.take(&scan.0) {
                    counts.eliminated += u64::from(candidate.eliminated);
                    return Some(value);
                }
                drop(scan);
                if std::mem::replace(&mut has_lost, true) {
                    (0..BACKOFF_SPINS).for_each(|_| spin_loop());
                }
            }
            Choice::Nothing => break,
            Choice::Retry => {}
        }
        counts.retries += 1;
        spin_loop();
    }
    free_backlog();
    None
}

/// Whether there was a moment during the call when none of `sides` held a stamped element.
#[inline]
pub fn are_empty<T, const N: usize>(sides: [&Pools<T>; N]) -> bool {
    let empty = Scan(pin()).is_empty(sides);
    if empty {
        free_backlog();
    }
    empty
}

/// The rule of a collection with one set of pools: take what was found, and report emptiness only
/// once it is confirmed.
impl<'s, T> From<Search<'s, T>> for Choice<'s, T> {
    #[inline(always)]
    fn from(search: Search<'s, T>) -> Self {
        match search {
            Search::Found(candidate) => Self::Take(candidate),
            Search::Empty(vacancy) if vacancy.still_holds() => Self::Nothing,
            Search::Empty(_) => Self::Retry,
        }
    }
}

impl<T> Default for Pools<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> fmt::Debug for Pools<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pools").finish_non_exhaustive()
    }
}

// Elements are only moved in and out, so a panic cannot leave one half changed.
impl<T> UnwindSafe for Pools<T> {}
impl<T> RefUnwindSafe for Pools<T> {}
