//! The latch of a `block_on`, which is also the waker of its future.

use super::{Awaited, Latch};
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
    waiters: Mutex<Waiters>,
}

#[derive(Clone, Default)]
struct Waiters {
    parker: Option<Arc<Parker>>,
    /// Tells a wait further up the stack, which may have to poll this buried future.
    above: Option<Waker>,
}

impl WakeLatch {
    pub(crate) fn reset(&self) {
        // A swap, to acquire from every wake so far, also those that found the flag set.
        self.woken.swap(false, AcqRel);
    }

    /// Has each wake passed on to `above` too. The caller must then check the latch.
    pub(crate) fn forward_to(&self, above: Option<Waker>) {
        self.waiters.lock().above = above;
    }
}

impl Wake for WakeLatch {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        // Pairs with the swap in `reset`, so that the next poll sees the reason for the wake. A waiter that
        // registers after we have read `waiters` takes the lock after us, and so sees the flag.
        if !self.woken.swap(true, AcqRel) {
            let Waiters { parker, above } = self.waiters.lock().clone();
            above.into_iter().for_each(Waker::wake);
            parker.iter().for_each(|parker| parker.unpark());
        }
    }
}

impl Latch for WakeLatch {
    fn is_set(&self) -> bool {
        self.woken.load(Acquire)
    }

    fn register(&self, parker: &Arc<Parker>) {
        self.waiters.lock().parker = Some(Arc::clone(parker));
    }

    fn awaited(&self) -> Awaited {
        Awaited::Anything
    }
}
