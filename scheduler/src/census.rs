//! Finding the moment at which a dropped pool has nothing left to do.
//!
//! Everyone who could make new work is counted: the pool's handle, each worker that is not asleep
//! in its main loop, and each standby thread that is polling. Whoever brings the count to zero
//! looks at the queues and rosters, holding the lock so that nobody can start again meanwhile. If
//! something is left, someone has been woken for it, and the count will fall to zero again.
//!
//! Unlike a count of jobs, this costs a spawn nothing.

use crate::park::Goal;
use crate::sync::Mutex;
use crate::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

#[derive(Debug)]
pub(crate) struct Census {
    active: Mutex<usize>,
    finished: AtomicBool,
}

impl Census {
    pub(crate) fn new(active: usize) -> Self {
        Self {
            active: Mutex::new(active),
            finished: AtomicBool::new(false),
        }
    }

    pub(crate) fn enter(&self) {
        *self.active.lock() += 1;
    }

    /// Returns whether the pool has just finished. The caller must then unpark every worker.
    #[must_use]
    pub(crate) fn leave(&self, is_drained: impl FnOnce() -> bool) -> bool {
        let mut active = self.active.lock();
        *active -= 1;
        let finished = *active == 0 && !self.is_reached() && is_drained();
        if finished {
            // Pairs with `is_reached`.
            self.finished.store(true, Release);
        }
        finished
    }
}

impl Goal for Census {
    #[inline]
    fn is_reached(&self) -> bool {
        self.finished.load(Acquire)
    }
}
