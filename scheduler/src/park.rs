//! Blocking a thread until something has happened.

use crate::patience::{Patience, pause_until};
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

/// Blocks a thread that has no jobs to run until `goal` is reached.
pub(crate) fn block_until(goal: &impl Goal, parker: impl FnOnce() -> Arc<Parker>) {
    thread_local!(static PATIENCE: Patience = const { Patience::new() });
    let rounds = PATIENCE.with(Patience::rounds);
    match (0..rounds).position(|round| pause_until(round, || goal.is_reached())) {
        // Reached at once, which says nothing about looking.
        Some(0) => return,
        Some(_) => return PATIENCE.with(Patience::paid),
        None => PATIENCE.with(|patience| patience.ran_out(true)),
    }
    let parker = parker();
    goal.wake_through(&parker);
    while !goal.is_reached() {
        parker.park(None);
    }
}
