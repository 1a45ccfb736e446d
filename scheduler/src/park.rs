//! Blocking a thread until something has happened.

use crate::sync::{Condvar, Mutex};
use std::sync::Arc;
use std::time::Duration;

/// Like [`std::thread::park`], but with a token of its own, which no user's code can consume.
#[derive(Debug, Default)]
pub(crate) struct Parker {
    state: Mutex<State>,
    unparked: Condvar,
}

#[derive(Debug, Default)]
struct State {
    token: bool,
    parked: bool,
}

impl Parker {
    /// Waits for the token and consumes it. Returns `false` if `timeout` passed first.
    pub(crate) fn park(&self, timeout: Option<Duration>) -> bool {
        let (mut state, mut timed_out) = (self.state.lock(), false);
        while !state.token && !timed_out {
            state.parked = true;
            (state, timed_out) = self.unparked.wait(state, timeout);
        }
        std::mem::take(&mut *state).token
    }

    pub(crate) fn unpark(&self) {
        let mut state = self.state.lock();
        state.token = true;
        let parked = std::mem::take(&mut state.parked);
        drop(state);
        if parked {
            self.unparked.notify_one();
        }
    }
}

/// What a thread waits for.
pub(crate) trait Goal {
    /// Once true, the waiter sees all that was done to reach the goal.
    fn is_reached(&self) -> bool;

    /// Has `parker` unparked when the goal is reached, unless it has been already. The waiter
    /// passes the same parker each time, and checks again before it parks.
    fn wake_through(&self, _parker: &Arc<Parker>) {}
}

/// Rounds of [`pause_until`] that only spin, for about 120 ns each. Later ones yield, for about
/// 600 ns.
pub(crate) const SPIN_ROUNDS: u32 = 24;

/// Lets one round pass, and returns whether `happened` cut it short. Later rounds give way to other
/// threads, since the one that we wait for may need this core.
#[inline]
pub(crate) fn pause_until(round: u32, mut happened: impl FnMut() -> bool) -> bool {
    let (steps, step): (u32, fn()) = match round {
        ..SPIN_ROUNDS => (4, std::hint::spin_loop),
        _ => (1, std::thread::yield_now),
    };
    for _ in 0..steps {
        if happened() {
            return true;
        }
        step();
    }
    happened()
}

/// Blocks a thread that has no jobs to run until `goal` is reached.
pub(crate) fn block_until(goal: &impl Goal, parker: impl FnOnce() -> Arc<Parker>) {
    // A short job ends sooner than a parked thread could be woken.
    let rounds = if cfg!(ts_loom) { 0 } else { SPIN_ROUNDS + 32 };
    if !(0..rounds).any(|round| pause_until(round, || goal.is_reached())) {
        let parker = parker();
        goal.wake_through(&parker);
        while !goal.is_reached() {
            parker.park(None);
        }
    }
}
