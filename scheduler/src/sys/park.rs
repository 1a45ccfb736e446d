//! Putting a thread to sleep, and waking it.

use super::sync::{Condvar, Mutex};
use std::task::Waker;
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
    /// For a thread that sleeps in a reactor instead.
    waker: Option<Waker>,
}

impl Parker {
    /// Waits for the token and consumes it. Returns `false` if `timeout` passed first.
    pub(crate) fn park(&self, timeout: Option<Duration>) -> bool {
        // Without threads, even the shortest wait on a condition variable panics.
        let (mut state, mut timed_out) = (self.state.lock(), timeout == Some(Duration::ZERO));
        while !state.token && !timed_out {
            state.parked = true;
            (state, timed_out) = self.unparked.wait(state, timeout);
        }
        state.parked = false;
        std::mem::take(&mut state.token)
    }

    pub(crate) fn unpark(&self) {
        let mut state = self.state.lock();
        state.token = true;
        let parked = std::mem::take(&mut state.parked);
        let waker = state.waker.take();
        drop(state);
        if parked {
            self.unparked.notify_one();
        }
        waker.into_iter().for_each(Waker::wake);
    }
}

#[cfg(feature = "tokio")]
impl Parker {
    /// Consumes the token if it is there, and else has the next unpark wake `waker`.
    pub(super) fn register_unless_unparked(&self, waker: &Waker) -> bool {
        let mut state = self.state.lock();
        state.waker = (!state.token).then(|| waker.clone());
        std::mem::take(&mut state.token)
    }

    /// Whether an unpark has come since then. A `park` in between may have consumed its token.
    pub(super) fn has_used_waker(&self) -> bool {
        let mut state = self.state.lock();
        state.token &= state.waker.is_some();
        state.waker.is_none()
    }

    pub(super) fn forget_waker(&self) {
        self.state.lock().waker = None;
    }
}
