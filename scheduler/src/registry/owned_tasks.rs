//! The futures that are waiting for a wake, kept so that an abort or a shutdown can wake them.
//!
//! A future is inserted when it first returns `Pending`, so one that never waits costs nothing here.
//! It stays until it is done, and the pool does not finish while any is left. So every wake that has
//! an effect, however it races with a shutdown, finds workers to run the future.
//!
//! A canceller sets its flag and then takes the lock. A future takes the lock to insert itself and
//! then reads the flags. Whichever locks second sees what the other did.

use crate::sys::sync::Mutex;
use slab::Slab;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::task::Waker;

const ABORTED: u32 = 1 << 31;
const ABSENT: u32 = !ABORTED;
/// Slabs up to this size, 16 KiB, are not worth shrinking.
const KEPT_CAPACITY: usize = 1024;

/// A future's place among the owned tasks, and in one bit whether it has been aborted, which keeps its
/// allocation small. Both change only under the lock, and the place only in the future's polls.
#[derive(Debug)]
pub(crate) struct OwnedKey(AtomicU32);

impl OwnedKey {
    #[inline]
    pub(crate) fn new() -> Self {
        Self(AtomicU32::new(ABSENT))
    }

    #[inline]
    pub(crate) fn is_inserted(&self) -> bool {
        self.index() != ABSENT
    }

    #[inline]
    pub(crate) fn is_aborted(&self) -> bool {
        self.0.load(Relaxed) & ABORTED != 0
    }

    #[inline]
    fn index(&self) -> u32 {
        self.0.load(Relaxed) & !ABORTED
    }

    fn set_index(&self, index: u32) {
        self.0
            .store(self.0.load(Relaxed) & ABORTED | index, Relaxed);
    }
}

#[derive(Debug, Default)]
pub(crate) struct OwnedTasks(Mutex<State>);

#[derive(Debug, Default)]
struct State {
    wakers: Slab<Waker>,
    /// Shrinking walks the whole slab, so it is tried only each time that the length falls eightfold.
    shrink_below: usize,
}

impl OwnedTasks {
    pub(crate) fn insert(&self, key: &OwnedKey, waker: Waker) {
        let mut state = self.0.lock();
        let index = u32::try_from(state.wakers.insert(waker)).unwrap_or(ABSENT);
        assert!(index < ABSENT, "too many pending futures");
        key.set_index(index);
        state.shrink_below = state.shrink_below.max(state.wakers.len() / 8);
    }

    pub(crate) fn remove(&self, key: &OwnedKey) {
        let mut state = self.0.lock();
        let waker = state.wakers.remove(key.index() as usize);
        key.set_index(ABSENT);
        let len = state.wakers.len();
        if (len < state.shrink_below || len == 0) && state.wakers.capacity() > KEPT_CAPACITY {
            state.wakers.shrink_to_fit();
            state.shrink_below = len / 8;
        }
        drop(state);
        drop(waker);
    }

    /// Marks one future as aborted, and wakes it if it is here.
    pub(crate) fn abort(&self, key: &OwnedKey) {
        let state = self.0.lock();
        key.0.store(key.index() | ABORTED, Relaxed);
        let waker = state.wakers.get(key.index() as usize).cloned();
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
