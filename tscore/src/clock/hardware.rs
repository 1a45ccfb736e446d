//! Clocks that read the processor's time-stamp counter, where it can be trusted.

use super::counting::spin_for;
use super::{AtomicClock, CasClock, Clock};
use crate::Interval;
use crate::counter::Counter;
use crate::sync::MODEL;
use std::time::Duration;

#[derive(Debug)]
enum Source<F> {
    Hardware(Counter),
    Fallback(F),
}

impl<F: Clock> Source<F> {
    fn new(fallback: F) -> Self {
        // A controlled schedule has to repeat exactly, which readings of real time do not.
        let counter = Counter::trusted().filter(|_| !MODEL);
        counter.map_or(Self::Fallback(fallback), Self::Hardware)
    }

    #[inline]
    fn now(&self) -> u64 {
        match self {
            Self::Hardware(counter) => counter.read_fenced(),
            Self::Fallback(clock) => clock.now(),
        }
    }
}

/// Stamps with one reading of the processor's counter, and so shares no memory between threads.
///
/// The counter is used on x86-64 Linux, if it is invariant and the kernel keeps time by it.
/// Everywhere else this is an [`AtomicClock`]. That is decided once for the process.
///
/// A suspend can reset the counter. A collection may then misorder its elements, until those from
/// before the suspend have been removed. It loses none. Where that matters, use a
/// [`CasClock`].
#[derive(Debug)]
pub struct HardwareClock(Source<AtomicClock>);

impl HardwareClock {
    /// A clock on the processor's counter, or else on a shared one.
    pub fn new() -> Self {
        Self(Source::new(AtomicClock::new()))
    }

    /// Whether this clock and [`IntervalClock`] use the processor's counter on this machine.
    pub fn is_supported() -> bool {
        matches!(Self::new().0, Source::Hardware(_))
    }
}

impl Default for HardwareClock {
    fn default() -> Self {
        Self::new()
    }
}

impl Clock for HardwareClock {
    #[inline]
    fn stamp(&self) -> Interval {
        match &self.0 {
            Source::Hardware(counter) => Interval::at(counter.read_fenced()),
            Source::Fallback(clock) => clock.stamp(),
        }
    }

    #[inline]
    fn now(&self) -> u64 {
        self.0.now()
    }
}

/// Stamps with two readings of the processor's counter, a delay apart.
///
/// Where [`HardwareClock`] does not use the counter, this is a [`CasClock`] with the same delay.
/// Where the counter is used, a suspend affects this clock as it does a [`HardwareClock`].
#[derive(Debug)]
pub struct IntervalClock {
    source: Source<CasClock>,
    delay: Duration,
}

impl IntervalClock {
    /// A clock with no delay. One reading then serves for both ends.
    pub fn new() -> Self {
        Self::with_delay(Duration::ZERO)
    }

    /// A clock that spins for `delay` within each stamp; see [`CasClock::with_delay`].
    pub fn with_delay(delay: Duration) -> Self {
        let source = Source::new(CasClock::with_delay(delay));
        Self { source, delay }
    }
}

impl Default for IntervalClock {
    fn default() -> Self {
        Self::new()
    }
}

impl Clock for IntervalClock {
    #[inline]
    fn stamp(&self) -> Interval {
        let counter = match &self.source {
            Source::Hardware(counter) => counter,
            Source::Fallback(clock) => return clock.stamp(),
        };
        let start = counter.read_fenced();
        if self.delay.is_zero() {
            return Interval::at(start);
        }
        spin_for(self.delay);
        Interval::new(start, counter.read_fenced())
    }

    #[inline]
    fn now(&self) -> u64 {
        self.source.now()
    }
}
