//! What this workspace's `tsiter` package needs beyond the public API. Not for other use.

use super::in_place_scope;
use super::join::fork_as_guest;
use crate::pool::current_registry;
use crate::worker::{OnCancel, Worker, current_context, fork_point, unwind_if, with_captured};

/// A [`join`](crate::join) whose first closure runs on the calling thread, even outside the pool. If no worker has
/// taken the second closure when the first returns, the caller runs that too. So the caller never waits for a
/// worker to wake or to come free.
pub fn in_place_join(first: &mut dyn FnMut(), second: &mut (dyn FnMut() + Send)) {
    match Worker::current() {
        Some(_) => in_place_scope(|scope| {
            scope.spawn(|_| second());
            first();
        }),
        None => fork_point(OnCancel::Stop, || {
            let registry = current_registry();
            with_captured(registry, || {
                fork_as_guest(registry, OnCancel::Stop, first, second)
            });
        }),
    }
}

/// Gives way and stops where a join would, but forks nothing. Unlike a [`checkpoint`](crate::checkpoint), it starts
/// no job on top of a poll, and ignores cooperative tokens.
#[inline]
pub fn as_if_forking() {
    match Worker::current() {
        Some(worker) => {
            worker.give_way_as_at_fork();
            // A clone of the context would update a count that all of a request's workers share.
            let lane = worker.lane();
            unwind_if(!lane.is_plain() && lane.context().is_cancelled());
        }
        None => unwind_if(current_context().is_cancelled()),
    }
}
