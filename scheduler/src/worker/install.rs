//! Getting onto a pool's worker from any thread.

use super::{
    OnCancel, Worker, current_context, fork_point, guest, in_state, wait_for, with_captured,
};
use crate::job::{Deadline, Frame, Latch, Reclaimed, StackJob};
use crate::policy::times::{LONG_TICK, duration};
use crate::registry::Registry;
use crate::sys::activity::{self, ThreadState};
use crate::sys::unwind::{self, abort_on_unwind};
use std::panic::Location;
use std::ptr::{self, NonNull};
use std::time::{Duration, Instant};
use tscore::time::HAS_CLOCK;

/// How often a caller under a token looks whether its queued job has been cancelled.
const CANCEL_CHECK: Duration = duration(LONG_TICK);

/// Runs `body` on a worker of `registry`, or on a guest. `location` is that of the user's call, if it is known.
#[inline]
pub(crate) fn install<R: Send>(
    registry: &Registry,
    on_cancel: OnCancel,
    location: Option<&'static Location<'static>>,
    body: impl FnOnce() -> R + Send,
) -> R {
    let run = || match Worker::of_pool(registry) {
        Some(worker) => worker.activity().at(location, || worker.in_own_pool(body)),
        None if guest::is_current_host(registry) => guest::run_fork(body),
        None => install_from_outside(registry, on_cancel, location, body),
    };
    fork_point(on_cancel, || with_captured(registry, run))
}

#[inline(never)]
fn install_from_outside<R: Send>(
    registry: &Registry,
    on_cancel: OnCancel,
    location: Option<&'static Location<'static>>,
    body: impl FnOnce() -> R + Send,
) -> R {
    let run = move |start| {
        location.into_iter().for_each(activity::set_location);
        on_cancel.admit(start, body)()
    };
    let job = StackJob::new(run, ptr::null_mut());
    // SAFETY: the job stays in place during the call, after which it has run or is ours again.
    unsafe {
        let wait = || submit_and_wait(registry, on_cancel, job.frame());
        if abort_on_unwind(|| in_state(ThreadState::Waiting, location, wait)) == Reclaimed::Outcome
        {
            return unwind::resume(job.take_outcome());
        }
        let _dropped_by_the_unwind = job.take_body();
        unwind::cancel()
    }
}

/// A job that is cancelled in the queue is taken back, so that the caller need not wait for a busy pool.
///
/// # Safety
///
/// As for [`Frame::into_job`].
unsafe fn submit_and_wait(
    registry: &Registry,
    on_cancel: OnCancel,
    frame: NonNull<Frame>,
) -> Reclaimed {
    let context = current_context();
    // SAFETY: the caller's promise.
    let latch = unsafe {
        registry.submit(Frame::into_job(frame), &context);
        Frame::latch(frame)
    };
    let is_queued = || latch.thief().is_none() && !latch.is_set();
    // An isolated caller need not withdraw the job: as a guest it takes the job itself, and drops the closure.
    let is_cancellable = on_cancel.stops() && context.cancel_flag().is_some();
    let may_withdraw = HAS_CLOCK && is_cancellable && context.region().is_none();
    while may_withdraw && is_queued() {
        if context.is_cancelled()
            && registry
                .queues
                .inbox
                .remove(frame.as_ptr().cast())
                .is_some()
        {
            latch.done().forget_waiter();
            return Reclaimed::Closure;
        }
        wait_for(&Deadline(latch.done(), Instant::now() + CANCEL_CHECK));
    }
    wait_for(latch.done());
    Reclaimed::Outcome
}
