//! Running a closure once on every worker.

use crate::current_pool::with_current_pool;
use crate::install::wait_for;
use crate::job::{Job, StackJob};
use crate::registry::Registry;
use crate::spawn::run_detached;
use crate::unwind::{self, abort_on_unwind};
use crate::worker::{Worker, submitter_origin};
use std::marker::PhantomData;
use std::panic;
use std::sync::Arc;

/// Runs `op` on every worker of the current pool, and returns the results by worker index.
///
/// Each worker runs it when it has no closures of its own left, before it steals. A worker that is
/// inside [`isolate`](crate::isolate) runs it only if the broadcast was made in there, and otherwise
/// when it comes out.
///
/// ```
/// let indices = ts_scheduler::broadcast(|context| context.index());
/// assert!(indices.into_iter().eq(0..ts_scheduler::current_num_threads()));
/// ```
///
/// # Panics
///
/// If `op` panics anywhere, one of those panics is passed on, once every worker has finished.
pub fn broadcast<OP, R>(op: OP) -> Vec<R>
where
    OP: Fn(BroadcastContext<'_>) -> R + Sync,
    R: Send,
{
    with_current_pool(|pool| broadcast_in(&pool.registry, op))
}

/// Like [`broadcast`], but returns at once. Panics are treated as in [`spawn`](crate::spawn).
pub fn spawn_broadcast<OP>(op: OP)
where
    OP: Fn(BroadcastContext<'_>) + Send + Sync + 'static,
{
    with_current_pool(|pool| spawn_broadcast_in(&pool.registry, op));
}

/// Which worker is running a broadcast closure.
#[derive(Debug)]
pub struct BroadcastContext<'a> {
    index: usize,
    num_threads: usize,
    on_this_thread: PhantomData<&'a *mut ()>,
}

impl BroadcastContext<'_> {
    pub(crate) fn here() -> Self {
        let worker = Worker::running();
        Self {
            index: worker.index,
            num_threads: worker.registry().seats.len(),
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

pub(crate) fn broadcast_in<R: Send>(
    registry: &Registry,
    op: impl Fn(BroadcastContext<'_>) -> R + Sync,
) -> Vec<R> {
    let body = |_| op(BroadcastContext::here());
    let jobs: Vec<_> = registry.seats.iter().map(|_| StackJob::new(body)).collect();
    abort_on_unwind(|| {
        // SAFETY: the vector is left alone until every latch is set.
        let queued = jobs.iter().map(|job| unsafe { job.as_job() });
        registry.broadcast(queued, &submitter_origin());
        jobs.iter().for_each(|job| wait_for(&job.latch));
    });
    // SAFETY: every latch is set.
    let mut outcomes = jobs.iter().map(|job| unsafe { job.take_outcome() });
    let mut results = Vec::with_capacity(jobs.len());
    if let Err(payload) = outcomes.try_for_each(|outcome| outcome.map(|r| results.push(r))) {
        results
            .into_iter()
            .map(Ok)
            .chain(outcomes)
            .for_each(unwind::discard);
        panic::resume_unwind(payload);
    }
    results
}

pub(crate) fn spawn_broadcast_in(
    registry: &Registry,
    op: impl Fn(BroadcastContext<'_>) + Send + Sync + 'static,
) {
    let copies = std::iter::repeat_n(Arc::new(op), registry.seats.len());
    let jobs = copies.map(|op| {
        Job::boxed(None, move |_| {
            run_detached(|| op(BroadcastContext::here()));
            run_detached(|| drop(op));
        })
    });
    registry.broadcast(jobs, &submitter_origin());
}
