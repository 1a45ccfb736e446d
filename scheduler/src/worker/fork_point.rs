//! What a fork does besides forking: it is where running code meets a cancellation.
//!
//! Under a token a worker keeps its gate shut, so every join takes the slow path and looks here.

use super::{Worker, current_context, with_context};
use crate::job::{Job, Runner};
use crate::registry::Context;
use crate::sys::unwind;
use std::thread;

/// Whether a fork in `context` cannot simply go ahead, and must pass through [`fork_point`].
#[inline]
pub(crate) fn needs_fork_point(context: &Context) -> bool {
    let flag = context.cancel_flag().filter(|_| unwind::CAN_UNWIND);
    flag.is_some_and(|flag| flag.is_set() || thread::panicking())
        || cfg!(feature = "tokio") && Worker::of_thread().is_some_and(Worker::is_in_tokio_task)
}

/// Runs `fork`, or unwinds if the calling code has been cancelled.
#[inline]
pub(crate) fn fork_point<R>(fork: impl FnOnce() -> R) -> R {
    if needs_fork_point(&current_context()) {
        fork_isolated(fork)
    } else {
        fork()
    }
}

/// For a fork in one of tokio's tasks, or in a destructor during an unwind. No unrelated job may run
/// on top of either. And a second unwind would abort, so the destructor's fork runs to its end.
#[cold]
#[inline(never)]
fn fork_isolated<R>(fork: impl FnOnce() -> R) -> R {
    unwind_if_cancelled();
    let mut context = current_context();
    if thread::panicking() {
        context = context.without_cancel_flag();
    }
    with_context(context.in_new_region(), fork)
}

#[inline]
pub(crate) fn unwind_if_cancelled() {
    if unwind::CAN_UNWIND && current_context().is_cancelled() && !thread::panicking() {
        unwind::cancel();
    }
}

/// Runs `body`, and all that it forks, out of reach of the tokens around it.
#[inline(never)]
pub fn uncancellable<R>(body: impl FnOnce() -> R) -> R {
    let context = current_context();
    match context.cancel_flag() {
        None => body(),
        Some(_) => with_context(context.without_cancel_flag().activate(), body),
    }
}

/// Runs a job of the current context, or has it drop its closure if that has been cancelled.
pub(super) fn run_or_drop(job: Job, runner: Runner<'_>) {
    let is_cancelled = current_context().is_cancelled();
    let run = || {
        job.run(Runner {
            is_cancelled,
            ..runner
        })
    };
    if is_cancelled && unwind::CAN_UNWIND {
        // The destructors of what the closure holds may fork.
        uncancellable(run);
    } else {
        run();
    }
}
