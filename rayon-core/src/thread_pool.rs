//! The handle to a pool.

use crate::abort;
use std::fmt;
use ts_scheduler::stand_in::finishing;
use ts_scheduler::{BroadcastContext, Scope, ScopeFifo, Yield};

/// A pool of workers, from a [`ThreadPoolBuilder`](crate::ThreadPoolBuilder).
///
/// Dropping it returns at once. Its threads exit when they have run the queued closures.
pub struct ThreadPool(pub(crate) ts_scheduler::ThreadPool);

impl ThreadPool {
    /// Runs `op` on one of this pool's workers, so that all it forks runs in this pool.
    #[track_caller]
    pub fn install<OP, R>(&self, op: OP) -> R
    where
        OP: FnOnce() -> R + Send,
        R: Send,
    {
        finishing::install(&self.0, op)
    }

    /// [`join`](crate::join) in this pool.
    #[track_caller]
    pub fn join<A, B, RA, RB>(&self, oper_a: A, oper_b: B) -> (RA, RB)
    where
        A: FnOnce() -> RA + Send,
        B: FnOnce() -> RB + Send,
        RA: Send,
        RB: Send,
    {
        self.install(|| crate::join(oper_a, oper_b))
    }

    /// [`scope`](crate::scope) in this pool.
    #[track_caller]
    pub fn scope<'scope, OP, R>(&self, op: OP) -> R
    where
        OP: FnOnce(&Scope<'scope>) -> R + Send,
        R: Send,
    {
        self.install(|| self.in_place_scope(op))
    }

    /// [`scope_fifo`](crate::scope_fifo) in this pool.
    #[track_caller]
    pub fn scope_fifo<'scope, OP, R>(&self, op: OP) -> R
    where
        OP: FnOnce(&ScopeFifo<'scope>) -> R + Send,
        R: Send,
    {
        self.install(|| self.in_place_scope_fifo(op))
    }

    /// [`in_place_scope`](crate::in_place_scope) in this pool.
    pub fn in_place_scope<'scope, OP, R>(&self, op: OP) -> R
    where
        OP: FnOnce(&Scope<'scope>) -> R,
    {
        finishing::in_place_scope(Some(&self.0), op)
    }

    /// [`in_place_scope_fifo`](crate::in_place_scope_fifo) in this pool.
    pub fn in_place_scope_fifo<'scope, OP, R>(&self, op: OP) -> R
    where
        OP: FnOnce(&ScopeFifo<'scope>) -> R,
    {
        finishing::in_place_scope_fifo(Some(&self.0), op)
    }

    /// [`broadcast`](crate::broadcast) in this pool.
    #[track_caller]
    pub fn broadcast<OP, R>(&self, op: OP) -> Vec<R>
    where
        OP: Fn(BroadcastContext<'_>) -> R + Sync,
        R: Send,
    {
        finishing::broadcast(Some(&self.0), op)
    }

    /// [`spawn`](crate::spawn) in this pool.
    #[track_caller]
    pub fn spawn<OP>(&self, op: OP)
    where
        OP: FnOnce() + Send + 'static,
    {
        finishing::spawn(Some(&self.0), || abort::unless_handled(op));
    }

    /// [`spawn_fifo`](crate::spawn_fifo) in this pool.
    #[track_caller]
    pub fn spawn_fifo<OP>(&self, op: OP)
    where
        OP: FnOnce() + Send + 'static,
    {
        finishing::spawn_fifo(Some(&self.0), || abort::unless_handled(op));
    }

    /// [`spawn_broadcast`](crate::spawn_broadcast) in this pool.
    #[track_caller]
    pub fn spawn_broadcast<OP>(&self, op: OP)
    where
        OP: Fn(BroadcastContext<'_>) + Send + Sync + 'static,
    {
        finishing::spawn_broadcast(Some(&self.0), move |context| {
            abort::unless_handled(|| op(context))
        });
    }

    /// The number of workers.
    #[inline]
    pub fn current_num_threads(&self) -> usize {
        self.0.current_num_threads()
    }

    /// The calling thread's index, if it is a worker of this pool.
    #[inline]
    pub fn current_thread_index(&self) -> Option<usize> {
        self.0.current_thread_index()
    }

    /// Whether the calling thread has closures queued, if it is a worker of this pool.
    #[inline]
    pub fn current_thread_has_pending_tasks(&self) -> Option<bool> {
        self.0.current_thread_has_pending_tasks()
    }

    /// [`yield_now`](crate::yield_now), if the calling thread is a worker of this pool.
    #[inline]
    pub fn yield_now(&self) -> Option<Yield> {
        self.0.yield_now()
    }

    /// [`yield_local`](crate::yield_local), if the calling thread is a worker of this pool.
    #[inline]
    pub fn yield_local(&self) -> Option<Yield> {
        self.0.yield_local()
    }
}

impl fmt::Debug for ThreadPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
