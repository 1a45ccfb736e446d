//! The clock of a pool, and a stopwatch for stalls.

use crate::policy::times::{LONG_TICK, duration};
use std::time::{Duration, Instant};
use tscore::time::{HAS_CLOCK, MachineTime, TimeSource};

/// Nanoseconds. They only steer preference: a broken clock costs no job and no progress.
#[derive(Clone, Debug)]
pub(crate) enum Time {
    Machine(MachineTime),
    /// For the policies without stamps: always zero, at no cost.
    Stopped,
    #[cfg(all(test, not(ts_loom)))]
    Injected(std::sync::Arc<dyn TimeSource>),
}

impl TimeSource for Time {
    #[inline]
    fn now(&self) -> u64 {
        match self {
            Self::Machine(time) => time.now(),
            Self::Stopped => 0,
            #[cfg(all(test, not(ts_loom)))]
            Self::Injected(time) => time.now(),
        }
    }
}

/// How long ago `stamp` was. One from a clock that is far ahead counts as old, not as for ever young.
#[inline]
pub(crate) fn age(stamp: u64, now: u64) -> u64 {
    now.abs_diff(stamp)
}

/// How long a thread has watched something stand still. A look adds at most [`TICK`](Self::TICK), so
/// time in which the thread did other work, had no core or was stopped hardly counts.
#[derive(Clone, Copy, Default)]
pub(crate) struct Stopwatch {
    last_look: Option<Instant>,
    watched: Duration,
}

impl Stopwatch {
    /// How long to sleep between looks. Without a clock, a sleep would never end.
    pub(crate) const TICK: Duration = duration(if HAS_CLOCK { LONG_TICK } else { 0 });

    #[must_use]
    pub(crate) fn after_look(self) -> Self {
        match HAS_CLOCK {
            true => self.after_look_at(Instant::now()),
            false => Self {
                watched: self.watched + Duration::from_millis(1),
                ..self
            },
        }
    }

    fn after_look_at(self, now: Instant) -> Self {
        let gap = now - self.last_look.unwrap_or(now);
        Self {
            last_look: Some(now),
            watched: self.watched + gap.min(Self::TICK),
        }
    }

    pub(crate) fn watched(self) -> Duration {
        self.watched
    }
}

#[cfg(all(test, not(ts_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_stopwatch_counts_only_the_time_that_a_thread_has_watched() {
        let start = Instant::now();
        let after = |looks: &mut dyn Iterator<Item = u64>| {
            let times = looks.map(|millis| start + Duration::from_millis(millis));
            (times.fold(Stopwatch::default(), Stopwatch::after_look_at)).watched()
        };
        assert_eq!(after(&mut (0..=1000)), Duration::from_secs(1));
        let stopped_for_a_minute = [0, 60_000];
        assert_eq!(
            after(&mut stopped_for_a_minute.into_iter()),
            Stopwatch::TICK
        );
    }
}
