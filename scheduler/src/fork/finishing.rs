//! The forks of the `rayon-core` stand-in. They are this crate's own, except that they keep rayon's
//! promises under a cancelled token: each calls every closure, and none unwinds of its own accord.
//!
//! A `pool` of `None` is the current one.

use super::broadcast::{broadcast_in, spawn_broadcast_in};
use super::join::{FINISH, fork};
use super::scope::scope_on_worker;
use super::scope_base::ScopeBase;
use super::{BroadcastContext, FnContext, Scope, ScopeFifo};
use crate::pool::{ThreadPool, current_registry};
use crate::registry::Registry;
use crate::registry::queue::Order;
use crate::worker::OnCancel::Finish;
use crate::worker::{self, spawn_in};
use std::panic::Location;

#[inline]
fn registry(pool: Option<&ThreadPool>) -> &Registry {
    pool.map_or_else(current_registry, ThreadPool::registry)
}

/// As [`crate::join_context`].
#[inline(always)]
pub fn join_context<RA: Send, RB: Send>(
    first: impl FnOnce(FnContext) -> RA + Send,
    second: impl FnOnce(FnContext) -> RB + Send,
) -> (RA, RB) {
    fork::<FINISH, _, _>(first, second)
}

/// As [`ThreadPool::install`].
#[inline]
#[track_caller]
pub fn install<R: Send>(pool: &ThreadPool, op: impl FnOnce() -> R + Send) -> R {
    worker::install(pool.registry(), Finish, Some(Location::caller()), op)
}

/// As [`crate::scope`].
#[inline]
#[track_caller]
pub fn scope<'scope, R: Send>(op: impl FnOnce(&Scope<'scope>) -> R + Send) -> R {
    scope_on_worker(Finish, op)
}

/// As [`crate::scope_fifo`].
#[inline]
#[track_caller]
pub fn scope_fifo<'scope, R: Send>(op: impl FnOnce(&ScopeFifo<'scope>) -> R + Send) -> R {
    scope_on_worker(Finish, op)
}

/// As [`crate::in_place_scope`].
#[inline]
pub fn in_place_scope<'scope, R>(
    pool: Option<&ThreadPool>,
    op: impl FnOnce(&Scope<'scope>) -> R,
) -> R {
    ScopeBase::run(registry(pool), Finish, op)
}

/// As [`crate::in_place_scope_fifo`].
#[inline]
pub fn in_place_scope_fifo<'scope, R>(
    pool: Option<&ThreadPool>,
    op: impl FnOnce(&ScopeFifo<'scope>) -> R,
) -> R {
    ScopeBase::run(registry(pool), Finish, op)
}

/// As [`crate::broadcast`].
#[track_caller]
pub fn broadcast<R: Send>(
    pool: Option<&ThreadPool>,
    op: impl Fn(BroadcastContext<'_>) -> R + Sync,
) -> Vec<R> {
    broadcast_in(registry(pool), Finish, op)
}

/// As [`crate::spawn`], and `op` runs without the caller's tokens.
#[inline]
#[track_caller]
pub fn spawn(pool: Option<&ThreadPool>, op: impl FnOnce() + Send + 'static) {
    spawn_in(registry(pool), Order::Lifo, Finish, op);
}

/// As [`crate::spawn_fifo`], and `op` runs without the caller's tokens.
#[inline]
#[track_caller]
pub fn spawn_fifo(pool: Option<&ThreadPool>, op: impl FnOnce() + Send + 'static) {
    spawn_in(registry(pool), Order::Fifo, Finish, op);
}

/// As [`crate::spawn_broadcast`], and `op` runs without the caller's tokens.
#[track_caller]
pub fn spawn_broadcast(
    pool: Option<&ThreadPool>,
    op: impl Fn(BroadcastContext<'_>) + Send + Sync + 'static,
) {
    spawn_broadcast_in(registry(pool), Finish, op);
}
