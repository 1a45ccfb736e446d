//! A worker's own ends of its queues, and what it shows of itself to the pool. This part chooses no job and runs none.

use crate::job::{Job, JobCache, Place};
use crate::policy::{Clock, Policy, Urgency};
use crate::registry::queue::Lane;
use crate::registry::{
    Backlog, Context, Filter, LocalQueues, PoolRef, Registry, Remote, Work, WorkerCounters,
};
use crate::sys::activity::Record;
use crate::sys::time::Time;
use std::cell::{Cell, RefCell};
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

pub(crate) struct Local {
    pub(crate) index: usize,
    pub(crate) pool: Arc<PoolRef>,
    pub(crate) cache: JobCache,
    pub(crate) policy: Policy,
    pub(super) queues: LocalQueues,
    /// How many closures had started when the running one did.
    pub(super) closure_number: Cell<u64>,
    /// How many changes of context lie on this stack.
    pub(super) contexts: Cell<usize>,
    /// Shortcuts into what `pool` keeps alive.
    shared: (NonNull<Registry>, NonNull<Remote>),
    clock: Cell<Clock>,
    is_in_victim_set: Cell<bool>,
    random: RefCell<fastrand::Rng>,
}

/// A job that a worker is about to run.
pub(super) enum Found {
    /// From the lane in use, and so of the current context.
    InLane(Job),
    /// From any other queue, with a context of its own.
    Work(Work, Place),
}

impl Local {
    pub(super) fn new(registry: &Arc<Registry>, index: usize, queues: LocalQueues) -> Self {
        registry.victim_set.insert(index);
        Self {
            index,
            pool: PoolRef::for_worker(registry, index),
            cache: JobCache {
                worker: Some(index),
                ..JobCache::default()
            },
            policy: registry.settings.policy,
            queues,
            closure_number: Cell::new(0),
            contexts: Cell::new(0),
            shared: (
                NonNull::from(&**registry),
                NonNull::from(&registry.remotes[index]),
            ),
            clock: Cell::default(),
            is_in_victim_set: Cell::new(true),
            random: RefCell::new(fastrand::Rng::with_seed(index as u64)),
        }
    }

    #[inline]
    pub(crate) fn registry(&self) -> &Registry {
        // SAFETY: `pool` keeps it alive.
        unsafe { self.shared.0.as_ref() }
    }

    #[inline]
    pub(super) fn remote(&self) -> &Remote {
        // SAFETY: it is in the registry, which `pool` keeps alive.
        unsafe { self.shared.1.as_ref() }
    }

    #[inline]
    pub(crate) fn counters(&self) -> &WorkerCounters {
        &self.remote().counters
    }

    #[inline]
    pub(super) fn activity(&self) -> &Record {
        &self.remote().activity
    }

    /// The lane in use, whose context is that of the running code.
    #[inline]
    pub(crate) fn lane(&self) -> &Lane {
        self.queues.lanes.top()
    }

    /// Whether this is the thread of `use_current_thread`, which runs no main loop.
    #[inline]
    pub(crate) fn is_adopted(&self) -> bool {
        self.remote().is_absent()
    }

    #[inline]
    pub(super) fn random_below(&self, bound: usize) -> usize {
        self.random.borrow_mut().usize(..bound)
    }

    pub(super) fn context(&self) -> Context {
        self.lane().context().clone()
    }

    #[inline]
    pub(super) fn is_alerted(&self) -> bool {
        self.queues.lanes.joins.is_alerted()
    }

    #[inline]
    pub(super) fn has_broadcasts(&self) -> bool {
        self.remote().queues.broadcasts.len() > 0
    }

    /// The urgencies of the closures in the lane in use and of our futures, where there are any.
    pub(super) fn own_urgencies(&self, now: u64) -> (Option<Urgency>, Option<Urgency>) {
        let has_futures = !self.queues.futures.is_empty() || !self.queues.deferred.is_empty();
        let of_lane = (!self.lane().is_empty()).then(|| self.lane().context().urgency(now));
        (of_lane, has_futures.then_some(Urgency::PLAIN))
    }

    /// Identifies the running job on this worker. A closure gets its number back after others have run on top of
    /// it.
    #[inline]
    pub(super) fn running_job(&self) -> u64 {
        match self.remote().is_in_closure() {
            true => self.closure_number.get() * 2,
            false => self.remote().counters.polls.get() * 2 + 1,
        }
    }

    /// Reads the clock, for the stamps of the next pushes. The join list must be empty.
    pub(crate) fn refresh_stamps(&self) {
        let reading = self.registry().stamp_time();
        self.clock.set(self.clock.get().after(reading));
        self.queues.refresh_to(reading);
        let is_machine_time = matches!(self.registry().settings.time, Time::Machine(_));
        self.activity()
            .note_time(is_machine_time.then_some(reading));
    }

    /// The last reading of the clock.
    #[inline]
    pub(super) fn stamp(&self) -> u64 {
        self.clock.get().reading()
    }

    /// The time of that reading, which is later than any before even if the clock is broken.
    #[inline]
    pub(super) fn now(&self) -> u64 {
        self.clock.get().now()
    }

    /// Tells others that we will poll nothing for now, and finds someone else for our futures.
    #[inline]
    pub(super) fn set_in_closure(&self) {
        let (remote, registry) = (self.remote(), self.registry());
        if !remote.is_in_closure() {
            remote.in_closure.store(true, Relaxed);
            self.queues.drop_biases_of_futures();
            if remote.queues.ready_futures() > 0 || registry.queues.has_futures() {
                registry.notify_futures(Backlog::More);
            }
        }
    }

    #[inline]
    pub(super) fn set_polling(&self) {
        // Other threads read this cache line, so it is written only when the value changes.
        if self.remote().is_in_closure() {
            self.remote().in_closure.store(false, Relaxed);
        }
    }

    /// Lets scans skip us, if there is nothing to steal.
    pub(super) fn leave_victim_set(&self) {
        let is_empty = || (self.remote().queues.sources(&Filter::Everything).next()).is_none();
        if self.is_in_victim_set.get() && is_empty() {
            self.is_in_victim_set.set(false);
            self.registry().victim_set.remove(self.index);
        }
    }

    /// Must come between `leave_victim_set` and the next push.
    pub(super) fn enter_victim_set(&self) {
        if !self.is_in_victim_set.replace(true) {
            self.registry().victim_set.insert(self.index);
        }
    }
}
