//! Detached closures. No `CancelToken` cancels them, and a panic that no handler receives aborts.

use crate::abort;
use ts_scheduler::BroadcastContext;
use ts_scheduler::stand_in::finishing;

/// Queues a closure, and returns at once.
///
/// A panic in `op` goes to the pool's panic handler. Without one, the process aborts.
#[track_caller]
pub fn spawn<OP>(op: OP)
where
    OP: FnOnce() + Send + 'static,
{
    finishing::spawn(None, || abort::unless_handled(op));
}

/// Like [`spawn`], but closures start oldest first.
///
/// A panic in `op` goes to the pool's panic handler. Without one, the process aborts.
#[track_caller]
pub fn spawn_fifo<OP>(op: OP)
where
    OP: FnOnce() + Send + 'static,
{
    finishing::spawn_fifo(None, || abort::unless_handled(op));
}

/// Like [`broadcast`](crate::broadcast), but returns at once.
///
/// A panic in `op` goes to the pool's panic handler. Without one, the process aborts.
#[track_caller]
pub fn spawn_broadcast<OP>(op: OP)
where
    OP: Fn(BroadcastContext<'_>) + Send + Sync + 'static,
{
    finishing::spawn_broadcast(None, move |context| abort::unless_handled(|| op(context)));
}
