//! Running two closures, perhaps in parallel.
//!
//! This is the hot path. A join that is not stolen writes a job into its own frame, links that into
//! the thread's join list, and unlinks it again: no allocation, no clock, and under a bias no fence.
//! `registry/queue/join_list.rs` has the protocol.

use crate::job::{Frame, Place, Reclaimed, StackJob, Start};
use crate::pool::{ThreadPool, current_registry};
use crate::registry::Registry;
use crate::registry::queue::{Gate, ListHead};
use crate::sys::unwind::{self, Payload, abort_on_unwind};
use crate::worker::{
    OnCancel, Worker, current_context, discard_result, install, needs_fork_point, wait_for,
};
use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::{panic, thread};
use tscore::hint;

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
/// Both closures always run, unless they are [cancelled](crate::CancelToken). If one panics, so does
/// the join, once both have ended. If both do, the first one's panic is passed on.
#[inline]
pub fn join<A, B, RA, RB>(oper_a: A, oper_b: B) -> (RA, RB)
where
    A: FnOnce() -> RA + Send,
    B: FnOnce() -> RB + Send,
    RA: Send,
    RB: Send,
{
    fork::<STOP, _, _>(|_| oper_a(), |_| oper_b())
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
    fork::<STOP, _, _>(oper_a, oper_b)
}

