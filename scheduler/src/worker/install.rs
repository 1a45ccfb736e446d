//! What any thread can do with a pool: have it run a closure, and wait for it.

use super::guest::{self, Visit};
use super::{Worker, current_context, fork_point};
use crate::job::{Frame, Job, Latch, Runner, StackJob, Timeout};
use crate::registry::queue::Order;
use crate::registry::{Handle, Registry, standby};
use crate::sys::unwind::{self, abort_on_unwind};
use std::ptr;

/// Runs `body` on a worker of `registry`, or on a guest.
#[inline]
pub(crate) fn install<R: Send>(registry: &Registry, body: impl FnOnce() -> R + Send) -> R {
    fork_point(|| match Worker::of_pool(registry) {
        Some(worker) => worker.in_own_pool(body),
        None if guest::is_current_host(registry) => body(),
        None => install_from_outside(registry, body),
    })
}

#[inline(never)]
fn install_from_outside<R: Send>(registry: &Registry, body: impl FnOnce() -> R + Send) -> R {
    let job = StackJob::new(|_| body(), ptr::null_mut());
    // SAFETY: nothing leaves this frame until the latch is set, and then the outcome is there.
    unwind::resume(unsafe {
        abort_on_unwind(|| {
            registry.submit(Frame::into_job(job.frame()), &current_context());
            wait_for(Frame::latch(job.frame()).done());
        });
        job.take_outcome()
    })
}

/// Queues a closure that nobody waits for.
#[inline]
pub(crate) fn spawn_in(registry: &Registry, order: Order, body: impl FnOnce() + Send + 'static) {
    let worker = Worker::of_pool(registry);
    let job = Job::boxed(worker.map(|w| &w.cache.free_list), |runner| {
        run_detached(runner, body)
    });
    match worker {
        Some(worker) => worker.push_detached(job, order),
        None => registry.submit(job, &current_context()),
    }
}

/// The same for a closure that is a request of its own.
pub(crate) fn spawn_request_in(registry: &Registry, body: impl FnOnce() + Send + 'static) {
    if registry.settings.time_slice.is_none() {
        return spawn_in(registry, Order::FifoWithinBatch, body);
    }
    let job = Job::boxed(None, |runner| run_detached(runner, body));
    registry.submit(job, &registry.as_new_request(current_context()));
}

/// A job holds no reference to its pool, since that is the current one wherever it runs.
#[inline]
pub(crate) fn run_detached(runner: Runner<'_>, body: impl FnOnce()) {
    runner.cache.count.flush();
    let run_or_drop = || {
        if runner.is_cancelled {
            drop(body)
        } else {
            body()
        }
    };
    if let Err(payload) = unwind::catch(run_or_drop) {
        let pool = Handle::entered().unwrap_or_else(|| &Worker::running().handle);
        pool.registry.report_panic(payload);
    }
}

/// Waits for jobs. A worker keeps running its own pool's closures, which those jobs may need.
pub(crate) fn wait_for(latch: &dyn Latch) {
    if !latch.is_set() {
        wait_with(latch, &|latch| match Worker::of_thread() {
            Some(worker) => worker.wait(latch),
            None => standby::wait_for_fork(latch),
        });
    }
}

/// Calls `wait`. Inside `isolate` it does so in short spells until `latch` is set, and between them
/// runs the region's jobs that no worker takes.
pub(crate) fn wait_with(latch: &dyn Latch, wait: &dyn Fn(&dyn Latch)) {
    let context = current_context();
    let Some(region) = context.region() else {
        return wait(latch);
    };
    loop {
        if let Visit::LookAgainIn(spell) = guest::run_neglected_job(region) {
            wait(&Timeout::new(latch, spell));
        }
        if latch.is_set() {
            return;
        }
    }
}
