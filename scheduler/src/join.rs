//! Running two closures, perhaps in parallel.
//!
//! This is the hot path. A join that is not stolen writes a job into its own frame, pushes it, and
//! pops it again: no allocation, no clock, and while the lane is biased no fence.

use crate::current_pool::with_current_pool;
use crate::install::install;
use crate::job::StackJob;
use crate::lane::Lane;
use crate::latch::Latch;
use crate::unwind::{self, Payload, abort_on_unwind};
use crate::worker::{Worker, current_lane};
use std::marker::PhantomData;
use std::panic;
use tsdeque::work::Pushed;

/// Runs both closures and returns both results. An idle worker may take the second while this
/// thread runs the first, even if the first blocks.
///
/// On a thread outside any pool, the call moves into the global pool and blocks until it is done.
/// While a worker waits for a stolen closure it runs others, so do not hold a lock across a join
/// unless within [`isolate`](crate::isolate).
///
/// ```
/// fn sum(numbers: &[u64]) -> u64 {
///     if numbers.len() <= 100 {
///         return numbers.iter().sum();
///     }
///     let (front, back) = numbers.split_at(numbers.len() / 2);
///     let (a, b) = ts_scheduler::join(|| sum(front), || sum(back));
///     a + b
/// }
///
/// assert_eq!(sum(&Vec::from_iter(1..=1000)), 500_500);
/// ```
///
/// # Panics
///
/// Both closures always run. If one panics, so does the join, once both have ended. If both do,
/// the first one's panic is passed on.
#[inline]
pub fn join<A, B, RA, RB>(oper_a: A, oper_b: B) -> (RA, RB)
where
    A: FnOnce() -> RA + Send,
    B: FnOnce() -> RB + Send,
    RA: Send,
    RB: Send,
{
    match current_lane() {
        Some(lane) => fork(lane, oper_a, |_| oper_b()),
        None => from_outside(|lane, _| fork(lane, oper_a, |_| oper_b())),
    }
}

/// Like [`join`], but tells each closure whether it [migrated](FnContext::migrated).
#[inline]
pub fn join_context<A, B, RA, RB>(oper_a: A, oper_b: B) -> (RA, RB)
where
    A: FnOnce(FnContext) -> RA + Send,
    B: FnOnce(FnContext) -> RB + Send,
    RA: Send,
    RB: Send,
{
    let at = |migrated| FnContext {
        migrated,
        not_send: PhantomData,
    };
    match current_lane() {
        Some(lane) => fork(lane, || oper_a(at(false)), |stolen| oper_b(at(stolen))),
        None => from_outside(|lane, moved| {
            fork(
                lane,
                || oper_a(at(moved)),
                |stolen| oper_b(at(moved || stolen)),
            )
        }),
    }
}

/// Where a closure of [`join_context`] is running.
#[derive(Debug)]
pub struct FnContext {
    migrated: bool,
    not_send: PhantomData<*mut ()>,
}

impl FnContext {
    /// Whether this is another thread than the one that called [`join_context`].
    #[inline]
    pub fn migrated(&self) -> bool {
        self.migrated
    }
}

/// `second` is told whether it was stolen.
#[inline(always)]
fn fork<RA, RB: Send>(
    lane: &Lane,
    first: impl FnOnce() -> RA,
    second: impl FnOnce(bool) -> RB + Send,
) -> (RA, RB) {
    let job = StackJob::new(second);
    // SAFETY: every way out of this frame takes the job back or waits for its latch.
    let queued = unsafe { job.as_job() };
    // Growing the ring may run any crate's deferred destructor, when the job is already out.
    if abort_on_unwind(|| lane.jobs.push(queued)) == Pushed::Fenced {
        announce();
    }
    let a = match unwind::catch(first) {
        Ok(a) => a,
        Err(payload) => abandon(&job, payload),
    };
    if let Some(taken_back) = lane.jobs.pop_exact(job.word()) {
        // SAFETY: it has our job's word.
        return (a, unsafe { job.take_body(taken_back) }(false));
    }
    finish(&job.latch);
    // SAFETY: the latch is set.
    match unsafe { job.take_outcome() } {
        Ok(b) => (a, b),
        Err(payload) => {
            unwind::discard(a);
            panic::resume_unwind(payload)
        }
    }
}

/// Moves into the current pool. `body` is told whether that meant changing threads.
#[cold]
#[inline(never)]
fn from_outside<R: Send>(body: impl FnOnce(&Lane, bool) -> R + Send) -> R {
    with_current_pool(|pool| {
        install(&pool.registry, |moved| {
            body(Worker::running().lane(), moved)
        })
    })
}

#[cold]
#[inline(never)]
fn announce() {
    abort_on_unwind(|| Worker::running().announce_fork());
}

/// Waits for a second closure that was stolen, or lies under jobs that the first gave to a scope.
#[cold]
#[inline(never)]
fn finish(latch: &Latch) {
    abort_on_unwind(|| Worker::running().finish_forks(latch, None));
}

/// Lets the second closure end, and passes on the panic of the first.
#[cold]
#[inline(never)]
fn abandon<B: FnOnce(bool) -> RB + Send, RB: Send>(job: &StackJob<B, RB>, payload: Payload) -> ! {
    finish(&job.latch);
    // SAFETY: the latch is set, and the join will not take the outcome.
    unwind::discard(unsafe { job.take_outcome() });
    panic::resume_unwind(payload)
}
