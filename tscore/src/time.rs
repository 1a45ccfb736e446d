//! Cheap readings of time, for stamps that steer preference and decide nothing else.

use crate::counter::Counter;
use std::fmt::Debug;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

/// Nanoseconds since some fixed moment.
///
/// Readings order no memory accesses. A source that is frozen, skewed between threads or runs
/// backward may cost its users fairness, but never an element or progress.
pub trait TimeSource: Debug + Send + Sync {
    /// The current reading.
    fn now(&self) -> u64;
}

/// The machine's time: the hardware counter where it is invariant and the kernel keeps time by
/// it, [`Instant`] elsewhere.
#[derive(Clone, Copy, Debug)]
pub struct MachineTime(Source);

#[derive(Clone, Copy, Debug)]
enum Source {
    Hardware {
        counter: Counter,
        origin: u64,
        /// Nanoseconds in a tick, with 32 fractional bits.
        tick: u64,
    },
    Portable {
        origin: Instant,
    },
    /// The platform has no clock at all.
    Absent,
}

/// Each end of the calibration is known to about 50 ns, so the rate is right to about 0.1%.
const CALIBRATION: Duration = Duration::from_micros(100);

impl MachineTime {
    /// The process's clock. The first call spends about 100 µs measuring the counter's rate.
    pub fn new() -> Self {
        static SHARED: LazyLock<MachineTime> = LazyLock::new(|| {
            Counter::trusted().map_or_else(MachineTime::portable, MachineTime::calibrated)
        });
        *SHARED
    }

    fn portable() -> Self {
        if cfg!(all(target_family = "wasm", target_os = "unknown")) {
            return Self(Source::Absent);
        }
        let origin = Instant::now();
        Self(Source::Portable { origin })
    }

    fn calibrated(counter: Counter) -> Self {
        let (origin, began) = paired_reading(counter);
        while began.elapsed() < CALIBRATION {
            std::hint::spin_loop();
        }
        let (last, ended) = paired_reading(counter);
        let ticks = u128::from(last.saturating_sub(origin));
        match ((ended - began).as_nanos() << 32).checked_div(ticks) {
            Some(tick) => Self(Source::Hardware {
                counter,
                origin,
                tick: tick as u64,
            }),
            None => Self::portable(),
        }
    }
}

/// Both clocks at one moment. The tightest of several tries discards those that were preempted.
fn paired_reading(counter: Counter) -> (u64, Instant) {
    let attempt = |_| {
        let (before, instant, after) = (counter.read(), Instant::now(), counter.read());
        (after.abs_diff(before), before.midpoint(after), instant)
    };
    let (_, ticks, instant) = (0..8).map(attempt).min().expect("the range is not empty");
    (ticks, instant)
}

impl Default for MachineTime {
    fn default() -> Self {
        Self::new()
    }
}

impl TimeSource for MachineTime {
    #[inline]
    fn now(&self) -> u64 {
        match self.0 {
            Source::Hardware {
                counter,
                origin,
                tick,
            } => {
                let ticks = counter.read().saturating_sub(origin);
                ((u128::from(ticks) * u128::from(tick)) >> 32) as u64
            }
            Source::Portable { origin } => origin.elapsed().as_nanos() as u64,
            Source::Absent => 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_sources_count_nanoseconds() {
        for time in [MachineTime::new(), MachineTime::portable()] {
            // The inner pair of instants lies within the readings and the outer pair around
            // them, so preemption widens the bounds instead of breaking them.
            let (outer, first, inner) = (Instant::now(), time.now(), Instant::now());
            while inner.elapsed() < Duration::from_millis(2) {}
            let (least, last, most) = (inner.elapsed(), time.now(), outer.elapsed());
            let measured = Duration::from_nanos(last - first);
            assert!(measured >= least.mul_f64(0.95), "{measured:?} < {least:?}");
            assert!(measured <= most.mul_f64(1.05), "{measured:?} > {most:?}");
        }
    }
}
