//! The handle to a pool.

use crate::broadcast::{BroadcastContext, broadcast_in, spawn_broadcast_in};
use crate::install::install;
use crate::job::Order;
use crate::join::join;
use crate::launch::Launched;
use crate::registry::Registry;
use crate::scope::{Scope, ScopeFifo, scope_fifo_in, scope_in};
use crate::spawn::spawn_in;
use crate::stats::Stats;
use crate::task::block_on::block_on_in;
use crate::task::handle::JoinHandle;
use crate::task::spawn::{spawn_compute_in, spawn_future_in};
use crate::this_thread::{Yield, yield_in};
use crate::worker::{Range, Worker};
use futures_task::{FutureObj, Spawn, SpawnError};
use std::fmt;

/// A pool of workers, from a [`ThreadPoolBuilder`](crate::ThreadPoolBuilder).
///
/// Its methods are the crate's free functions, aimed at this pool. Dropping it does what
/// [`shutdown`](Self::shutdown) does, but returns without waiting.
///
/// ```
/// let pool = ts_scheduler::ThreadPoolBuilder::new().num_threads(2).build()?;
/// assert_eq!(pool.join(|| 1, || 2), (1, 2));
/// assert_eq!(pool.block_on(pool.spawn_future(async { 3 })).unwrap(), 3);
/// pool.shutdown();
/// # Ok::<(), ts_scheduler::ThreadPoolBuildError>(())
/// ```
pub struct ThreadPool(pub(crate) Launched);

impl ThreadPool {
    #[inline]
    fn registry(&self) -> &Registry {
        &self.0.anchor.registry
    }

    /// Runs `op` on one of this pool's workers, so that all it forks runs in this pool.
    ///
    /// The caller waits. If it is a worker of another pool, it runs that pool's closures meanwhile.
    ///
    /// # Panics
    ///
    /// If `op` does.
    pub fn install<OP, R>(&self, op: OP) -> R
    where
        OP: FnOnce() -> R + Send,
        R: Send,
    {
        install(self.registry(), |_| op())
    }

    /// [`join`](crate::join) in this pool.
    pub fn join<A, B, RA, RB>(&self, oper_a: A, oper_b: B) -> (RA, RB)
    where
        A: FnOnce() -> RA + Send,
        B: FnOnce() -> RB + Send,
        RA: Send,
        RB: Send,
    {
        self.install(|| join(oper_a, oper_b))
    }

