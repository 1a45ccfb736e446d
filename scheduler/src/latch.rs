//! Latches: how a finished job tells the frame that waits for it.
//!
//! A latch lives in the waiter's frame, which may end the moment it is set. So setting is one
//! atomic swap through a raw pointer, and the waiter's parker travels in the swapped word.

use crate::park::{Goal, Parker};
use crate::sync::atomic::{AtomicPtr, AtomicUsize};
use std::cell::Cell;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

/// No parker has this address, since parkers are aligned.
const SET: *mut Parker = ptr::without_provenance_mut(1);

/// Null, then perhaps a count of the waiter's `Arc<Parker>`, then [`SET`].
#[derive(Debug)]
pub(crate) struct Latch(AtomicPtr<Parker>);

impl Latch {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    /// # Safety
    ///
    /// `this` is valid until it is set, and is set only once.
    #[inline]
    pub(crate) unsafe fn set(this: *const Self) {
        // Releases the job's effects to `is_reached`, and acquires the parker of `wake_through`.
        // SAFETY: the latch is valid up to this swap, and not touched after it.
        let waiter = unsafe { (*this).0.swap(SET, AcqRel) };
        if !waiter.is_null() {
            // SAFETY: the word was neither null nor `SET`, so it was a count that is now ours.
            unsafe { Arc::from_raw(waiter) }.unpark();
        }
    }

    /// Drops the waiter's parker from a latch that nobody will set.
    #[inline]
    fn forget_waiter(&self) {
        if !self.0.load(Relaxed).is_null() {
            // SAFETY: we borrow the latch, and nobody else sets it.
            unsafe { Self::set(self) };
        }
    }
}

impl Goal for Latch {
    #[inline]
    fn is_reached(&self) -> bool {
        self.0.load(Acquire) == SET
    }

    fn wake_through(&self, parker: &Arc<Parker>) {
        let count = Arc::into_raw(Arc::clone(parker)).cast_mut();
        if (self
            .0
            .compare_exchange(ptr::null_mut(), count, Release, Relaxed))
        .is_err()
        {
            // SAFETY: the count was not stored, so it is still ours.
            drop(unsafe { Arc::from_raw(count) });
        }
    }
}

/// A latch that is set when all its shares have been given back.
#[derive(Debug)]
pub(crate) struct CountLatch {
    shares: AtomicUsize,
    latch: Latch,
}

impl CountLatch {
    pub(crate) fn new(shares: usize) -> Self {
        Self {
            shares: AtomicUsize::new(shares),
            latch: Latch::new(),
        }
    }

    /// Makes one more share. The caller must know of one that is outstanding.
    #[inline]
    pub(crate) fn add_share(&self) {
        self.shares.fetch_add(1, Relaxed);
    }

    /// # Safety
    ///
    /// The caller owns `shares` shares, at least one, and `this` is valid until the last is back.
    pub(crate) unsafe fn give_back(this: *const Self, shares: usize) {
        // SAFETY: our shares keep the latch valid up to the subtraction. If they were the last,
        // the waiter stays until it is set, and nobody else sets it.
        unsafe {
            // Each giver releases its effects; the last acquires them all and passes them on.
            if (*this).shares.fetch_sub(shares, AcqRel) == shares {
                Latch::set(&raw const (*this).latch);
            }
        }
    }
}

impl Goal for CountLatch {
    #[inline]
    fn is_reached(&self) -> bool {
        self.latch.is_reached()
    }

    fn wake_through(&self, parker: &Arc<Parker>) {
        self.latch.wake_through(parker);
    }
}

/// The shares of one [`CountLatch`] that a worker has earned by finishing jobs and not given back.
///
/// Its next spawns spend them, so a tree of spawns hardly touches the shared count. Holding them
/// delays nobody while the worker runs that latch's jobs. It settles before it does anything else.
#[derive(Debug, Default)]
pub(crate) struct Credit {
    latch: Cell<*const CountLatch>,
    shares: Cell<usize>,
}

impl Credit {
    /// Provides a share of `latch` for a new job.
    #[inline]
    pub(crate) fn spend(&self, latch: &CountLatch) {
        match self.shares_of(latch) {
            0 => latch.add_share(),
            shares => self.shares.set(shares - 1),
        }
    }

    /// Keeps a share for later.
    ///
    /// # Safety
    ///
    /// As for [`CountLatch::give_back`] with one share.
    #[inline]
    pub(crate) unsafe fn earn(&self, latch: *const CountLatch) {
        self.settle_unless(latch);
        self.latch.set(latch);
        self.shares.set(self.shares.get() + 1);
    }

    /// If every share of `latch` is held here, forgets them and returns `true`. That spares the
    /// latch's own waiter two atomic updates. Nobody else may call it, since the latch stays unset.
    #[inline]
    pub(crate) fn write_off(&self, latch: &CountLatch) -> bool {
        let held = self.shares_of(latch);
        // Pairs with the subtractions in `give_back`.
        let all = held > 0 && latch.shares.load(Acquire) == held;
        if all {
            self.shares.set(0);
            latch.latch.forget_waiter();
        }
        all
    }

    /// Settles, except before another job of the same latch.
    #[inline]
    pub(crate) fn settle_unless(&self, next: *const CountLatch) {
        if self.latch.get() != next {
            self.settle();
        }
    }

    #[inline]
    pub(crate) fn settle(&self) {
        if self.shares.get() > 0 {
            // SAFETY: these shares were handed to `earn`, with the promise that this needs.
            unsafe { CountLatch::give_back(self.latch.get(), self.shares.replace(0)) };
        }
    }

    #[inline]
    fn shares_of(&self, latch: &CountLatch) -> usize {
        if ptr::eq(self.latch.get(), latch) {
            self.shares.get()
        } else {
            0
        }
    }
}
