//! Clocks whose stamps decide the order of elements.

mod counting;
mod hardware;
mod stutter;

pub use counting::{AtomicClock, CasClock};
pub use hardware::{HardwareClock, IntervalClock};
pub use stutter::StutterClock;

use crate::Interval;

/// The clock of a collection that names no other: an interval clock that is right on every
/// platform.
pub type DefaultClock = CasClock;

/// A source of timestamps that respect the order of events on all threads.
///
/// | clock | a stamp is | a stamp writes |
/// | --- | --- | --- |
/// | [`AtomicClock`] | a unique number | one shared counter |
/// | [`CasClock`] | an interval | one shared counter, unless another thread just did |
/// | [`StutterClock`] | a number that overlapping calls may share | the thread's own counter |
/// | [`HardwareClock`] | a reading of the processor's counter | nothing |
/// | [`IntervalClock`] | two such readings | nothing |
///
/// A clock that breaks the rules below makes a collection misorder its elements. It cannot make
/// it lose one, or cause undefined behaviour.
///
/// ```
/// use tscore::{CasClock, Clock};
///
/// let clock = CasClock::new();
/// let (first, between, second) = (clock.stamp(), clock.now(), clock.stamp());
/// assert!(first.precedes(second));
/// assert!(first.start() <= between && between < second.start());
/// ```
pub trait Clock: Send + Sync {
    /// A new stamp, which ends before `u64::MAX`.
    ///
    /// If one call returns before another begins, its stamp [precedes](Interval::precedes) the
    /// other's. The stamps of calls that overlap may be in any order, or tied.
    fn stamp(&self) -> Interval;

    /// A reading that need not advance the clock.
    ///
    /// Stamps returned before the call start at or before the reading. Stamps begun after the call
    /// start after it.
    fn now(&self) -> u64;
}

impl<C: Clock + ?Sized> Clock for &C {
    #[inline]
    fn stamp(&self) -> Interval {
        C::stamp(self)
    }

    #[inline]
    fn now(&self) -> u64 {
        C::now(self)
    }
}
