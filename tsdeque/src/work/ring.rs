//! The slots of a deque.

use super::sync::{AtomicPtr, AtomicU64};
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use tscore::Interval;

/// An item and its stamp. The deque's indices order all accesses, so each is relaxed.
#[derive(Debug)]
pub(super) struct Slot {
    word: AtomicPtr<()>,
    start: AtomicU64,
    /// A push does not write this, so at first it holds the end of the slot's previous item. An
    /// owner's readings never decrease, so an end that is not after the start means "open". A
    /// reader that races with a push may get the start of one item and the end of the other. For
    /// the same reason, that interval still contains one of the two pushes.
    end: AtomicU64,
}

impl Slot {
    #[inline(always)]
    pub(super) fn fill(&self, word: *mut (), start: u64) {
        self.word.store(word, Relaxed);
        self.start.store(start, Relaxed);
    }

    #[inline(always)]
    pub(super) fn word(&self) -> *mut () {
        self.word.load(Relaxed)
    }

    #[inline]
    pub(super) fn stamp(&self) -> Interval {
        let (start, end) = (self.start.load(Relaxed), self.end.load(Relaxed));
        if end > start {
            Interval::new(start, end)
        } else {
            Interval::open(start)
        }
    }

    #[inline]
    pub(super) fn close(&self, end: u64) {
        self.end.store(end, Relaxed);
    }

    pub(super) fn copy_from(&self, other: &Self) {
        self.fill(other.word(), other.start.load(Relaxed));
        self.close(other.end.load(Relaxed));
    }
}

/// A power-of-two number of slots, addressed by indices that wrap.
#[derive(Debug)]
pub(super) struct Ring {
    slots: Box<[Slot]>,
    /// Its count tells the owner how many of its rings have not been freed yet.
    _live_rings: Arc<()>,
}

impl Ring {
    pub(super) fn allocate(capacity: usize, live_rings: &Arc<()>) -> *mut Self {
        assert!(capacity.is_power_of_two());
        let empty = |_| Slot {
            word: AtomicPtr::new(ptr::null_mut()),
            start: AtomicU64::new(0),
            end: AtomicU64::new(0),
        };
        Box::into_raw(Box::new(Self {
            slots: (0..capacity).map(empty).collect(),
            _live_rings: Arc::clone(live_rings),
        }))
    }

    pub(super) fn slots(&self) -> &[Slot] {
        &self.slots
    }

    #[inline]
    pub(super) fn slot(&self, index: usize) -> &Slot {
        &self.slots[index & (self.slots.len() - 1)]
    }
}
