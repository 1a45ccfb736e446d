//! Where running code meets a cancellation.
//!
//! Under a token a worker keeps its gate shut, so every join takes the slow path and looks here.

use super::{current_context, with_context};
use crate::job::{Job, Runner};
use crate::registry::Context;
use crate::sys::unwind;
use std::thread;

/// Whether a fork in `context` cannot simply go ahead, and must pass through [`fork_point`].
#[inline]
pub(crate) fn interrupts_forks(context: &Context) -> bool {
    let flag = context.cancel_flag();
    unwind::CAN_UNWIND && flag.is_some_and(|flag| flag.is_set() || thread::panicking())
}

/// Runs `fork`, or unwinds if the calling code has been cancelled.
///
/// A thread that is unwinding already is in a destructor, and would abort if it unwound again. So its
/// forks run to their end.
#[inline]
pub(crate) fn fork_point<R>(fork: impl FnOnce() -> R) -> R {
    if !interrupts_forks(&current_context()) {
        return fork();
    }
    if !thread::panicking() {
        unwind::cancel();
    }
    uncancellable(fork)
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
