//! Queueing futures and the closures that nobody waits for, and running those closures, on any thread.

use super::{
    OnCancel, Readied, Worker, carrying_captured, current_context, drop_cancelled, uncancellable,
};
use crate::job::{Job, Runner};
use crate::policy::Priority;
use crate::registry::queue::Order;
use crate::registry::{PoolRef, Registry, Task};
use crate::sys::{activity, unwind};
use std::panic::Location;

impl Worker {
    #[inline]
    pub(crate) fn push_future(&self, task: Task, readied: Readied) {
        if task.context().priority() != Priority::Normal {
            return self.registry().submit_future(task);
        }
        if readied == Readied::Yielded && self.shared_futures().len() > 0 {
            self.turns.yield_to_shared_futures(self);
        }
        self.push_own_future(task, readied);
    }
}

/// Queues a closure that nobody waits for.
#[inline]
#[track_caller]
pub(crate) fn spawn_in(
    registry: &Registry,
    order: Order,
    on_cancel: OnCancel,
    body: impl FnOnce() + Send + 'static,
) {
    let (worker, location) = (Worker::of_pool(registry), Location::caller());
    let job = Job::boxed(worker.map(|w| &w.cache.free_list), move |runner| {
        run_detached(runner, on_cancel, location, body)
    });
    let job = carrying_captured(registry, job);
    match worker {
        Some(worker) => {
            worker.hold_back.note_spawn(worker.running_job());
            worker.push_detached(job, order);
        }
        None => registry.submit_in_order(job, &current_context(), order, None),
    }
}

/// The same for a closure that is a request of its own.
#[track_caller]
pub(crate) fn spawn_request_in(registry: &Registry, body: impl FnOnce() + Send + 'static) {
    if registry.settings.time_slice.is_none() {
        return spawn_in(registry, Order::FifoWithinBatch, OnCancel::Stop, body);
    }
    Worker::of_pool(registry).inspect(|worker| worker.hold_back.note_spawn(worker.running_job()));
    let location = Location::caller();
    let job = Job::boxed(None, move |runner| {
        run_detached(runner, OnCancel::Stop, location, body)
    });
    let job = carrying_captured(registry, job);
    registry.submit(job, &registry.as_new_request(current_context()));
}

/// Runs a detached closure. Under `OnCancel::Finish` it runs without the tokens, since no `CancelToken::run` is on
/// this stack to catch its unwind.
///
/// The job holds no reference to its pool: wherever the job runs, its pool is the current one.
#[inline]
pub(crate) fn run_detached(
    runner: Runner<'_>,
    on_cancel: OnCancel,
    location: &'static Location<'static>,
    body: impl FnOnce(),
) {
    activity::set_location(location);
    runner.cache.count.flush();
    let run_or_drop = || match on_cancel {
        OnCancel::Finish => uncancellable(body),
        OnCancel::Stop if runner.is_cancelled => drop_cancelled(body),
        OnCancel::Stop => body(),
    };
    if let Err(payload) = unwind::catch(run_or_drop) {
        let pool = PoolRef::entered().unwrap_or_else(|| &Worker::running().pool);
        pool.registry.settings.report_panic(payload);
    }
}
