//! Scopes: any number of jobs that may borrow from the stack.

use super::BroadcastContext;
use super::scope_base::{Pending, ScopeBase, Wrapper};
use crate::pool::{ThreadPool, current_registry};
use crate::registry::queue::Order;
use crate::registry::{Context, PoolRef};
use crate::worker::{OnCancel, Worker, install};
use std::panic::Location;
use std::sync::Arc;

/// Spawns jobs that may borrow for `'scope`. See [`scope`].
#[derive(Debug)]
#[repr(transparent)]
pub struct Scope<'scope>(ScopeBase<'scope>);

/// Spawns jobs that may borrow for `'scope`, and start oldest first. See [`scope_fifo`].
#[derive(Debug)]
#[repr(transparent)]
pub struct ScopeFifo<'scope>(ScopeBase<'scope>);

// SAFETY: it is declared so just above.
unsafe impl<'scope> Wrapper<'scope> for Scope<'scope> {}
// SAFETY: it is declared so just above.
unsafe impl<'scope> Wrapper<'scope> for ScopeFifo<'scope> {}

/// Calls `op` on a worker with a [`Scope`], and returns when all jobs spawned into the scope have ended.
///
/// A worker starts the jobs that it spawned newest first, and thieves take them oldest first. Each
/// job is an allocation, so prefer [`join`](crate::join) where the work splits in two.
///
/// ```
/// let mut squares = [1, 2, 3, 4];
/// ts_scheduler::scope(|scope| {
///     for number in &mut squares {
///         scope.spawn(move |_| *number *= *number);
///     }
/// });
/// assert_eq!(squares, [1, 4, 9, 16]);
/// ```
///
/// # Panics
///
/// Every job runs whatever else panics. The first panic, of `op` or a job, is then passed on.
#[track_caller]
pub fn scope<'scope, OP, R>(op: OP) -> R
where
    OP: FnOnce(&Scope<'scope>) -> R + Send,
    R: Send,
{
    scope_on_worker(OnCancel::Stop, op)
}

/// Like [`scope`], but the jobs that one thread spawns start oldest first.
#[track_caller]
pub fn scope_fifo<'scope, OP, R>(op: OP) -> R
where
    OP: FnOnce(&ScopeFifo<'scope>) -> R + Send,
    R: Send,
{
    scope_on_worker(OnCancel::Stop, op)
}

/// Like [`scope`], but `op` runs on the calling thread, so it need not be `Send`.
pub fn in_place_scope<'scope, OP, R>(op: OP) -> R
where
    OP: FnOnce(&Scope<'scope>) -> R,
{
    ScopeBase::run(current_registry(), OnCancel::Stop, op)
}

/// Like [`scope_fifo`], but `op` runs on the calling thread, so it need not be `Send`.
pub fn in_place_scope_fifo<'scope, OP, R>(op: OP) -> R
where
    OP: FnOnce(&ScopeFifo<'scope>) -> R,
{
    ScopeBase::run(current_registry(), OnCancel::Stop, op)
}

#[inline]
#[track_caller]
pub(super) fn scope_on_worker<'scope, S: Wrapper<'scope>, R: Send>(
    on_cancel: OnCancel,
    op: impl FnOnce(&S) -> R + Send,
) -> R {
    match Worker::current() {
        Some(worker) => ScopeBase::run(worker.registry(), on_cancel, op),
        None => scope_from_outside(on_cancel, op),
    }
}

#[cold]
#[inline(never)]
#[track_caller]
fn scope_from_outside<'scope, S: Wrapper<'scope>, R: Send>(
    on_cancel: OnCancel,
    op: impl FnOnce(&S) -> R + Send,
) -> R {
    let registry = current_registry();
    install(registry, on_cancel, Some(Location::caller()), || {
        ScopeBase::run(registry, on_cancel, op)
    })
}

impl ThreadPool {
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

    /// [`in_place_scope`](crate::in_place_scope), with the jobs in this pool.
    pub fn in_place_scope<'scope, OP, R>(&self, op: OP) -> R
    where
        OP: FnOnce(&Scope<'scope>) -> R,
    {
        ScopeBase::run(self.registry(), OnCancel::Stop, op)
    }

    /// [`in_place_scope_fifo`](crate::in_place_scope_fifo), with the jobs in this pool.
    pub fn in_place_scope_fifo<'scope, OP, R>(&self, op: OP) -> R
    where
        OP: FnOnce(&ScopeFifo<'scope>) -> R,
    {
        ScopeBase::run(self.registry(), OnCancel::Stop, op)
    }
}

impl<'scope> Scope<'scope> {
    /// Counts a future that the caller is about to spawn, and returns its pool and context.
    pub(crate) fn add_future(&self) -> (Arc<PoolRef>, Context, Pending) {
        self.0.add_future()
    }

    /// Queues a job, which gets the scope so that it can spawn more.
    #[track_caller]
    pub fn spawn<BODY>(&self, body: BODY)
    where
        BODY: FnOnce(&Scope<'scope>) + Send + 'scope,
    {
        self.0.spawn(Order::Lifo, body);
    }

    /// Queues a job for every worker, as [`broadcast`](crate::broadcast) does.
    #[track_caller]
    pub fn spawn_broadcast<BODY>(&self, body: BODY)
    where
        BODY: Fn(&Scope<'scope>, BroadcastContext<'_>) + Send + Sync + 'scope,
    {
        self.0.spawn_broadcast(body);
    }
}

impl<'scope> ScopeFifo<'scope> {
    /// Queues a job behind those that this thread has spawned into the scope.
    #[track_caller]
    pub fn spawn_fifo<BODY>(&self, body: BODY)
    where
        BODY: FnOnce(&ScopeFifo<'scope>) + Send + 'scope,
    {
        self.0.spawn(Order::Fifo, body);
    }

    /// Queues a job for every worker, as [`broadcast`](crate::broadcast) does.
    #[track_caller]
    pub fn spawn_broadcast<BODY>(&self, body: BODY)
    where
        BODY: Fn(&ScopeFifo<'scope>, BroadcastContext<'_>) + Send + Sync + 'scope,
    {
        self.0.spawn_broadcast(body);
    }
}
