//! How long a thread spins before it parks.
//!
//! Spinning pays when the awaited thread runs on another core and answers sooner than a parked
//! thread could be woken. It is pure loss when jobs are rare, and worse when the awaited thread is
//! queued behind this one on the same core. So each thread learns from how its last waits ended.

use std::cell::Cell;

/// Rounds of [`pause_until`] that only spin, for about 120 ns each. Later ones yield, for about
/// 600 ns.
pub(crate) const SPIN_ROUNDS: u32 = 24;

/// The most rounds take about as long as waking a thread. More could not save what they cost.
pub(crate) const MAX_ROUNDS: u32 = SPIN_ROUNDS + 96;
const MIN_ROUNDS: u32 = 2;

/// After short sleeps, one wait in so many tries the most rounds again.
const RETRY_PERIOD: u32 = 16;

#[derive(Debug)]
pub(crate) struct Backoff {
    rounds: Cell<u32>,
    short_sleeps: Cell<u32>,
}

impl Backoff {
    pub(crate) const fn new() -> Self {
        Self {
            rounds: Cell::new(SPIN_ROUNDS),
            short_sleeps: Cell::new(0),
        }
    }

    pub(crate) fn rounds(&self) -> u32 {
        if cfg!(ts_loom) { 0 } else { self.rounds.get() }
    }

    /// The wait ended while the thread was spinning.
    pub(crate) fn succeeded(&self) {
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

/// Lets one round pass, or less once something has `happened`. Later rounds give way to other
/// threads, since the one that we wait for may need this core.
#[inline]
pub(crate) fn pause_until(round: u32, mut happened: impl FnMut() -> bool) {
    let (steps, step): (u32, fn()) = match round {
        ..SPIN_ROUNDS => (4, std::hint::spin_loop),
        _ => (1, std::thread::yield_now),
    };
    for _ in 0..steps {
        if happened() {
            return;
        }
        step();
    }
}
