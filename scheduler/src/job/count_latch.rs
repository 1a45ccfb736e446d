//! The latch of a scope, which counts its unfinished jobs.

use super::{Latch, OnceLatch};
use crate::sys::park::Parker;
use crate::sys::sync::atomic::AtomicUsize;
use std::cell::Cell;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};

/// A latch that is set when its count falls to zero.
#[derive(Debug)]
pub(crate) struct CountLatch {
    count: AtomicUsize,
    zero: OnceLatch,
}

impl CountLatch {
    #[inline]
    pub(crate) fn new(count: usize) -> Self {
        Self {
            count: AtomicUsize::new(count),
            zero: OnceLatch::new(),
        }
    }

    /// The caller must know that the count is above zero, and stays so during the call.
    #[inline]
    pub(crate) fn increment(&self) {
        self.count.fetch_add(1, Relaxed);
    }

    /// # Safety
    ///
    /// The caller owns `amount` of the count, at least one, and `this` is valid until it is set.
    pub(crate) unsafe fn decrement(this: *const Self, amount: usize) {
        // SAFETY: our part of the count keeps the latch valid up to the subtraction. If it was the
        // last part, the waiter stays until the latch is set, and nobody else sets it.
        unsafe {
            // Each thread releases its effects; the last acquires them all and passes them on.
            if (*this).count.fetch_sub(amount, AcqRel) == amount {
                OnceLatch::set(&raw const (*this).zero);
            }
        }
    }
}

impl Latch for CountLatch {
    #[inline]
    fn is_set(&self) -> bool {
        self.zero.is_set()
    }

    fn register(&self, parker: &Arc<Parker>) {
        self.zero.register(parker);
    }
}

/// A thread's decrements of one [`CountLatch`] that it has not applied yet.
///
/// The thread's next increments cancel against these decrements, so a tree of spawns hardly touches the shared
/// count. Holding them back delays nobody while the thread runs more jobs of the same latch, since those keep the
/// latch unset anyway. Before the thread does anything else, it must [`flush`](Self::flush).
#[derive(Debug, Default)]
pub(crate) struct CachedCount {
    latch: Cell<*const CountLatch>,
    decrements: Cell<usize>,
}

/// What a [`CachedCount`] held when a nested scope began.
pub(crate) struct SetAside(*const CountLatch, usize);

impl CachedCount {
    /// A new scope's count starts this much too high, and the excess starts out as cached decrements. The body's
    /// spawns cancel against those, and so need no atomic update.
    pub(crate) const ADVANCE: usize = 1 << 16;

    /// Switches to the latch of a new scope, and sets the cached decrements aside. That delays nobody: their latch
    /// also counts the job or body that encloses the new scope, so it cannot reach zero yet.
    ///
    /// # Safety
    ///
    /// As for [`CountLatch::decrement`] by [`ADVANCE`](Self::ADVANCE).
    #[inline]
    pub(crate) unsafe fn begin_scope(&self, latch: &CountLatch) -> SetAside {
        SetAside(
            self.latch.replace(latch),
            self.decrements.replace(Self::ADVANCE),
        )
    }

    #[inline]
    pub(crate) fn end_scope(&self, outer: SetAside) {
        self.flush();
        self.latch.set(outer.0);
        self.decrements.set(outer.1);
    }

    #[inline]
    pub(crate) fn increment(&self, latch: &CountLatch) {
        match self.decrements_of(latch) {
            0 => latch.increment(),
            decrements => self.decrements.set(decrements - 1),
        }
    }

    /// # Safety
    ///
    /// As for [`CountLatch::decrement`] by one.
    #[inline]
    pub(crate) unsafe fn decrement(&self, latch: *const CountLatch) {
        self.flush_unless(latch);
        self.latch.set(latch);
        self.decrements.set(self.decrements.get() + 1);
    }

    /// Whether the decrements here would bring `latch` to zero.
    #[inline]
    pub(crate) fn is_last(&self, latch: &CountLatch) -> bool {
        let decrements = self.decrements_of(latch);
        // Pairs with the subtractions in `CountLatch::decrement`.
        decrements > 0 && latch.count.load(Acquire) == decrements
    }

    /// If the decrements here would bring `latch` to zero, forgets them, which spares two atomic updates. The latch
    /// then stays unset, so only its waiter may call this, at the end of the wait.
    #[inline]
    pub(crate) fn forget_if_last(&self, latch: &CountLatch) {
        if self.is_last(latch) {
            self.decrements.set(0);
            latch.zero.forget_waiter();
        }
    }

    /// Flushes, except before another job of the same latch.
    #[inline]
    pub(crate) fn flush_unless(&self, next: *const CountLatch) {
        if self.latch.get() != next {
            self.flush();
        }
    }

    #[inline]
    pub(crate) fn flush(&self) {
        if self.decrements.get() > 0 {
            // SAFETY: each was passed to `decrement`, with the promise that this needs.
            unsafe { CountLatch::decrement(self.latch.get(), self.decrements.replace(0)) };
        }
    }

    #[inline]
    fn decrements_of(&self, latch: &CountLatch) -> usize {
        if ptr::eq(self.latch.get(), latch) {
            self.decrements.get()
        } else {
            0
        }
    }
}
