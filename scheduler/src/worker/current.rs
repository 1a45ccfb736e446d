//! The calling thread's worker and context.
//!
//! These thread-locals have no destructors, so they work from within other thread-locals' too.

use super::{Worker, buried};
use crate::registry::queue::ListHead;
use crate::registry::{ActiveContext, Context, PoolRef, Registry, standby, tokio};
use crate::sys::activity;
use crate::sys::unwind::Defer;
use std::cell::Cell;
use std::ptr;
use std::sync::Arc;

thread_local! {
    static WORKER: Cell<*const Worker> = const { Cell::new(ptr::null()) };
}

/// The context of what this thread forks.
#[inline]
pub(crate) fn current_context() -> Context {
    match Worker::of_thread().map(|worker| worker.lane()) {
        Some(lane) if lane.is_plain() => Context::PLAIN,
        Some(lane) => lane.context().clone(),
        None => Context::of_outsider(),
    }
}

/// Runs `body` in `context`, on any thread.
pub(crate) fn with_context<R>(context: ActiveContext, body: impl FnOnce() -> R) -> R {
    if let Some(worker) = Worker::of_thread() {
        return worker.in_context(context, body);
    }
    // `body` may make this thread a worker, through `use_current_thread`. That worker starts in `context`, and must
    // leave it here.
    let _leave = Defer(|| {
        if let Some(adopted) = Worker::of_thread() {
            let outer = Context::of_outsider().activate();
            adopted.leave_context(adopted.queues.lanes.entered_from(outer));
        }
    });
    context.run_as_outsider(body)
}

/// Makes `pool`, of which this thread is no worker, the current pool while `body` runs.
pub(crate) fn enter_pool<R>(pool: &Arc<PoolRef>, body: impl FnOnce() -> R) -> R {
    if let Some(worker) = Worker::of_thread() {
        // The next join must notice that it belongs to another pool.
        worker.shut_gate();
    }
    pool.registry.in_runtime(|| pool.enter(body))
}

/// For a forked child: its one thread belongs to no pool.
pub(crate) fn forget_thread() {
    WORKER.set(ptr::null());
    ListHead::reset();
    activity::attach(None);
    PoolRef::forget_entered();
    standby::forget_thread();
    tokio::forget_thread();
    buried::forget_calls();
}

impl Worker {
    /// The thread's worker, if its pool is the current one. Use it only within the calling frame.
    #[inline]
    pub(crate) fn current<'frame>() -> Option<&'frame Self> {
        Self::of_thread().filter(|_| PoolRef::entered().is_none())
    }

    /// The thread's worker, also while it has entered another pool.
    #[inline]
    pub(crate) fn of_thread<'frame>() -> Option<&'frame Self> {
        // SAFETY: a worker outlives every frame that starts while it is set.
        unsafe { WORKER.get().as_ref() }
    }

    /// The thread's worker, for code that only workers reach.
    #[inline]
    pub(crate) fn running<'frame>() -> &'frame Self {
        Self::of_thread().expect("a forked child cannot go on with a job of its parent's pool")
    }

    /// The thread's worker, if it belongs to this pool.
    #[inline]
    pub(crate) fn of_pool<'frame>(registry: &Registry) -> Option<&'frame Self> {
        Self::of_thread().filter(|worker| ptr::eq(worker.registry(), registry))
    }

    /// Makes this the thread's worker while `body` runs.
    pub(crate) fn occupy_thread(&self, body: impl FnOnce()) {
        if let Some(outer) = Self::of_thread() {
            outer.shut_gate();
        }
        let previous = WORKER.replace(self);
        let mut its_record = activity::attach(Some(Arc::clone(&self.remote().activity)));
        let _restore = Defer(|| {
            WORKER.set(previous);
            activity::attach(its_record.take());
        });
        self.exit_other_pool(body);
    }

    /// Makes this the thread's worker for good.
    pub(crate) fn adopt_thread(self) {
        let worker = Box::leak(Box::new(self));
        worker.set_in_closure();
        (worker.queues.lanes).replace_context(Context::of_outsider().activate());
        worker.announce_urgency();
        activity::attach(Some(Arc::clone(&worker.remote().activity)));
        WORKER.set(worker);
    }

    /// Runs `body` with this worker's pool as the current one.
    #[inline]
    pub(crate) fn in_own_pool<R>(&self, body: impl FnOnce() -> R) -> R {
        match PoolRef::entered() {
            None => body(),
            Some(_) => self.exit_other_pool(body),
        }
    }

    #[cold]
    fn exit_other_pool<R>(&self, body: impl FnOnce() -> R) -> R {
        let _shut = Defer(|| self.shut_gate());
        self.registry().in_runtime(|| PoolRef::exit(body))
    }
}
