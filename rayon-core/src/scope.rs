//! Scopes and broadcasts, which call every closure even under a cancelled token.

use ts_scheduler::stand_in::finishing;
use ts_scheduler::{BroadcastContext, Scope, ScopeFifo};

/// Calls `op` on a worker with a [`Scope`], and returns when all jobs spawned into that have ended.
#[inline]
#[track_caller]
pub fn scope<'scope, OP, R>(op: OP) -> R
where
    OP: FnOnce(&Scope<'scope>) -> R + Send,
    R: Send,
{
    finishing::scope(op)
}

/// Like [`scope`], but the jobs that one thread spawns start oldest first.
#[inline]
#[track_caller]
pub fn scope_fifo<'scope, OP, R>(op: OP) -> R
where
    OP: FnOnce(&ScopeFifo<'scope>) -> R + Send,
    R: Send,
{
    finishing::scope_fifo(op)
}

/// Like [`scope`], but `op` runs on the calling thread.
#[inline]
pub fn in_place_scope<'scope, OP, R>(op: OP) -> R
where
    OP: FnOnce(&Scope<'scope>) -> R,
{
    finishing::in_place_scope(None, op)
}

/// Like [`scope_fifo`], but `op` runs on the calling thread.
#[inline]
pub fn in_place_scope_fifo<'scope, OP, R>(op: OP) -> R
where
    OP: FnOnce(&ScopeFifo<'scope>) -> R,
{
    finishing::in_place_scope_fifo(None, op)
}

/// Runs `op` on every worker of the current pool, and returns the results by worker index.
#[track_caller]
pub fn broadcast<OP, R>(op: OP) -> Vec<R>
where
    OP: Fn(BroadcastContext<'_>) -> R + Sync,
    R: Send,
{
    finishing::broadcast(None, op)
}
