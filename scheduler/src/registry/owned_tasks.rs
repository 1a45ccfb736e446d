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
use std::collections::BTreeMap;
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::task::Waker;

const ABORTED: u32 = 1 << 31;
/// The future has a [`Watch`].
const WATCHED: u32 = 1 << 30;
const ENDED: u32 = 1 << 29;
/// The mask of the index, and the index of a future that has not been inserted.
const ABSENT: u32 = ENDED - 1;
/// Slabs up to this size, 16 KiB, are not worth shrinking.
const KEPT_CAPACITY: usize = 1024;

/// A future's index among the owned tasks, and its flags, in one word to keep the future's allocation small.
///
/// The index changes only in the future's polls. Every change to the word is made under the list's lock, except for
/// setting `ENDED`, which happens after the last poll.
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
        self.0.load(Relaxed) & ABSENT
    }

    fn set_index(&self, index: u32) {
        self.0
            .store(self.0.load(Relaxed) & !ABSENT | index, Relaxed);
    }
}

/// How an `AbortHandle` reaches its future. Unlike a waker, it keeps none of the future's memory.
#[derive(Debug)]
pub(crate) struct Watch {
    /// Valid until `has_ended` is set, which happens under the lock.
    key: NonNull<OwnedKey>,
    has_ended: AtomicBool,
}

// SAFETY: `key` is used as a shared reference, and `OwnedKey` is `Sync`.
unsafe impl Send for Watch {}
// SAFETY: as above.
unsafe impl Sync for Watch {}

impl Watch {
    pub(crate) fn has_ended(&self) -> bool {
        // Pairs with the store in `end_watch`, so that the caller sees the future dropped.
        self.has_ended.load(Acquire)
    }
}

#[derive(Debug, Default)]
pub(crate) struct OwnedTasks(Mutex<State>);

#[derive(Debug, Default)]
struct State {
    wakers: Slab<Waker>,
    /// Shrinking walks the whole slab, so it is tried only each time that the length falls eightfold.
    shrink_below: usize,
    /// By the address of the key.
    watches: BTreeMap<usize, Arc<Watch>>,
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
        let waker = self.0.lock().mark_aborted(key);
        waker.into_iter().for_each(Waker::wake);
    }

    /// # Safety
    ///
    /// `key` stays in place until [`end`](Self::end) has been called for it, on this same list.
    pub(crate) unsafe fn watch(&self, key: &OwnedKey) -> Arc<Watch> {
        let mut state = self.0.lock();
        // Pairs with the update in `end`: whichever comes second sees the first. If we are second, we also acquire
        // the future's drop.
        let has_ended = key.0.fetch_or(WATCHED, Acquire) & ENDED != 0;
        let watch = Arc::new(Watch {
            key: NonNull::from(key),
            has_ended: AtomicBool::new(has_ended),
        });
        match has_ended {
            true => watch,
            false => Arc::clone(
                state
                    .watches
                    .entry(ptr::from_ref(key).addr())
                    .or_insert(watch),
            ),
        }
    }

    /// Like [`abort`](Self::abort).
    ///
    /// # Safety
    ///
    /// `watch` is from this list.
    pub(crate) unsafe fn abort_watched(&self, watch: &Watch) {
        let state = self.0.lock();
        if watch.has_ended() {
            return;
        }
        // SAFETY: a watched key outlasts `end_watch`, which takes the lock that we hold.
        let waker = state.mark_aborted(unsafe { watch.key.as_ref() });
        drop(state);
        waker.into_iter().for_each(Waker::wake);
    }

    /// For a future that has been dropped.
    #[inline]
    pub(crate) fn end(&self, key: &OwnedKey) {
        // Pairs with the update in `watch`.
        if key.0.fetch_add(ENDED, Release) & WATCHED != 0 {
            self.end_watch(key);
        }
    }

    #[cold]
    fn end_watch(&self, key: &OwnedKey) {
        let mut state = self.0.lock();
        if let Some(watch) = state.watches.remove(&ptr::from_ref(key).addr()) {
            watch.has_ended.store(true, Release);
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

impl State {
    /// Returns the future's waker if it is here.
    fn mark_aborted(&self, key: &OwnedKey) -> Option<Waker> {
        let index = key.0.fetch_or(ABORTED, Relaxed) & ABSENT;
        self.wakers.get(index as usize).cloned()
    }
}
