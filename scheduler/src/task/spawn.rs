//! Putting futures into a pool, at first and after each wake.

use super::handle::JoinHandle;
use super::harness::{CANCEL, FINISH, Harness};
use crate::pool::{ThreadPool, current_pool};
use crate::registry::{Context, OwnedKey, PoolRef, Task, TaskHeader};
use crate::worker::{Readied, Worker, current_context, spawn_request_in, with_own};
use async_task::{Runnable, ScheduleInfo, WithInfo};
use futures_task::{FutureObj, Spawn, SpawnError};
use std::future::poll_fn;
use std::panic::Location;
use std::pin::Pin;
use std::sync::Arc;

/// Runs a future on the current pool.
///
/// It starts whether or not the handle is awaited. It may call [`join`](crate::join) and
/// [`scope`](crate::scope), but a poll is never preempted, so give long work to [`spawn_compute`].
///
/// ```
/// let handle = ts_scheduler::spawn_future(async { 6 * 7 });
/// assert_eq!(ts_scheduler::block_on(handle).unwrap(), 42);
/// ```
#[inline]
#[track_caller]
pub fn spawn_future<F>(future: F) -> JoinHandle<F::Output>
where
    F: Future + Send + 'static,
    F::Output: Send + 'static,
{
    spawn_future_in(current_pool(), current_context(), future)
}

/// Runs a closure on the current pool as [`spawn`](crate::spawn) does, and lets a future await it.
///
/// The closure runs on a worker, never on a standby thread, and may fork. A pool that is dropped still runs it. The
/// closures that one poll or job spawns in this way start oldest first, unless an [isolated](crate::isolate) caller
/// has to run them itself. Under a [time slice](crate::ThreadPoolBuilder::time_slice) each closure is a request of
/// its own, so a later [`broadcast`](crate::broadcast) may overtake it.
///
/// ```
/// let halves = ts_scheduler::spawn_compute(|| ts_scheduler::join(|| 20, || 22));
/// assert_eq!(ts_scheduler::block_on(halves).unwrap(), (20, 22));
/// ```
#[track_caller]
pub fn spawn_compute<F, T>(closure: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    spawn_compute_in(current_pool(), closure)
}

/// Runs a blocking closure on a thread other than the workers, and lets a future await it.
///
/// Such threads start on demand, up to
/// [`max_blocking_threads`](crate::ThreadPoolBuilder::max_blocking_threads), and exit after
/// [`thread_keep_alive`](crate::ThreadPoolBuilder::thread_keep_alive) without work.
/// A pool that is dropped still runs the closure. Where no thread can be started, a
/// worker runs it.
///
/// ```
/// let read = ts_scheduler::spawn_blocking(|| std::fs::read("no such file"));
/// assert!(ts_scheduler::block_on(read).unwrap().is_err());
/// ```
#[track_caller]
pub fn spawn_blocking<F, T>(closure: F) -> JoinHandle<T>
where
    F: FnOnce() -> T + Send + 'static,
    T: Send + 'static,
{
    spawn_blocking_in(current_pool(), closure)
}

impl ThreadPool {
    /// [`spawn_blocking`] in this pool.
    #[track_caller]
    pub fn spawn_blocking<F, T>(&self, closure: F) -> JoinHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        spawn_blocking_in(self.pool_ref(), closure)
    }

    /// [`spawn_future`](crate::spawn_future) in this pool.
    #[track_caller]
    pub fn spawn_future<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        spawn_future_in(self.pool_ref(), current_context(), future)
    }

    /// [`spawn_compute`](crate::spawn_compute) in this pool.
    #[track_caller]
    pub fn spawn_compute<F, T>(&self, closure: F) -> JoinHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        spawn_compute_in(self.pool_ref(), closure)
    }
}

impl Spawn for ThreadPool {
    fn spawn_obj(&self, future: FutureObj<'static, ()>) -> Result<(), SpawnError> {
        self.spawn_future(future);
        Ok(())
    }
}

#[inline]
#[track_caller]
pub(crate) fn spawn_future_in<F>(
    pool: &Arc<PoolRef>,
    context: Context,
    future: F,
) -> JoinHandle<F::Output>
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    match pool.registry.settings.captures.is_empty() {
        true => queue_future(pool, context, future),
        false => spawn_inheriting(pool, context, future),
    }
}

#[cold]
#[inline(never)]
#[track_caller]
fn spawn_inheriting<F>(pool: &Arc<PoolRef>, context: Context, future: F) -> JoinHandle<F::Output>
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    spawn_boxed(pool, context, Box::pin(future))
}

/// With the future boxed, this is compiled once for each type of result, and other futures stay as small as they are.
#[track_caller]
fn spawn_boxed<T: Send + 'static>(
    pool: &Arc<PoolRef>,
    context: Context,
    mut future: Pin<Box<dyn Future<Output = T> + Send>>,
) -> JoinHandle<T> {
    let values = pool.registry.settings.captures.capture_each();
    let inheriting = poll_fn(move |context| values.enter(|| future.as_mut().poll(context)));
    queue_future(pool, context, inheriting)
}

