//! Clocks that are one shared counter.
//!
//! Ordering: all accesses are `SeqCst`, which puts them in one order with the links and scans of
//! the pools.

use super::Clock;
use crate::Interval;
use crate::sync::{AtomicU64, SeqCst};
use crate::time::HAS_CLOCK;
use crossbeam_utils::CachePadded;
use std::time::{Duration, Instant};

/// Numbers its stamps 1, 2, 3 and so on. No two are tied, and every stamp contends for the counter.
#[derive(Debug, Default)]
pub struct AtomicClock {
    last: CachePadded<AtomicU64>,
}

impl AtomicClock {
    /// A clock whose first stamp is 1.
    pub fn new() -> Self {
        Self::default()
    }
}

impl Clock for AtomicClock {
    #[inline]
    fn stamp(&self) -> Interval {
        Interval::at(self.last.fetch_add(1, SeqCst) + 1)
    }

    #[inline]
    fn now(&self) -> u64 {
        self.last.load(SeqCst)
    }
}

/// An interval clock on a shared counter. Each stamp tries once to advance the counter, and stamps
/// that overlap can share one advance.
#[derive(Debug, Default)]
pub struct CasClock {
    last: CachePadded<AtomicU64>,
    delay: Duration,
}

impl CasClock {
    /// A clock with no delay.
    pub fn new() -> Self {
        Self::default()
    }

    /// A clock that spins for `delay` within each stamp. Pushes get slower, but more of them tie or
    /// are eliminated, which pays only where dozens of threads remove at once.
    ///
    /// A platform [without a clock](HAS_CLOCK) cannot time the delay, and leaves it out.
    pub fn with_delay(delay: Duration) -> Self {
        let last = CachePadded::default();
        let delay = if HAS_CLOCK { delay } else { Duration::ZERO };
        Self { last, delay }
    }
}

impl Clock for CasClock {
    #[inline]
    fn stamp(&self) -> Interval {
        let before = self.now();
        let start = before + 1;
        if !self.delay.is_zero() {
            spin_for(self.delay);
            let after = self.now();
            if after != before {
                return Interval::new(start, after);
            }
        }
        match self.last.compare_exchange(before, start, SeqCst, SeqCst) {
            Ok(_) => Interval::at(start),
            Err(after) => Interval::new(start, after),
        }
    }

    #[inline]
    fn now(&self) -> u64 {
        self.last.load(SeqCst)
    }
}

pub(super) fn spin_for(delay: Duration) {
    let began = Instant::now();
    while began.elapsed() < delay {}
}
