//! Cheap readings of time, for stamps that only say which element to prefer. Correctness never
//! depends on them.

mod calibrated;

use crate::counter::Counter;
use calibrated::Calibrated;
use once_cell::race::OnceBox;
use std::fmt::Debug;
use std::time::Instant;

/// False where [`Instant::now`] panics, which is on wasm without an operating system.
pub const HAS_CLOCK: bool = !cfg!(all(target_family = "wasm", target_os = "unknown"));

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
///
/// A suspend can reset that counter. Once the counter is found to have jumped back, readings go on
/// from where they were, and `Instant` measures the time from then on. A jump forward shows as time
/// that has passed.
#[derive(Clone, Copy, Debug)]
pub struct MachineTime(Source);

#[derive(Clone, Copy, Debug)]
enum Source {
    Hardware(Counter, &'static Calibrated),
    Portable {
        origin: Instant,
    },
    /// The platform has no clock at all.
    Absent,
}

impl MachineTime {
    /// The process's clock. The first call spends about 100 µs measuring the counter's rate.
    pub fn new() -> Self {
        static SHARED: OnceBox<MachineTime> = OnceBox::new();
        *SHARED.get_or_init(|| Box::new(Self::hardware().unwrap_or_else(Self::portable)))
    }

    fn hardware() -> Option<Self> {
        static CALIBRATED: OnceBox<Calibrated> = OnceBox::new();
        let counter = Counter::trusted()?;
        let time = Calibrated::new(|| counter.read())?;
        let time = CALIBRATED.get_or_init(|| Box::new(time));
        Some(Self(Source::Hardware(counter, time)))
    }

    fn portable() -> Self {
        if !HAS_CLOCK {
            return Self(Source::Absent);
        }
        let origin = Instant::now();
        Self(Source::Portable { origin })
    }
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
            Source::Hardware(counter, time) => time.now(|| counter.read()),
            Source::Portable { origin } => origin.elapsed().as_nanos() as u64,
            Source::Absent => 0,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::time::Duration;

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
