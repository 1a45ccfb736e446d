//! Putting the values of [`inherit`](crate::ThreadPoolBuilder::inherit) into the context, on any thread.
//!
//! A fork finds them there, and the thread that takes it enters them. Work that nobody waits for carries its own, so
//! it can stay in its spawner's lane, and in the order that rayon documents.

use super::{current_context, with_context};
use crate::job::{Job, Runner};
use crate::registry::{Inherited, Registry};

/// Has the forks of `body` inherit what `registry` captures now.
#[inline]
pub(crate) fn with_captured<R>(registry: &Registry, body: impl FnOnce() -> R) -> R {
    match registry.settings.captures.capture() {
        Some(values) => passing_on(&values, body),
        None => body(),
    }
}

/// Runs work that has brought its own `values`.
#[inline]
pub(crate) fn with_own<R>(values: Option<Inherited>, work: impl FnOnce() -> R) -> R {
    match values {
        Some(values) => passing_on(&values, || values.enter(work)),
        None => work(),
    }
}

/// Lets a job that nobody waits for carry what `registry` captures now.
#[inline]
pub(crate) fn carrying_captured(registry: &Registry, job: Job) -> Job {
    match registry.settings.captures.capture() {
        Some(values) => carrying(values, job),
        None => job,
    }
}

/// Runs a job with the `values` of its context.
#[inline]
pub(super) fn run_inheriting(job: Job, runner: Runner<'_>, values: Option<Inherited>) {
    match values {
        Some(values) => values.enter(|| job.run(runner)),
        None => job.run(runner),
    }
}

#[cold]
fn carrying(values: Inherited, job: Job) -> Job {
    Job::boxed(None, |runner| with_own(Some(values), || job.run(runner)))
}

#[cold]
#[inline(never)]
fn passing_on<R>(values: &Inherited, body: impl FnOnce() -> R) -> R {
    with_context(current_context().with_inherited(values).activate(), body)
}
