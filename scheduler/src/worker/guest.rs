//! Guests: an isolated call can finish without any worker.
//!
//! The caller of `isolate` may hold a lock that every worker is blocked on. So if no worker takes a job of the
//! caller's region within a *grace* period, the caller runs that job itself, as a *guest* of the pool. A guest has
//! no index and no lane. What it forks goes to the pool's inbox, where a worker that comes free finds it.

use super::inherit::run_inheriting;
use super::polling::as_closure;
use super::{Worker, buried, current_context, enter_pool, with_context};
use crate::job::{Job, JobCache, Place, Ran, Runner};
use crate::policy::times::{MOMENT, PATIENCE, STALL, duration};
use crate::registry::queue::Pick;
use crate::registry::{Context, Filter, PoolRef, Region, Registry, Remote};
use crate::sys::activity::{Doing, ThreadState, while_doing};
use crate::sys::stack;
use crate::sys::tokio::without_budget;
use crate::sys::unwind::abort_on_unwind;
use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{iter, ptr};

/// How long a job waits while no worker takes any from the inbox. A worker that is in one long job
/// cannot be told from one that is stuck.
const GRACE: Duration = duration(PATIENCE);
/// After a pool has let the grace pass, the next calls wait only this long...
const SHORT_GRACE: Duration = duration(MOMENT);
/// ...for this much time, so that a loop of isolated calls spends little of it in graces.
const UNRESPONSIVE_FOR: Duration = duration(STALL);
/// The grace while a worker's thread may still be waiting for its first turn on a core.
const STARTUP_GRACE: Duration = duration(2 * STALL);

/// The pools whose jobs a thread is running as a guest, innermost first.
struct Hosts {
    registry: *const Registry,
    outer: *const Hosts,
}

thread_local! {
    static HOSTS: Cell<*const Hosts> = const { Cell::new(ptr::null()) };
}

pub(super) enum Visit {
    RanJob,
    LookAgainIn(Duration),
}

/// Whether the thread is somewhere within a job of this pool that it runs as a guest.
pub(crate) fn is_guest_in(registry: &Registry) -> bool {
    // SAFETY: each link is set only while the frame of `run` that owns it is on this stack.
    let follow = |link: *const Hosts| unsafe { link.as_ref() };
    iter::successors(follow(HOSTS.get()), |hosts| follow(hosts.outer))
        .any(|hosts| ptr::eq(hosts.registry, registry))
}

/// Whether the thread is a guest in this pool, and has not entered another since.
pub(super) fn is_current_host(registry: &Registry) -> bool {
    PoolRef::entered().is_some_and(|pool| ptr::eq(&*pool.registry, registry))
        && is_guest_in(registry)
}

/// A guest's fork, which takes several times the stack that a worker's does.
#[cold]
pub(super) fn run_fork<R>(fork: impl FnOnce() -> R) -> R {
    let mut result = None;
    stack::with_room(|| result = Some(fork()));
    result.expect("it has returned")
}

/// A guest's yield, which runs a job of its region. `None` if the thread is no guest in `registry`.
pub(crate) fn yield_as_guest(registry: &Registry) -> Option<Ran> {
    let context = current_context();
    let region = context.region().filter(|_| is_guest_in(registry))?;
    let run = || match run_neglected_job(region) {
        Visit::RanJob => Ran::Job,
        Visit::LookAgainIn(_) => Ran::Nothing,
    };
    Some(buried::while_yielding(run))
}

/// Runs a job of `region` that has waited too long in another pool's inbox, if there is one.
pub(super) fn run_neglected_job(region: &Arc<Region>) -> Visit {
    let (filter, mut soonest) = (&Filter::Region(Arc::clone(region)), GRACE);
    for registry in &region.pools() {
        if Worker::of_pool(registry).is_some() || registry.is_from_parent_process() {
            continue;
        }
        let left = grace_left(registry, filter);
        // Active first, or the pool could finish between our taking the job and our running it.
        let take_and_run = || {
            let job = registry.queues.inbox.pop(filter, Pick::Newest);
            job.map(|(job, context)| run(registry, job, &context))
        };
        if left.is_zero() && registry.while_active(take_and_run).is_some() {
            return Visit::RanJob;
        }
        soonest = soonest.min(left);
    }
    Visit::LookAgainIn(soonest)
}

fn grace_left(registry: &Registry, filter: &Filter) -> Duration {
    let Some(queued) = registry.queues.inbox.stamp(filter) else {
        return GRACE;
    };
    if is_guest_in(registry) {
        return Duration::ZERO;
    }
    let (now, served) = (registry.real_time(), registry.inbox_served.load(Relaxed));
    let found_stuck = registry.found_stuck.load(Relaxed);
    let since = |time: u64| Duration::from_nanos(now.abs_diff(time));
    let is_unresponsive = served < found_stuck && since(found_stuck) < UNRESPONSIVE_FOR;
    let grace = match is_unresponsive {
        true => SHORT_GRACE,
        false if registry.remotes.iter().any(Remote::is_starting) => STARTUP_GRACE,
        false => GRACE,
    };
    let left = grace.saturating_sub(since(queued.max(served)));
    if left.is_zero() && registry.sleep.has_free_worker() {
        // A worker has been woken for the job, and is only waiting for a core.
        return GRACE;
    }
    if left.is_zero() && !is_unresponsive {
        registry.found_stuck.store(now, Relaxed);
    }
    left
}

fn run(registry: &Arc<Registry>, job: Job, context: &Context) {
    let (pool, cache) = (PoolRef::for_outsiders(registry), &JobCache::default());
    let runner = Runner {
        cache,
        place: Place::OtherThread,
        is_cancelled: context.is_cancelled(),
    };
    let stack_size = registry.largest_stack.load(Relaxed);
    let run_job = || without_budget(|| run_inheriting(job, runner, context.inherited()));
    let run = || stack::with_room_for(stack_size, registry.settings.segments, run_job);
    let run = || while_doing(Doing::new(ThreadState::RunningClosure), || as_closure(run));
    let hosts = Hosts {
        registry: Arc::as_ptr(registry),
        outer: HOSTS.get(),
    };
    abort_on_unwind(|| {
        HOSTS.set(&hosts);
        with_context(context.activate(), || enter_pool(&pool, run));
        HOSTS.set(hosts.outer);
        cache.count.flush();
    });
}