    /// [`scope`](crate::scope) in this pool.
    pub fn scope<'scope, OP, R>(&self, op: OP) -> R
    where
        OP: FnOnce(&Scope<'scope>) -> R + Send,
        R: Send,
    {
        self.install(|| self.in_place_scope(op))
    }

    /// [`scope_fifo`](crate::scope_fifo) in this pool.
    pub fn scope_fifo<'scope, OP, R>(&self, op: OP) -> R
    where
        OP: FnOnce(&ScopeFifo<'scope>) -> R + Send,
        R: Send,
    {
        self.install(|| self.in_place_scope_fifo(op))
    }

    /// [`in_place_scope`](crate::in_place_scope), with the jobs in this pool.
    pub fn in_place_scope<'scope, OP, R>(&self, op: OP) -> R
    where
        OP: FnOnce(&Scope<'scope>) -> R,
    {
        scope_in(self.registry(), op)
    }

    /// [`in_place_scope_fifo`](crate::in_place_scope_fifo), with the jobs in this pool.
    pub fn in_place_scope_fifo<'scope, OP, R>(&self, op: OP) -> R
    where
        OP: FnOnce(&ScopeFifo<'scope>) -> R,
    {
        scope_fifo_in(self.registry(), op)
    }

    /// [`spawn`](crate::spawn) in this pool.
    pub fn spawn<OP>(&self, op: OP)
    where
        OP: FnOnce() + Send + 'static,
    {
        spawn_in(self.registry(), Order::NewestFirst, op);
    }

    /// [`spawn_fifo`](crate::spawn_fifo) in this pool.
    pub fn spawn_fifo<OP>(&self, op: OP)
    where
        OP: FnOnce() + Send + 'static,
    {
        spawn_in(self.registry(), Order::OldestFirst, op);
    }

    /// [`broadcast`](crate::broadcast) in this pool.
    pub fn broadcast<OP, R>(&self, op: OP) -> Vec<R>
    where
        OP: Fn(BroadcastContext<'_>) -> R + Sync,
        R: Send,
    {
        broadcast_in(self.registry(), op)
    }

    /// [`spawn_broadcast`](crate::spawn_broadcast) in this pool.
    pub fn spawn_broadcast<OP>(&self, op: OP)
    where
        OP: Fn(BroadcastContext<'_>) + Send + Sync + 'static,
    {
        spawn_broadcast_in(self.registry(), op);
    }

    /// [`spawn_future`](crate::spawn_future) in this pool.
    pub fn spawn_future<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        spawn_future_in(&self.0.anchor, future)
    }

    /// [`spawn_compute`](crate::spawn_compute) in this pool.
    pub fn spawn_compute<F, T>(&self, closure: F) -> JoinHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        spawn_compute_in(&self.0.anchor, closure)
    }

    /// [`block_on`](crate::block_on), with this as the current pool. The future stays on the calling
    /// thread, and what it spawns or forks goes to this pool.
    pub fn block_on<F: Future>(&self, future: F) -> F::Output {
        block_on_in(&self.0.anchor, future)
    }

    /// The number of workers.
    #[inline]
    pub fn current_num_threads(&self) -> usize {
        self.registry().seats.len()
    }

    /// The calling thread's index, if it is a worker of this pool.
    #[inline]
    pub fn current_thread_index(&self) -> Option<usize> {
        Worker::of_pool(self.registry()).map(|worker| worker.index)
    }

    /// Whether the calling thread has closures queued, if it is a worker of this pool.
    #[inline]
    pub fn current_thread_has_pending_tasks(&self) -> Option<bool> {
        Worker::of_pool(self.registry()).map(Worker::has_queued_closures)
    }

    /// [`yield_now`](crate::yield_now), if the calling thread is a worker of this pool.
    pub fn yield_now(&self) -> Option<Yield> {
        Worker::of_pool(self.registry()).map(|worker| yield_in(worker, Range::Pool))
    }

    /// [`yield_local`](crate::yield_local), if the calling thread is a worker of this pool.
    pub fn yield_local(&self) -> Option<Yield> {
        Worker::of_pool(self.registry()).map(|worker| yield_in(worker, Range::Own))
    }

    /// What the pool has done, and what is queued now.
    pub fn stats(&self) -> Stats {
        self.registry().stats()
    }

    /// Writes what each thread did lately as Chrome trace JSON, which Perfetto opens. Needs the
    /// cargo feature `trace`.
    ///
    /// It shows closures, polls, waits and parks that have ended, and steals and eliminations. Each
    /// worker keeps its last 65,536 events, and `otherData.overwritten` counts the rest.
    ///
    /// # Errors
    ///
    /// Those of `out`.
    #[cfg(feature = "trace")]
    pub fn write_trace(&self, out: impl std::io::Write) -> std::io::Result<()> {
        self.registry().trace.write(out)
    }

    /// Runs the queued closures and all that they spawn, cancels the futures, and returns once every
    /// thread has exited and run its thread-local destructors.
    ///
    /// A thread from a [`spawn_handler`](crate::ThreadPoolBuilder::spawn_handler) is not the pool's
    /// to join, so it is awaited only until its worker has ended. On one of the pool's own threads
    /// this cannot wait, and returns at once as dropping does.
    pub fn shutdown(self) {
        self.0.shut_down();
    }
}

impl Spawn for ThreadPool {
    fn spawn_obj(&self, future: FutureObj<'static, ()>) -> Result<(), SpawnError> {
        self.spawn_future(future);
        Ok(())
    }
}

impl fmt::Debug for ThreadPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ThreadPool")
            .field("num_threads", &self.current_num_threads())
            .field("policy", &self.registry().settings.policy)
            .finish_non_exhaustive()
    }
}
