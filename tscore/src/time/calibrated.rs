//! Nanoseconds from the processor's counter, for as long as that goes forward.
//!
//! Linux notes in `arch/x86/kernel/tsc.c` that some sleep states reset even an invariant counter,
//! and that firmware may restart it at any value. The kernel then corrects only its own clocks.

use crossbeam_utils::CachePadded;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::{Duration, Instant};

/// Each end of the calibration is known to about 50 ns, so the rate is right to about 0.1%.
const CALIBRATION: Duration = Duration::from_micros(100);

/// How far a reading may be from the *checkpoint*, a recent reading that all threads share, in
/// nanoseconds. A reading further ahead becomes the checkpoint. One further behind shows that the
/// counter has jumped back.
const WINDOW: u64 = 1_000_000;

/// Far enough from zero that a jump back shows from the start.
const FIRST_READING: u64 = 2 * WINDOW;

/// The checkpoint after a jump back. Every reading is more than a window behind it.
const ABANDONED: u64 = u64::MAX - WINDOW;

#[derive(Debug)]
pub(super) struct Calibrated {
    /// Nanoseconds in a tick, with 32 fractional bits.
    tick: u64,
    /// The counter at `FIRST_READING`, in nanoseconds.
    origin: u64,
    /// Ordering: writes release and reads acquire. A thread that loads a checkpoint therefore reads
    /// the counter later than the thread that stored it did.
    checkpoint: CachePadded<AtomicU64>,
    /// The reading that time went on from after a jump back, and when.
    resumed: OnceLock<(u64, Instant)>,
}

impl Calibrated {
    /// Measures the rate of `counter`. `None` if it does not advance.
    pub(super) fn new(counter: impl Fn() -> u64) -> Option<Self> {
        let (first, began) = paired_reading(&counter);
        while began.elapsed() < CALIBRATION {
            std::hint::spin_loop();
        }
        let (last, ended) = paired_reading(&counter);
        let ticks = u128::from(last.saturating_sub(first));
        let tick = ((ended - began).as_nanos() << 32).checked_div(ticks)?;
        Some(Self::with_rate(tick as u64, first))
    }

    fn with_rate(tick: u64, first: u64) -> Self {
        Self {
            tick,
            origin: nanos(first, tick),
            checkpoint: CachePadded::new(AtomicU64::new(FIRST_READING)),
            resumed: OnceLock::new(),
        }
    }

    #[inline]
    pub(super) fn now(&self, counter: impl FnOnce() -> u64) -> u64 {
        let checkpoint = self.checkpoint.load(Acquire);
        let reading = nanos(counter(), self.tick).wrapping_add(FIRST_READING);
        let reading = reading.saturating_sub(self.origin);
        if reading.abs_diff(checkpoint) <= WINDOW {
            reading
        } else {
            self.outside_window(reading, checkpoint)
        }
    }

    #[cold]
    fn outside_window(&self, reading: u64, checkpoint: u64) -> u64 {
        if reading > checkpoint {
            self.checkpoint.fetch_max(reading, Release);
            return reading;
        }
        // The counter has jumped back, or the cores have come to disagree. The two look the same
        // from here, so the counter is never trusted again.
        let (from, since) = self.resumed.get_or_init(|| {
            let last = self.checkpoint.swap(ABANDONED, Release);
            (last + WINDOW, Instant::now())
        });
        from + since.elapsed().as_nanos() as u64
    }
}

#[inline]
fn nanos(ticks: u64, tick: u64) -> u64 {
    ((u128::from(ticks) * u128::from(tick)) >> 32) as u64
}

/// Both clocks at one moment. The tightest of several tries discards those that were preempted.
fn paired_reading(counter: impl Fn() -> u64) -> (u64, Instant) {
    let attempt = |_| {
        let (before, instant, after) = (counter(), Instant::now(), counter());
        (after.abs_diff(before), before.midpoint(after), instant)
    };
    let (_, ticks, instant) = (0..8).map(attempt).min().expect("the range is not empty");
    (ticks, instant)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: u64 = 1_000_000_000;
    const START: u64 = 1_000 * SECOND;

    /// Its ticks are nanoseconds.
    fn time() -> Calibrated {
        Calibrated::with_rate(1 << 32, START)
    }

    #[test]
    fn time_goes_on_after_the_counter_jumps_back() {
        let _watchdog = testkit::watchdog();
        let later = START + 60 * SECOND;
        for (before, after) in [(START, 0), (later, 0), (later, START + SECOND)] {
            let time = time();
            time.now(|| before);
            let last = time.now(|| before + WINDOW);
            let first = time.now(|| after);
            assert!(first >= last, "from {last} back to {first}");
            testkit::wait_until(|| time.now(|| after) > first);
            // Nor does it fall back when the counter has caught up.
            assert!(time.now(|| before) > first);
        }
    }

    #[test]
    fn slight_skew_and_long_gaps_keep_the_counter_in_use() {
        let time = time();
        for elapsed in [0, SECOND, SECOND - 100, 3_600 * SECOND] {
            assert_eq!(time.now(|| START + elapsed), FIRST_READING + elapsed);
        }
    }
}
