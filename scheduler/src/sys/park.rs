//! Putting a thread to sleep, and waking it.

use super::sync::{Condvar, Mutex};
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

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Parked {
    UntilUnparked,
    UntilTimeout,
}

impl Parker {
    /// Waits for the token and consumes it.
    pub(crate) fn park(&self, timeout: Option<Duration>) -> Parked {
        // Without threads, even the shortest wait on a condition variable panics.
        let (mut state, mut timed_out) = (self.state.lock(), timeout == Some(Duration::ZERO));
        while !state.token && !timed_out {
            state.parked = true;
            (state, timed_out) = self.unparked.wait(state, timeout);
        }
        state.parked = false;
        match std::mem::take(&mut state.token) {
            true => Parked::UntilUnparked,
            false => Parked::UntilTimeout,
        }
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
