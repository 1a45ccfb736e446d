//! Putting futures into a pool, at first and after each wake.

use super::handle::JoinHandle;
use super::supervisor::Supervisor;
use crate::current_pool::with_current_pool;
use crate::job::Order;
use crate::registry::{Anchor, Task, TaskHeader};
use crate::roster::Enrolment;
use crate::spawn::spawn_in;
use crate::worker::Worker;
use async_task::{Runnable, ScheduleInfo, WithInfo};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

/// Runs a future on the current pool.
///
/// It starts whether or not the handle is awaited. It may call [`join`](crate::join) and
/// [`scope`](crate::scope), but a poll is never preempted, so give long work to [`spawn_compute`].
///
/// ```
/// let handle = ts_scheduler::spawn_future(async { 6 * 7 });
/// assert_eq!(ts_scheduler::block_on(handle).unwrap(), 42);
/// ```
pub fn spawn_future<F>(future: F) -> JoinHandle<F::Output>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    with_current_pool(|pool| spawn_future_in(pool, future))
}

/// Runs a closure on the current pool as [`spawn`](crate::spawn) does, and lets a future await it.
///
/// The closure runs on a worker, never on a standby thread, and may fork. A pool that is dropped
/// still runs it.
///
/// ```
/// let halves = ts_scheduler::spawn_compute(|| ts_scheduler::join(|| 20, || 22));
/// assert_eq!(ts_scheduler::block_on(halves).unwrap(), (20, 22));
/// ```
pub fn spawn_compute<F, T>(closure: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    with_current_pool(|pool| spawn_compute_in(pool, closure))
}

#[inline]
pub(crate) fn spawn_future_in<F>(pool: &Arc<Anchor>, future: F) -> JoinHandle<F::Output>
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    let worker = Worker::of_pool(&pool.registry);
    let (task, handle) = allocate::<F, true>(worker.map_or(pool, |w| &w.anchor), future);
    match worker {
        // The other threads may be gone. The poll will only cancel the future.
        Some(worker) if pool.registry.is_closing() && worker.is_adopted() => _ = task.0.run(),
        Some(worker) => worker.schedule(task, false),
        None => pool.registry.submit_future(task),
    }
    handle
}

pub(crate) fn spawn_compute_in<T: Send + 'static>(
    pool: &Arc<Anchor>,
    closure: impl FnOnce() -> T + Send + 'static,
) -> JoinHandle<T> {
    // A future that ends in its first poll, which a detached closure makes.
    let (task, handle) = allocate::<_, false>(pool, async move { closure() });
    spawn_in(&pool.registry, Order::NewestFirst, move || _ = task.0.run());
    handle
}

#[inline]
fn allocate<F, const AT_SHUTDOWN: bool>(
    anchor: &Arc<Anchor>,
    future: F,
) -> (Task, JoinHandle<F::Output>)
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    let header = TaskHeader {
        anchor: Arc::clone(anchor),
        enrolment: Enrolment::new(),
        aborted: AtomicBool::new(false),
    };
    // SAFETY: async-task passes the header in its final place, and drops the future before it.
    let supervise =
        |header: &TaskHeader| unsafe { Supervisor::<F, AT_SHUTDOWN>::new(future, header) };
    let builder = async_task::Builder::new().metadata(header);
    let (runnable, task) = builder.spawn(supervise, WithInfo(woken));
    (Task(runnable), JoinHandle::new(task))
}

#[inline]
fn woken(runnable: Runnable<TaskHeader>, info: ScheduleInfo) {
    let registry = &runnable.metadata().anchor.registry;
    match Worker::of_pool(registry) {
        Some(worker) => worker.schedule(Task(runnable), info.woken_while_running),
        // Once queued, the future may end and take the last reference to the pool with it.
        None => Arc::clone(registry).submit_future(Task(runnable)),
    }
}
