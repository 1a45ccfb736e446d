//! The latch of a `block_on`, which is also the waker of its future.

use super::Latch;
use crate::sys::park::Parker;
use crate::sys::sync::Mutex;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::task::{Wake, Waker};

/// Set by any number of wakes, and reset before each poll.
#[derive(Default)]
pub(crate) struct WakeLatch {
    woken: AtomicBool,
    waiter: Mutex<Option<Waker>>,
}

impl WakeLatch {
    pub(crate) fn reset(&self) {
        // A swap, to acquire from every wake so far, also those that found the flag set.
        self.woken.swap(false, AcqRel);
    }

    /// [`Latch::register`], for a waiter that is no parker.
    pub(crate) fn forward_to(&self, waiter: Waker) {
        *self.waiter.lock() = Some(waiter);
    }
}

impl Wake for WakeLatch {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        // Releases the reason for the wake to `reset`. A waiter that registers after we have looked
        // for it sees the flag, by the lock.
        if !self.woken.swap(true, AcqRel)
            && let Some(waiter) = { self.waiter.lock().clone() }
        {
            waiter.wake();
        }
    }
}

impl Latch for WakeLatch {
    fn is_set(&self) -> bool {
        self.woken.load(Acquire)
    }

    fn register(&self, parker: &Arc<Parker>) {
        self.forward_to(Arc::clone(parker).into());
    }

    fn may_await_other_work(&self) -> bool {
        true
    }
}
