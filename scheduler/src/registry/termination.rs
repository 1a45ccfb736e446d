//! Finding the moment at which a dropped pool has nothing left to do.
//!
//! Everyone who could make new work counts as *active*: the `ThreadPool` value, each worker that is
//! not asleep in its main loop or waiting for a spawn handler's thread, and any other thread while it
//! runs the pool's jobs.
//!
//! Whoever brings that count to zero looks at the queues and the pending futures, holding the lock so
//! that nobody can become active meanwhile. If something is left, someone has been woken for it, and
//! the count will fall to zero again.
//!
//! Unlike a count of jobs, this costs a spawn nothing.

use crate::job::Latch;
use crate::sys::contention;
use crate::sys::sync::Mutex;
use crate::sys::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

/// A latch that is set when the pool has finished.
#[derive(Debug)]
pub(crate) struct Termination {
    active: Mutex<usize>,
    finished: AtomicBool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
#[must_use]
pub(crate) enum Departure {
    Ordinary,
    /// The caller must unpark every worker.
    FinishedPool,
}

impl Termination {
    pub(crate) fn new(active: usize) -> Self {
        Self {
            active: Mutex::new(active),
            finished: AtomicBool::new(false),
        }
    }

    pub(crate) fn add_active(&self) {
        contention::count_lock();
        *self.active.lock() += 1;
    }

    pub(crate) fn remove_active(&self, is_drained: impl FnOnce() -> bool) -> Departure {
        contention::count_lock();
        let mut active = self.active.lock();
        *active -= 1;
        if *active > 0 || self.is_set() || !is_drained() {
            return Departure::Ordinary;
        }
        // Pairs with `is_set`.
        self.finished.store(true, Release);
        Departure::FinishedPool
    }
}

impl Latch for Termination {
    #[inline]
    fn is_set(&self) -> bool {
        self.finished.load(Acquire)
    }
}
