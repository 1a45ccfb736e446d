//! What a fork does besides forking: it is where running code meets a cancellation, and where a
//! [poll](super::polling) is shielded from other jobs.
//!
//! A join comes here only on its slow path. A cancellation and a poll each shut the gate, which forces that path.

use super::{Worker, current_context, with_context};
use crate::job::Start;
use crate::registry::Context;
use crate::sys::unwind;
use std::{mem, thread};

/// What a fork does under a cancelled token. Code that calls rayon has not read our documentation,
/// and its `unsafe` blocks may count on every closure being called.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum OnCancel {
    /// It drops the closures that have not started, and unwinds.
    Stop,
    /// It calls every closure, and unwinds only if one of those does.
    Finish,
}

impl OnCancel {
    /// Without unwinding, no fork can be left early.
    #[inline(always)]
    pub(crate) fn stops(self) -> bool {
        unwind::CAN_UNWIND && self == Self::Stop
    }

    /// For a closure that somebody waits for: gives it back, or drops it and unwinds.
    #[inline(always)]
    pub(crate) fn admit<F>(self, start: Start, closure: F) -> F {
        if self.stops() && start.is_cancelled {
            drop_cancelled(closure);
            unwind::cancel();
        }
        closure
    }
}

/// Drops what a cancellation leaves unused, such as a closure. Its destructors may fork.
#[cold]
#[inline(never)]
pub(crate) fn drop_cancelled<T>(unused: T) {
    uncancellable(|| drop(unused));
}

/// Drops a result that nobody will receive, perhaps because of a cancellation. Its destructor may fork too.
#[inline]
pub(crate) fn discard_result<T>(result: T) {
    #[cold]
    #[inline(never)]
    fn without_tokens(discard: &mut dyn FnMut()) {
        uncancellable(discard);
    }
    if mem::needs_drop::<T>() {
        let mut result = Some(result);
        without_tokens(&mut || unwind::discard(result.take()));
    }
}

/// Whether a fork in `context` cannot simply go ahead, and must pass through [`fork_point`].
#[inline]
pub(crate) fn needs_fork_point(context: &Context, on_cancel: OnCancel) -> bool {
    let has_token = unwind::CAN_UNWIND && context.has_token();
    has_token && (on_cancel.stops() && context.is_cancelled() || thread::panicking())
        || Worker::of_thread().is_some_and(Worker::is_in_poll)
}

/// Runs `fork`, or unwinds if the calling code has been cancelled.
#[inline]
pub(crate) fn fork_point<R>(on_cancel: OnCancel, fork: impl FnOnce() -> R) -> R {
    if needs_fork_point(&current_context(), on_cancel) {
        fork_with_care(on_cancel, fork)
    } else {
        fork()
    }
}

#[cold]
#[inline(never)]
fn fork_with_care<R>(on_cancel: OnCancel, fork: impl FnOnce() -> R) -> R {
    let context = current_context();
    unwind_if(on_cancel.stops() && context.is_cancelled());
    let (mut fork, mut result) = (Some(fork), None);
    let fork = &mut || result = fork.take().map(|fork| fork());
    let mut in_poll_or_not = || match Worker::of_thread().filter(|worker| worker.is_in_poll()) {
        Some(worker) => worker.polling.fork(worker, &mut *fork),
        None => fork(),
    };
    if thread::panicking() && context.has_token() {
        // A second unwind would abort, so a destructor's fork runs to its end, with no other job on top.
        with_context(context.without_tokens().in_new_region(), in_poll_or_not);
    } else {
        in_poll_or_not();
    }
    result.expect("the fork has returned")
}

/// Leaves cancelled code, unless the thread is unwinding already.
#[inline]
pub(crate) fn unwind_if(is_cancelled: bool) {
    if unwind::CAN_UNWIND && is_cancelled && !thread::panicking() {
        unwind::cancel();
    }
}

/// Runs `op` on this thread, out of reach of the [tokens](crate::CancelToken) around the call. That
/// covers all that it forks or spawns. A token whose `run` is called in there still works.
///
/// Use it for work that must not be left half done, such as filling a value that others share:
///
/// ```
/// use std::sync::LazyLock;
/// use ts_scheduler::{CancelToken, join, uncancellable};
///
/// // An unwind out of this closure would poison the value for good.
/// static TABLE: LazyLock<(u32, u32)> = LazyLock::new(|| uncancellable(|| join(|| 1, || 2)));
///
/// let token = CancelToken::new();
/// let outcome = token.run(|| {
///     token.cancel();
///     *TABLE
/// });
/// assert!(outcome.is_err());
/// assert_eq!(*TABLE, (1, 2));
/// ```
#[inline]
pub fn uncancellable<OP, R>(op: OP) -> R
where
    OP: FnOnce() -> R,
{
    let context = current_context();
    match context.has_token() {
        true => with_context(context.without_tokens().activate(), op),
        false => op(),
    }
}