#[inline]
#[track_caller]
fn queue_future<F>(pool: &Arc<PoolRef>, context: Context, future: F) -> JoinHandle<F::Output>
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    let worker = Worker::of_pool(&pool.registry).filter(|_| !pool.is_refused());
    let (task, handle) = allocate::<F, CANCEL>(worker.map_or(pool, |w| &w.pool), context, future);
    (pool.registry).count_spawned_future(worker.map(|worker| worker.counters()));
    match worker {
        // The other threads may be gone. The poll will only cancel the future.
        Some(worker) if pool.registry.is_closing() && worker.is_adopted() => _ = task.0.run(),
        Some(worker) => worker.push_future(task, Readied::SpawnedOrWoken),
        None if pool.is_refused() => refuse(task),
        None => pool.registry.submit_future(task),
    }
    handle
}

#[track_caller]
pub(crate) fn spawn_compute_in<T: Send + 'static>(
    pool: &Arc<PoolRef>,
    closure: impl FnOnce() -> T + Send + 'static,
) -> JoinHandle<T> {
    let (task, handle) = allocate_call(pool, closure);
    match pool.is_refused() {
        true => refuse(task),
        false => poll_in_closure(pool, task),
    }
    handle
}

#[track_caller]
pub(crate) fn spawn_blocking_in<T: Send + 'static>(
    pool: &Arc<PoolRef>,
    closure: impl FnOnce() -> T + Send + 'static,
) -> JoinHandle<T> {
    let values = pool.registry.settings.captures.capture();
    let (task, handle) = allocate_call(pool, || with_own(values, closure));
    if pool.is_refused() {
        refuse(task);
    } else if let Err(task) = pool.registry.submit_call(task) {
        poll_in_closure(pool, task);
    }
    handle
}

/// Gives the handle its error, on this thread.
#[cold]
fn refuse(Task(task): Task) {
    let TaskHeader { pool, key, .. } = task.metadata();
    pool.owned_tasks().abort(key);
    task.run();
}

/// A closure with a handle is a future that ends in its first poll.
#[track_caller]
fn allocate_call<T: Send + 'static>(
    pool: &Arc<PoolRef>,
    closure: impl FnOnce() -> T + Send + 'static,
) -> (Task, JoinHandle<T>) {
    allocate::<_, FINISH>(pool, current_context(), async move { closure() })
}

/// Polls `task` from a detached closure, so that the poll runs on a worker and never on a standby thread.
#[inline]
#[track_caller]
fn poll_in_closure(pool: &PoolRef, task: Task) {
    let poll = PollOnDrop(Some(task));
    spawn_request_in(&pool.registry, move || drop(poll));
}

/// A cancelled closure is dropped instead of called. Its future must be polled all the same, to give
/// the handle its error.
struct PollOnDrop(Option<Task>);

impl Drop for PollOnDrop {
    fn drop(&mut self) {
        if let Some(task) = self.0.take() {
            task.0.run();
        }
    }
}

#[inline]
#[track_caller]
fn allocate<F, const AT_SHUTDOWN: bool>(
    pool: &Arc<PoolRef>,
    context: Context,
    future: F,
) -> (Task, JoinHandle<F::Output>)
where
    F: Future<Output: Send + 'static> + Send + 'static,
{
    let header = TaskHeader {
        pool: Arc::clone(pool),
        location: Location::caller(),
        context: context.for_future(),
        key: OwnedKey::new(),
        token_key: OwnedKey::new(),
    };
    // SAFETY: async-task passes the header in its final place, and drops the future before it.
    let wrap = |header: &TaskHeader| unsafe { Harness::<F, AT_SHUTDOWN>::new(future, header) };
    let builder = async_task::Builder::new().metadata(header);
    let (runnable, task) = builder.spawn(wrap, WithInfo(woken));
    (Task(runnable), JoinHandle::new(task))
}

#[inline]
fn woken(runnable: Runnable<TaskHeader>, info: ScheduleInfo) {
    let registry = &runnable.metadata().pool.registry;
    let readied = match info.woken_while_running {
        true => Readied::Yielded,
        false => Readied::SpawnedOrWoken,
    };
    match Worker::of_pool(registry) {
        Some(worker) => worker.push_future(Task(runnable), readied),
        // A forked child may wake its parent's futures by dropping a channel. They never run there.
        None if registry.is_from_parent_process() => std::mem::forget(runnable),
        // Once queued, the future may end and take the last reference to the pool with it.
        None if readied == Readied::SpawnedOrWoken && registry.is_on_tokio_thread() => {
            Arc::clone(registry).submit_on_tokio_thread(Task(runnable));
        }
        None => Arc::clone(registry).submit_future(Task(runnable)),
    }
}