impl ThreadPool {
    /// [`join`](crate::join) in this pool.
    #[track_caller]
    pub fn join<A, B, RA, RB>(&self, oper_a: A, oper_b: B) -> (RA, RB)
    where
        A: FnOnce() -> RA + Send,
        B: FnOnce() -> RB + Send,
        RA: Send,
        RB: Send,
    {
        self.install(|| join(oper_a, oper_b))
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

    #[inline(always)]
    pub(super) fn at(place: Place) -> Self {
        Self {
            migrated: place == Place::OtherThread,
            not_send: PhantomData,
        }
    }
}

/// [`OnCancel`] as a const generic argument, so that a join's frame need not hold it.
pub(super) const STOP: bool = true;
pub(super) const FINISH: bool = false;

#[inline(always)]
fn on_cancel(stops: bool) -> OnCancel {
    if stops {
        OnCancel::Stop
    } else {
        OnCancel::Finish
    }
}

#[inline(always)]
pub(super) fn fork<const STOPS: bool, RA: Send, RB: Send>(
    first: impl FnOnce(FnContext) -> RA + Send,
    second: impl FnOnce(FnContext) -> RB + Send,
) -> (RA, RB) {
    let first = move |start: Start| first(FnContext::at(start.place));
    let second =
        move |start: Start| on_cancel(STOPS).admit(start, second)(FnContext::at(start.place));
    let job = StackJob::new(second, ListHead::top());
    // SAFETY: every way out of this frame takes the job back or waits for its latch.
    if unsafe { ListHead::link(job.frame()) } == Gate::Stop && publish::<STOPS>() == Gate::Stop {
        // SAFETY: no other thread has seen the job.
        return fork_outside::<STOPS, _, _>(first, unsafe { job.take_body() });
    }
    let a = match unwind::catch(|| first(Start::IN_FRAME)) {
        Ok(a) => a,
        Err(payload) => finish_and_unwind(&job, payload),
    };
    // SAFETY: the joins within `first` have all returned.
    if unsafe { take_back(job.frame()) } == Reclaimed::Closure {
        // SAFETY: it has not run, and no other thread can reach it any more.
        return (a, unsafe { job.take_body() }(Start::IN_FRAME));
    }
    // SAFETY: it has run.
    match unsafe { job.take_outcome() } {
        Ok(b) => (a, b),
        Err(payload) => discard_and_unwind(a, payload),
    }
}

/// # Safety
///
/// `frame` is the newest that this thread has linked and not taken back.
#[inline(always)]
unsafe fn take_back(frame: NonNull<Frame>) -> Reclaimed {
    // SAFETY: the caller's promise.
    unsafe {
        if ListHead::unlink(frame) == Gate::Pass {
            return Reclaimed::Closure;
        }
        hint::cold_path();
        take_back_slowly(frame)
    }
}

// The slow paths are `extern "C"` so that they abort instead of unwinding out of a linked frame,
// and so that a join needs no landing pads for them.

/// Queues the new frame in the lane, or leaves it linked. Returns `Stop` if the thread is not acting as a worker,
/// or if the join must go through `fork_point`. No other thread can then reach the frame.
#[cold]
#[inline(never)]
extern "C" fn publish<const STOPS: bool>() -> Gate {
    if Worker::of_thread().is_some_and(|worker| worker.renew_watch() == Gate::Pass) {
        return Gate::Pass;
    }
    let may_fork = |worker: &&Worker| {
        let is_simple = worker.lane().is_plain() && !worker.is_in_poll();
        is_simple || !needs_fork_point(&worker.lane().context(), on_cancel(STOPS))
    };
    match (Worker::current().filter(may_fork), Worker::of_thread()) {
        (Some(worker), _) => {
            worker.publish_new_join();
            return Gate::Pass;
        }
        (None, Some(worker)) => worker.withdraw_new_join(),
        (None, None) => ListHead::cancel_link(),
    }
    Gate::Stop
}

/// Without heavy fences every join comes through here. So this function does little but fence, and leaves the rare
/// work to `from_lane`.
///
/// # Safety
///
/// `ListHead::unlink` has just stopped at `frame`.
#[inline(never)]
unsafe extern "C" fn take_back_slowly(frame: NonNull<Frame>) -> Reclaimed {
    #[inline(never)]
    unsafe extern "C" fn from_lane(frame: NonNull<Frame>) -> Reclaimed {
        // SAFETY: this is called just below.
        unsafe { Worker::running().finish_join(frame) }
    }
    // SAFETY: the caller's promise.
    unsafe {
        match ListHead::confirm_unlink(frame) {
            Gate::Pass => Reclaimed::Closure,
            Gate::Stop => from_lane(frame),
        }
    }
}

/// Lets the second closure end, and passes on the panic of the first.
#[cold]
#[inline(never)]
fn finish_and_unwind<B, RB>(job: &StackJob<B, RB>, payload: Payload) -> !
where
    B: FnOnce(Start) -> RB + Send,
    RB: Send,
{
    // SAFETY: the joins within the first closure have all been left. The job is then either ours to
    // run, or has run.
    let second = unsafe {
        match take_back(job.frame()) {
            Reclaimed::Closure => unwind::catch(|| job.take_body()(Start::IN_FRAME)),
            Reclaimed::Outcome => job.take_outcome(),
        }
    };
    unwind_after_both(payload, second)
}

#[cold]
#[inline(never)]
fn discard_and_unwind<T>(result: T, payload: Payload) -> ! {
    discard_result(result);
    panic::resume_unwind(payload)
}

/// Passes on the unwind of the first closure, unless only the second's is a real panic.
#[cold]
fn unwind_after_both<T>(first: Payload, second: thread::Result<T>) -> ! {
    match second {
        Err(second) if unwind::is_cancellation(&*first) => panic::resume_unwind(second),
        second => discard_and_unwind(second, first),
    }
}

/// A closure and the place for its result, with the types erased to keep each join's code small.
type Half<'a> = &'a mut (dyn FnMut(Start) + Send);

#[cold]
#[inline(never)]
fn fork_outside<const STOPS: bool, RA: Send, RB: Send>(
    first: impl FnOnce(Start) -> RA + Send,
    second: impl FnOnce(Start) -> RB + Send,
) -> (RA, RB) {
    let (mut first, mut second, mut a, mut b) = (Some(first), Some(second), None, None);
    let ran = unwind::catch(|| {
        move_into_pool::<STOPS>(
            &mut |start| a = first.take().map(|first| first(start)),
            &mut |start| b = second.take().map(|second| second(start)),
        );
    });
    match (ran, a, b) {
        (Ok(()), Some(a), Some(b)) => (a, b),
        (ran, a, b) => discard_and_unwind((a, b), ran.expect_err("only an unwind skips a closure")),
    }
}

fn move_into_pool<const STOPS: bool>(first: Half<'_>, second: Half<'_>) {
    let (registry, caller) = (current_registry(), thread::current().id());
    let start = || Start {
        place: match thread::current().id() == caller {
            true => Place::SameThread,
            false => Place::OtherThread,
        },
        // The fork below checks for cancellation.
        is_cancelled: false,
    };
    let first: Plain<'_> = &mut || first(start());
    let second: Plain<'_> = &mut || second(start());
    install(registry, on_cancel(STOPS), None, || {
        match Worker::current() {
            Some(_) => _ = fork::<STOPS, _, _>(|_| first(), |_| second()),
            None => fork_as_guest(registry, on_cancel(STOPS), first, second),
        }
    });
}

type Plain<'a> = &'a mut (dyn FnMut() + Send);

/// A guest has no lane, so its second closure goes through the pool's inbox.
pub(super) fn fork_as_guest(
    registry: &Registry,
    on_cancel: OnCancel,
    first: &mut dyn FnMut(),
    second: Plain<'_>,
) {
    let job = StackJob::new(
        move |start| on_cancel.admit(start, second)(),
        ptr::null_mut(),
    );
    // SAFETY: nothing leaves this frame until the job is ours again, or its latch is set and the
    // outcome is there.
    let (a, b) = abort_on_unwind(|| unsafe {
        registry.submit_removable(Frame::into_job(job.frame()), &current_context());
        let a = unwind::catch(first);
        // Taking the job back by its address is far cheaper than waiting, which looks at every region's jobs.
        if registry
            .queues
            .inbox
            .remove(job.frame().as_ptr().cast())
            .is_some()
        {
            let start = Start {
                is_cancelled: current_context().is_cancelled(),
                ..Start::IN_FRAME
            };
            return (a, unwind::catch(|| job.take_body()(start)));
        }
        wait_for(Frame::latch(job.frame()).done());
        (a, job.take_outcome())
    });
    match a {
        Ok(()) => unwind::resume(b),
        Err(payload) => unwind_after_both(payload, b),
    }
}
