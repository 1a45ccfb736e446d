//! Detached closures, whose unhandled panics abort.

use crate::abort;
use ts_scheduler::BroadcastContext;

/// Queues a closure, and returns at once.
///
/// A panic in `op` goes to the pool's panic handler. Without one, the process aborts.
pub fn spawn<OP>(op: OP)
where
    OP: FnOnce() + Send + 'static,
{
    ts_scheduler::spawn(|| abort::unless_handled(op));
}

/// Like [`spawn`], but closures start oldest first.
///
/// A panic in `op` goes to the pool's panic handler. Without one, the process aborts.
pub fn spawn_fifo<OP>(op: OP)
where
    OP: FnOnce() + Send + 'static,
{
    ts_scheduler::spawn_fifo(|| abort::unless_handled(op));
}

/// Like [`broadcast`](crate::broadcast), but returns at once.
///
/// A panic in `op` goes to the pool's panic handler. Without one, the process aborts.
pub fn spawn_broadcast<OP>(op: OP)
where
    OP: Fn(BroadcastContext<'_>) + Send + Sync + 'static,
{
    ts_scheduler::spawn_broadcast(move |context| abort::unless_handled(|| op(context)));
}
