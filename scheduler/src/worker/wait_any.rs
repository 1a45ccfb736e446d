//! Waiting on any thread: a worker runs jobs, a standby thread is replaced, and others sleep.

use super::buried::{self, BuriedCalls, PollInPlace};
use super::guest::{self, Visit};
use super::{BlockOn, Worker, YieldTo, current_context};
use crate::job::{Latch, WakeLatch, timeout};
use crate::registry::standby::{self, Blocking};
use crate::sys::activity::{Doing, ThreadState, while_doing};
use std::panic::Location;
use std::sync::Arc;
use std::task::Wake;

/// Waits for jobs. A worker keeps running its own pool's closures, which those jobs may need.
pub(crate) fn wait_for(latch: &dyn Latch) {
    if !latch.is_set() {
        wait_with(latch, &|spell| match Worker::of_thread() {
            // A buried future that keeps waking itself must not keep out the jobs.
            Some(worker) if spell.is_set() && !latch.is_set() => _ = worker.run_one(YieldTo::Pool),
            Some(worker) => worker.wait(spell),
            None => standby::wait_for_fork(spell),
        });
    }
}

/// Calls `wait`, and adds the duties of every waiter: to poll buried calls, and to be a guest.
pub(crate) fn wait_with(latch: &dyn Latch, wait: &dyn Fn(&dyn Latch)) {
    let below = BuriedCalls::below();
    in_state(ThreadState::Waiting, None, || {
        wait_above(below.as_deref(), latch, wait)
    });
}

/// Shows a wait in the pool's statistics while it lasts.
#[inline]
pub(crate) fn in_state<R>(
    state: ThreadState,
    location: Option<&'static Location<'static>>,
    wait: impl FnOnce() -> R,
) -> R {
    let is_isolated = current_context().region().is_some();
    while_doing(
        Doing {
            state,
            location,
            is_isolated,
        },
        wait,
    )
}

/// The wait of `block_on` between two polls. It may return before `woken` is set. If the call is
/// buried meanwhile, a wait above it may `poll`.
pub(crate) fn wait_for_wake(
    woken: &Arc<WakeLatch>,
    poll: PollInPlace<'_>,
    blocking: &Blocking<'_>,
    call: &BlockOn,
) {
    // Any poll may have made this thread a worker, by building a pool around it.
    let wait = |latch: &dyn Latch| match Worker::of_thread() {
        Some(worker) => worker.wait_for_wake(latch, Some(call)),
        None => blocking.wait(latch),
    };
    buried::while_blocked(woken, poll, |below| wait_above(below, &**woken, &wait));
}

/// Starts the closure that a `block_on` [owes](Worker::owes_turn) before its first poll.
pub(crate) fn pay_turn(worker: &Worker, woken: &Arc<WakeLatch>, poll: PollInPlace<'_>) {
    woken.wake_by_ref();
    buried::while_blocked(woken, poll, |_| worker.pay_turn());
}

fn wait_above(below: Option<&BuriedCalls>, latch: &dyn Latch, wait: &dyn Fn(&dyn Latch)) {
    match below {
        Some(calls) => calls.poll_until(latch, &|latch| wait_as_guest(latch, wait)),
        None => wait_as_guest(latch, wait),
    }
}

/// Calls `wait`. Inside `isolate` it does so in short spells until `latch` is set, and between them
/// runs the region's jobs that no worker takes.
fn wait_as_guest(latch: &dyn Latch, wait: &dyn Fn(&dyn Latch)) {
    let context = current_context();
    let Some(region) = context.region() else {
        return wait(latch);
    };
    loop {
        match guest::run_neglected_job(region) {
            Visit::RanJob => latch.note_job(),
            Visit::LookAgainIn(spell) => wait(&timeout(latch, spell)),
        }
        if latch.is_set() {
            return;
        }
    }
}
