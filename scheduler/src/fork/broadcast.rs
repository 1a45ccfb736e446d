//! Running a closure once on every worker.

use crate::job::{Frame, Job, StackJob};
use crate::pool::{ThreadPool, current_registry};
use crate::registry::Registry;
use crate::sys::activity;
use crate::sys::unwind::{self, abort_on_unwind};
use crate::worker::{
    OnCancel, Worker, carrying_captured, current_context, discard_result, fork_point, run_detached,
    wait_for, with_captured,
};
use std::marker::PhantomData;
use std::panic::Location;
use std::sync::Arc;
use std::{panic, ptr, thread};

/// Runs `op` on every worker of the current pool, and returns the results by worker index.
///
/// Each worker runs `op` when it has no closures of its own left, before it steals. A worker inside
/// [`isolate`](crate::isolate) runs `op` only after leaving that call, unless the broadcast was made inside it.
///
/// ```
/// let indices = ts_scheduler::broadcast(|context| context.index());
/// assert!(indices.into_iter().eq(0..ts_scheduler::current_num_threads()));
/// ```
///
/// # Panics
///
/// If `op` panics anywhere, one of those panics is passed on, once every worker has finished.
#[track_caller]
pub fn broadcast<OP, R>(op: OP) -> Vec<R>
where
    OP: Fn(BroadcastContext<'_>) -> R + Sync,
    R: Send,
{
    broadcast_in(current_registry(), OnCancel::Stop, op)
}

/// Like [`broadcast`], but returns at once. Panics are treated as in [`spawn`](crate::spawn).
#[track_caller]
pub fn spawn_broadcast<OP>(op: OP)
where
    OP: Fn(BroadcastContext<'_>) + Send + Sync + 'static,
{
    spawn_broadcast_in(current_registry(), OnCancel::Stop, op);
}

impl ThreadPool {
    /// [`broadcast`](crate::broadcast) in this pool.
    #[track_caller]
    pub fn broadcast<OP, R>(&self, op: OP) -> Vec<R>
    where
        OP: Fn(BroadcastContext<'_>) -> R + Sync,
        R: Send,
    {
        broadcast_in(self.registry(), OnCancel::Stop, op)
    }

    /// [`spawn_broadcast`](crate::spawn_broadcast) in this pool.
    #[track_caller]
    pub fn spawn_broadcast<OP>(&self, op: OP)
    where
        OP: Fn(BroadcastContext<'_>) + Send + Sync + 'static,
    {
        spawn_broadcast_in(self.registry(), OnCancel::Stop, op);
    }
}

/// Which worker is running a broadcast closure.
#[derive(Debug)]
pub struct BroadcastContext<'a> {
    index: usize,
    num_threads: usize,
    on_this_thread: PhantomData<&'a *mut ()>,
}

impl BroadcastContext<'_> {
    pub(super) fn here() -> Self {
        let worker = Worker::running();
        Self {
            index: worker.index,
            num_threads: worker.registry().remotes.len(),
            on_this_thread: PhantomData,
        }
    }

    /// This worker's index, below [`num_threads`](Self::num_threads).
    #[inline]
    pub fn index(&self) -> usize {
        self.index
    }

    /// How many workers the broadcast reaches.
    #[inline]
    pub fn num_threads(&self) -> usize {
        self.num_threads
    }
}

#[track_caller]
pub(super) fn broadcast_in<R: Send>(
    registry: &Registry,
    on_cancel: OnCancel,
    op: impl Fn(BroadcastContext<'_>) -> R + Sync,
) -> Vec<R> {
    let location = Location::caller();
    let run = || run_on_every_worker(registry, on_cancel, location, op);
    fork_point(on_cancel, || with_captured(registry, run))
}

fn run_on_every_worker<R: Send>(
    registry: &Registry,
    on_cancel: OnCancel,
    location: &'static Location<'static>,
    op: impl Fn(BroadcastContext<'_>) -> R + Sync,
) -> Vec<R> {
    let body = |start| {
        activity::set_location(location);
        on_cancel.admit(start, &op)(BroadcastContext::here())
    };
    let jobs: Vec<_> = registry
        .remotes
        .iter()
        .map(|_| StackJob::new(body, ptr::null_mut()))
        .collect();
    abort_on_unwind(|| {
        // SAFETY: the vector is left alone until every latch is set.
        let queued = jobs
            .iter()
            .map(|job| unsafe { Frame::into_job(job.frame()) });
        registry.broadcast(queued, &current_context());
        for job in &jobs {
            // SAFETY: `broadcast` has made a job of every frame.
            wait_for(unsafe { Frame::latch(job.frame()) }.done());
        }
    });
    // SAFETY: every latch is set.
    let mut outcomes = Vec::from_iter(jobs.iter().map(|job| unsafe { job.take_outcome() }));
    let is_panic = |outcome: &thread::Result<R>| {
        outcome
            .as_ref()
            .is_err_and(|p| !unwind::is_cancellation(&**p))
    };
    let failed =
        (outcomes.iter().position(is_panic)).or_else(|| outcomes.iter().position(Result::is_err));
    if let Some(Err(payload)) = failed.map(|index| outcomes.swap_remove(index)) {
        outcomes.into_iter().for_each(discard_result);
        panic::resume_unwind(payload);
    }
    outcomes.into_iter().map(unwind::resume).collect()
}

#[track_caller]
pub(super) fn spawn_broadcast_in(
    registry: &Registry,
    on_cancel: OnCancel,
    op: impl Fn(BroadcastContext<'_>) + Send + Sync + 'static,
) {
    let copies = std::iter::repeat_n(Arc::new(op), registry.remotes.len());
    let location = Location::caller();
    let jobs = copies.map(|op| {
        let job = Job::boxed(None, move |runner| {
            run_detached(runner, on_cancel, location, || op(BroadcastContext::here()));
            run_detached(runner, on_cancel, location, || drop(op));
        });
        carrying_captured(registry, job)
    });
    registry.broadcast(jobs, &current_context());
}
