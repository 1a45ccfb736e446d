//! Forks inside a poll.
//!
//! A poll runs under its task's thread-locals, which may hold a tenant or credentials, and under tokio's budget.
//! Unrelated jobs should see neither. So the poll's outermost fork becomes a request of its own. While the worker
//! waits in that fork, it starts no job of another request, unless the pool [stalls](super::hold_back). The fork's
//! closures run without tokio's budget.

use super::hold_back::Stall;
use super::{Local, Worker, with_captured};
use crate::registry::Context;
use crate::sys::tokio::without_budget;
use crate::sys::unwind::Defer;
use std::cell::Cell;
use std::sync::Arc;

#[derive(Default)]
pub(super) struct Polling {
    /// Whether the running code is a poll, outside its forks. The gate is then shut.
    is_on_top: Cell<bool>,
    /// The address of the request of the topmost fork of a poll on this stack.
    request: Cell<Option<usize>>,
    /// Kept from one wait to the next, since some waits are cut short again and again.
    pub(super) stall: Stall,
    /// The context of the last fork of a plain poll, so that the next need not allocate.
    spare: Cell<Context>,
}

fn request_of(context: &Context) -> Option<usize> {
    context.request().map(|request| Arc::as_ptr(request).addr())
}

/// Runs `poll` as a poll, on any thread.
pub(crate) fn as_poll<R>(poll: impl FnOnce() -> R) -> R {
    with_top(true, poll)
}

/// Runs a closure, on any thread and perhaps on top of a poll.
pub(super) fn as_closure(closure: impl FnOnce()) {
    with_top(false, closure);
}

fn with_top<R>(is_poll: bool, body: impl FnOnce() -> R) -> R {
    let Some(worker) = Worker::of_thread() else {
        return body();
    };
    let (state, was_poll) = (&worker.polling, worker.is_in_poll());
    let _restore = Defer(|| state.set_on_top(worker, was_poll));
    state.set_on_top(worker, is_poll);
    body()
}

impl Worker {
    /// Whether the next fork is the outermost of a poll.
    #[inline]
    pub(crate) fn is_in_poll(&self) -> bool {
        self.polling.is_on_top.get()
    }
}

impl Polling {
    #[inline(always)]
    pub(super) fn set_on_top(&self, local: &Local, is_on_top: bool) {
        self.is_on_top.set(is_on_top);
        if is_on_top && local.queues.lanes.is_gate_open() {
            local.shut_gate();
        }
    }

    /// Whether the running code descends from the fork of a poll that lies below it on this stack.
    #[inline]
    pub(super) fn is_in_fork(&self, local: &Local) -> bool {
        (self.request.get()).is_some_and(|own| request_of(&local.lane().context()) == Some(own))
    }

    /// Runs the outermost fork of a poll.
    pub(super) fn fork<R>(&self, local: &Local, fork: impl FnOnce() -> R) -> R {
        let registry = local.registry();
        let may_reuse = local.lane().is_plain() && registry.settings.time_slice.is_none();
        let spare = may_reuse.then(|| self.spare.take());
        let context = (spare.filter(Context::is_last_of_request))
            .unwrap_or_else(|| registry.as_fork_of_poll(&local.lane().context()));
        let outer = self.request.replace(request_of(&context));
        self.stall.restart();
        self.set_on_top(local, false);
        let _restore = Defer(|| {
            self.set_on_top(local, true);
            self.request.set(outer);
            if may_reuse {
                self.spare.set(context.clone());
            }
        });
        let fork = || with_captured(registry, || without_budget(fork));
        local.in_context(context.activate(), fork)
    }
}
