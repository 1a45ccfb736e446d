//! tokio's cooperative budget for our polls: after 128 operations its channels and sockets yield.
//!
//! tokio has no public way to grant a budget. But `poll_proceed` returns a guard which, if dropped unused, puts the
//! budget back to what it was. So we keep a guard that was made when the budget was full. Before each poll we drop
//! it to refill the budget, and at once make the next guard.

use std::cell::Cell;
use std::future::poll_fn;
use std::mem::ManuallyDrop;
use std::pin::pin;
use std::task::{Context, Poll, Waker};
use tokio::runtime::Builder;
use tokio::task::coop::{RestoreOnPending, poll_proceed, unconstrained};

thread_local! {
    /// Never dropped at the thread's exit, which would leave a budget that nobody refills.
    static REFILL: Cell<Option<ManuallyDrop<RestoreOnPending>>> = const { Cell::new(None) };
}

/// Gives this thread's polls a budget from now on. It must not be inside a runtime's `block_on`.
pub(crate) fn grant_budgets() {
    // Only a runtime makes a full budget. This one has no thread and no driver.
    if let Ok(runtime) = Builder::new_current_thread().build() {
        let refill = runtime.block_on(poll_fn(poll_proceed));
        REFILL.set(Some(ManuallyDrop::new(refill)));
    }
}

/// Runs one poll with a full budget, on a thread that grants them.
#[inline(always)]
pub(crate) fn with_budget<R>(poll: impl FnOnce() -> R) -> R {
    match REFILL.take() {
        None => poll(),
        Some(refill) => refilled(refill, poll),
    }
}

#[inline(never)]
fn refilled<R>(refill: ManuallyDrop<RestoreOnPending>, poll: impl FnOnce() -> R) -> R {
    without_budget(|| {
        drop(ManuallyDrop::into_inner(refill));
        if let Poll::Ready(next) = poll_proceed(&mut Context::from_waker(Waker::noop())) {
            REFILL.set(Some(ManuallyDrop::new(next)));
        }
        poll()
    })
}

/// Runs `body` with no limit, and then puts the caller's budget back.
#[inline]
pub(crate) fn without_budget<R>(body: impl FnOnce() -> R) -> R {
    let mut body = Some(body);
    let once = poll_fn(|_| {
        body.take()
            .map_or(Poll::Pending, |body| Poll::Ready(body()))
    });
    match pin!(unconstrained(once)).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(result) => result,
        Poll::Pending => unreachable!("the first poll runs the body"),
    }
}
