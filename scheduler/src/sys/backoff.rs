//! How long a thread spins before it parks.
//!
//! Spinning pays when the awaited thread runs on another core and answers sooner than a parked
//! thread could be woken. It is pure loss when jobs are rare, and worse when the awaited thread is
//! queued behind this one on the same core. So each thread learns from how its last waits ended.

use std::cell::Cell;

/// Rounds of [`Backoff::pause_until`] that only spin, for about 120 ns each. Later ones yield, for about
/// 600 ns.
pub(crate) const SPIN_ROUNDS: u32 = 24;

/// This many rounds take about as long as waking a thread, so more could not save what they cost.
pub(crate) const MAX_ROUNDS: u32 = SPIN_ROUNDS + 96;
const MIN_ROUNDS: u32 = 2;

/// The rounds of spinning for a thread whose last wait ended as soon as it yielded. The awaited thread probably
/// needed this thread's core. With all of `SPIN_ROUNDS`, back-to-back calls of 35 µs on a full machine took a sixth
/// longer.
const SPIN_ROUNDS_ON_SHARED_CORE: u32 = 2;

/// After short sleeps, one wait in so many tries the most rounds again.
const RETRY_PERIOD: u32 = 16;

#[derive(Debug)]
pub(crate) struct Backoff {
    rounds: Cell<u32>,
    short_sleeps: Cell<u32>,
    spin_rounds: Cell<u32>,
}

impl Backoff {
    pub(crate) const fn new() -> Self {
        Self {
            rounds: Cell::new(SPIN_ROUNDS),
            short_sleeps: Cell::new(0),
            spin_rounds: Cell::new(SPIN_ROUNDS),
        }
    }

    pub(crate) fn rounds(&self) -> u32 {
        if cfg!(ts_loom) { 0 } else { self.rounds.get() }
    }

    /// Pauses for one round, or less once something has `happened`. Later rounds yield to the operating system,
    /// since the awaited thread may need this core.
    #[inline]
    pub(crate) fn pause_until(&self, round: u32, happened: impl FnMut() -> bool) {
        match round < self.spin_rounds.get() {
            true => spin_until(happened),
            false => yield_unless(happened),
        }
    }

    /// The wait ended after so many rounds, without a sleep.
    pub(crate) fn succeeded(&self, rounds: u32) {
        self.spin_rounds
            .set(match rounds.saturating_sub(self.spin_rounds.get()) {
                1..=3 => SPIN_ROUNDS_ON_SHARED_CORE,
                _ => SPIN_ROUNDS,
            });
        self.rounds.set(MAX_ROUNDS);
        self.short_sleeps.set(0);
    }

    /// The thread had to park, and more spinning might have spared it that.
    pub(crate) fn slept_briefly(&self) {
        let sleeps = self.short_sleeps.get() + 1;
        self.short_sleeps.set(sleeps % RETRY_PERIOD);
        if sleeps == 2 {
            self.rounds.set(MAX_ROUNDS);
        } else {
            self.slept_long();
        }
    }

    /// The thread had to park, and its spinning was wasted.
    pub(crate) fn slept_long(&self) {
        self.rounds.set((self.rounds.get() / 4).max(MIN_ROUNDS));
    }
}

/// One round of spinning.
#[inline]
pub(crate) fn spin_until(mut happened: impl FnMut() -> bool) {
    (0..4)
        .take_while(|_| !happened())
        .for_each(|_| std::hint::spin_loop());
}

fn yield_unless(mut happened: impl FnMut() -> bool) {
    if !happened() {
        std::thread::yield_now();
    }
}
