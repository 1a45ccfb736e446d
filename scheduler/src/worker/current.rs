//! The calling thread's worker.
//!
//! These thread-locals have no destructors, so they work from within other thread-locals' too.

use super::Worker;
use crate::lane::Lane;
use crate::origin::Origin;
use crate::registry::Registry;
use crate::unwind::Defer;
use std::cell::Cell;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;

thread_local! {
    static WORKER: Cell<*const Worker> = const { Cell::new(ptr::null()) };
    /// The worker's lane in use: all that a join needs. Null also while the worker visits another
    /// pool, in that pool's `block_on`.
    static LANE: Cell<*const Lane> = const { Cell::new(ptr::null()) };
}

/// The lane for a join, if the thread is acting as a worker. Use it only within the calling frame.
#[inline(always)]
pub(crate) fn current_lane<'frame>() -> Option<&'frame Lane> {
    // SAFETY: a worker, which owns its lanes, outlives every frame that starts while it is set.
    unsafe { LANE.get().as_ref() }
}

pub(super) fn follow(lane: &Lane) {
    if !LANE.get().is_null() {
        LANE.set(lane);
    }
}

/// The origin of a job that this thread puts into a queue other than its own lane.
pub(crate) fn submitter_origin() -> Origin {
    Worker::of_thread().map_or_else(Origin::of_outsider, |w| w.lane().origin().one_up())
}

impl Worker {
    /// The thread's worker, if its pool is the current one. Use it only within the calling frame.
    #[inline]
    pub(crate) fn current<'frame>() -> Option<&'frame Self> {
        current_lane().and_then(|_| Self::of_thread())
    }

    /// The thread's worker, also while it visits another pool.
    #[inline]
    pub(crate) fn of_thread<'frame>() -> Option<&'frame Self> {
        // SAFETY: a worker outlives every frame that starts while it is set.
        unsafe { WORKER.get().as_ref() }
    }

    /// The thread's worker, for code that only workers reach.
    #[inline]
    pub(crate) fn running<'frame>() -> &'frame Self {
        Self::of_thread().expect("only workers run jobs")
    }

    /// The thread's worker, if it belongs to this pool.
    #[inline]
    pub(crate) fn of_pool<'frame>(registry: &Registry) -> Option<&'frame Self> {
        Self::of_thread().filter(|worker| ptr::eq(&**worker.registry(), registry))
    }

    /// Whether this is the thread of `use_current_thread`, which runs no main loop.
    pub(crate) fn is_adopted(&self) -> bool {
        self.seat().absent.load(Relaxed)
    }

    /// Makes this the thread's worker while `body` runs.
    pub(crate) fn occupy_thread(&self, body: impl FnOnce()) {
        let previous = WORKER.replace(self);
        let _restore = Defer(|| WORKER.set(previous));
        self.at_home(body);
    }

    /// Makes this the thread's worker for good.
    pub(crate) fn adopt_thread(self) {
        let worker = Box::leak(Box::new(self));
        worker.set_in_closure(true);
        WORKER.set(worker);
        LANE.set(worker.lane());
    }

    /// Runs `body` with this worker's pool as the current one.
    #[inline]
    pub(crate) fn at_home<R>(&self, body: impl FnOnce() -> R) -> R {
        with_lane(self.lane(), body)
    }

    /// Runs `body` as if the thread were no worker at all.
    pub(super) fn incognito<R>(body: impl FnOnce() -> R) -> R {
        let previous = WORKER.replace(ptr::null());
        let _restore = Defer(|| WORKER.set(previous));
        Self::away(body)
    }

    /// Runs `body` as if the thread were no worker, until it has to wait.
    pub(crate) fn away<R>(body: impl FnOnce() -> R) -> R {
        with_lane(ptr::null(), body)
    }
}

#[inline]
fn with_lane<R>(lane: *const Lane, body: impl FnOnce() -> R) -> R {
    let previous = LANE.replace(lane);
    let _restore = Defer(|| LANE.set(previous));
    body()
}
