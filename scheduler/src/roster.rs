//! The futures that are waiting for a wake, kept so that an abort or a shutdown can wake them.
//!
//! A future enrols when it first returns `Pending`, so one that never waits costs nothing here. It
//! stays until it is done, and the pool does not finish while any is enrolled. So every wake that
//! has an effect, however it races with a shutdown, finds workers to run the future.
//!
//! A canceller sets its flag and then locks the roster. A future locks the roster to enrol and then
//! reads the flags. Whichever locks second sees what the other did.

use crate::sync::Mutex;
use slab::Slab;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::task::Waker;

const NOT_ENROLLED: u32 = u32::MAX;
/// Rosters up to this size, 16 KiB, are not worth shrinking.
const KEPT_CAPACITY: usize = 1024;

/// A future's place in its roster. It changes only under the lock, and only in the future's polls.
#[derive(Debug)]
pub(crate) struct Enrolment(AtomicU32);

impl Enrolment {
    #[inline]
    pub(crate) fn new() -> Self {
        Self(AtomicU32::new(NOT_ENROLLED))
    }

    #[inline]
    pub(crate) fn is_enrolled(&self) -> bool {
        self.0.load(Relaxed) != NOT_ENROLLED
    }
}

#[derive(Debug, Default)]
pub(crate) struct Roster(Mutex<State>);

#[derive(Debug, Default)]
struct State {
    wakers: Slab<Waker>,
    /// Shrinking walks the whole slab, so it is tried only each time that the length falls eightfold.
    shrink_below: usize,
}

impl Roster {
    pub(crate) fn enrol(&self, enrolment: &Enrolment, waker: Waker) {
        let mut state = self.0.lock();
        let key = u32::try_from(state.wakers.insert(waker)).unwrap_or(NOT_ENROLLED);
        assert_ne!(key, NOT_ENROLLED, "too many pending futures");
        enrolment.0.store(key, Relaxed);
        state.shrink_below = state.shrink_below.max(state.wakers.len() / 8);
    }

    pub(crate) fn withdraw(&self, enrolment: &Enrolment) {
        let mut state = self.0.lock();
        let waker = state.wakers.remove(enrolment.0.load(Relaxed) as usize);
        enrolment.0.store(NOT_ENROLLED, Relaxed);
        let len = state.wakers.len();
        if (len < state.shrink_below || len == 0) && state.wakers.capacity() > KEPT_CAPACITY {
            state.wakers.shrink_to_fit();
            state.shrink_below = len / 8;
        }
        drop(state);
        drop(waker);
    }

    /// Wakes one future, if it is enrolled.
    pub(crate) fn wake(&self, enrolment: &Enrolment) {
        let state = self.0.lock();
        let waker = state
            .wakers
            .get(enrolment.0.load(Relaxed) as usize)
            .cloned();
        drop(state);
        if let Some(waker) = waker {
            waker.wake();
        }
    }

    pub(crate) fn wake_all(&self) {
        let wakers: Vec<Waker> = self
            .0
            .lock()
            .wakers
            .iter()
            .map(|(_, w)| w.clone())
            .collect();
        wakers.into_iter().for_each(Waker::wake);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.lock().wakers.is_empty()
    }
}
