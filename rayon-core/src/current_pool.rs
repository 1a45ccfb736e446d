//! The free functions that act on the current pool, and build the global one if there is none.

use crate::abort;
use crate::environment::size_global_pool;
use ts_scheduler::{BroadcastContext, FnContext, Scope, ScopeFifo};

/// The number of workers in the current pool.
#[inline]
pub fn current_num_threads() -> usize {
    size_global_pool();
    ts_scheduler::current_num_threads()
}

/// Runs both closures, perhaps in parallel.
///
/// See [`ts_scheduler::join`].
#[inline]
pub fn join<A, B, RA, RB>(oper_a: A, oper_b: B) -> (RA, RB)
where
    A: FnOnce() -> RA + Send,
    B: FnOnce() -> RB + Send,
    RA: Send,
    RB: Send,
{
    size_global_pool();
    ts_scheduler::join(oper_a, oper_b)
}

/// Like [`join`], but tells each closure whether it migrated.
///
/// See [`ts_scheduler::join_context`].
#[inline]
pub fn join_context<A, B, RA, RB>(oper_a: A, oper_b: B) -> (RA, RB)
where
    A: FnOnce(FnContext) -> RA + Send,
    B: FnOnce(FnContext) -> RB + Send,
    RA: Send,
    RB: Send,
{
    size_global_pool();
    ts_scheduler::join_context(oper_a, oper_b)
}

/// Runs `op` on a worker, and waits for the jobs that it spawns.
///
/// See [`ts_scheduler::scope`].
pub fn scope<'scope, OP, R>(op: OP) -> R
where
    OP: FnOnce(&Scope<'scope>) -> R + Send,
    R: Send,
{
    size_global_pool();
    ts_scheduler::scope(op)
}

/// Like [`scope`], but jobs start oldest first.
///
/// See [`ts_scheduler::scope_fifo`].
pub fn scope_fifo<'scope, OP, R>(op: OP) -> R
where
    OP: FnOnce(&ScopeFifo<'scope>) -> R + Send,
    R: Send,
{
    size_global_pool();
    ts_scheduler::scope_fifo(op)
}

/// Like [`scope`], but `op` runs on this thread.
///
/// See [`ts_scheduler::in_place_scope`].
pub fn in_place_scope<'scope, OP, R>(op: OP) -> R
where
    OP: FnOnce(&Scope<'scope>) -> R,
{
    size_global_pool();
    ts_scheduler::in_place_scope(op)
}

/// Like [`scope_fifo`], but `op` runs on this thread.
///
/// See [`ts_scheduler::in_place_scope_fifo`].
pub fn in_place_scope_fifo<'scope, OP, R>(op: OP) -> R
where
    OP: FnOnce(&ScopeFifo<'scope>) -> R,
{
    size_global_pool();
    ts_scheduler::in_place_scope_fifo(op)
}

/// Runs `op` on every worker, and returns the results.
///
/// See [`ts_scheduler::broadcast`].
pub fn broadcast<OP, R>(op: OP) -> Vec<R>
where
    OP: Fn(BroadcastContext<'_>) -> R + Sync,
    R: Send,
{
    size_global_pool();
    ts_scheduler::broadcast(op)
}

/// Queues a closure, and returns at once.
///
/// A panic in `op` goes to the pool's panic handler. Without one, the process aborts.
pub fn spawn<OP>(op: OP)
where
    OP: FnOnce() + Send + 'static,
{
    size_global_pool();
    ts_scheduler::spawn(|| abort::unless_handled(op));
}

/// Like [`spawn`], but closures start oldest first.
///
/// A panic in `op` goes to the pool's panic handler. Without one, the process aborts.
pub fn spawn_fifo<OP>(op: OP)
where
    OP: FnOnce() + Send + 'static,
{
    size_global_pool();
    ts_scheduler::spawn_fifo(|| abort::unless_handled(op));
}

/// Like [`broadcast`], but returns at once.
///
/// A panic in `op` goes to the pool's panic handler. Without one, the process aborts.
pub fn spawn_broadcast<OP>(op: OP)
where
    OP: Fn(BroadcastContext<'_>) + Send + Sync + 'static,
{
    size_global_pool();
    ts_scheduler::spawn_broadcast(move |context| abort::unless_handled(|| op(context)));
}
