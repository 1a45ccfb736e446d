//! The [`Registry`]: all that the threads of one pool share.
//!
//! | part | in |
//! | --- | --- |
//! | the queues, and what other threads see of a worker | [`queue`], [`remote`], [`worker_set`] |
//! | getting a job to a thread | [`submit`], [`handoff`], [`sleep`], [`standby`], [`tokio`] |
//! | what a job or a future carries | [`context`], [`region`], [`cancel`], [`inherit`], [`task`], [`pool_ref`] |
//! | priorities and the time slice | [`urgency`], [`alert`] |
//! | shutting down | [`owned_tasks`], [`termination`] |
//! | what the builder chose, and what `stats()` reports | [`settings`], [`stats`] |
//!
//! Which job a worker takes next is decided in `policy`, which `worker` asks.

mod alert;
mod cancel;
mod context;
pub(crate) mod handoff;
mod inherit;
mod owned_tasks;
mod pool_ref;
pub(crate) mod queue;
mod region;
mod remote;
mod settings;
pub(crate) mod sleep;
pub(crate) mod standby;
mod stats;
mod submit;
mod task;
pub(crate) mod termination;
pub(crate) mod tokio;
mod urgency;
mod worker_set;

pub(crate) use alert::Outlook;
pub(crate) use cancel::CancelFlag;
pub(crate) use context::{ActiveContext, Context, StopsAt};
pub(crate) use inherit::{Captures, Inherited};
pub(crate) use owned_tasks::{OwnedKey, OwnedTasks, Watch};
pub(crate) use pool_ref::PoolRef;
pub(crate) use queue::{Filter, LocalQueues, Source, Work};
pub(crate) use region::Region;
pub(crate) use remote::Remote;
pub(crate) use settings::{Fences, Handler, Settings};
pub(crate) use stats::WorkerCounters;
pub use stats::{Counters, Stats, ThreadKind, ThreadStats};
pub(crate) use submit::Backlog;
pub(crate) use task::{Task, TaskHeader};
pub(crate) use urgency::Request;

use crate::job::{CountLatch, Job};
use crate::sys::affinity::CpuMask;
use crate::sys::trace::Trace;
use crate::sys::unwind::Defer;
use crate::sys::{process_fork, stack};
use crossbeam_utils::CachePadded;
use handoff::HandoffSlot;
use queue::SharedQueues;
use sleep::Sleep;
use standby::Standby;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, Weak};
use termination::{Departure, Termination};
use tscore::time::TimeSource;
use urgency::Urgencies;
use worker_set::WorkerSet;

/// The workers that share a hand-off slot: enough that one is often searching, and few enough that
/// no slot's cache line travels around a large machine.
const WORKERS_PER_SLOT: usize = 8;

/// Keeps a pool from finishing.
pub(crate) struct Admission<'a>(&'a Registry);

impl Drop for Admission<'_> {
    fn drop(&mut self) {
        self.0.remove_active();
    }
}

pub(crate) struct Registry {
    pub(crate) settings: Settings,
    /// By worker index.
    pub(crate) remotes: Box<[Remote]>,
    /// The workers whose queues may hold a job, so that scans skip the idle ones. A worker enters the set before it
    /// pushes, so the fence after that push also makes its membership visible.
    pub(crate) victim_set: WorkerSet,
    pub(crate) queues: SharedQueues,
    pub(crate) sleep: Sleep,
    pub(crate) standby: Standby,
    pub(crate) urgencies: Urgencies,
    pub(crate) termination: CachePadded<Termination>,
    /// Counts the workers whose loops have not ended.
    pub(crate) running_workers: CountLatch,
    pub(crate) trace: Trace,
    pub(crate) others: stats::OtherThreads,
    /// The CPUs that the building thread could use.
    pub(crate) cpus: CpuMask,
    /// When a worker last took a closure from the inbox. While workers keep doing so, the pool is only busy and
    /// needs no guests.
    pub(crate) inbox_served: AtomicU64,
    /// When a guest last waited in vain for a worker. Until a worker serves the inbox, later guests wait only
    /// briefly.
    pub(crate) found_stuck: AtomicU64,
    /// The size of the largest stack that a worker has, which a guest gets too.
    pub(crate) largest_stack: AtomicUsize,
    pub(crate) tokio: tokio::Tokio,
    handoff_slots: Box<[CachePadded<HandoffSlot<Job, Task>>]>,
    /// One for each worker's spawns, and a last one for everyone else's.
    owned_tasks: Box<[CachePadded<OwnedTasks>]>,
    /// The locks of `owned_tasks` order this.
    closing: AtomicBool,
    /// The process that built the pool.
    generation: usize,
    this: Weak<Self>,
}

impl Registry {
    /// Also returns each worker's ends of its queues.
    pub(crate) fn new(workers: usize, settings: Settings) -> (Arc<Self>, Vec<LocalQueues>) {
        let locals: Vec<_> = (0..workers).map(|_| LocalQueues::new(&settings)).collect();
        let registry = Arc::new_cyclic(|this| Self {
            remotes: locals.iter().map(Remote::new).collect(),
            victim_set: WorkerSet::empty(workers),
            queues: SharedQueues::default(),
            sleep: Sleep::new(workers),
            standby: Standby::new(standby::Limits {
                polling: settings.standby_threads.unwrap_or(workers.max(2)),
                blocked: settings.max_blocking_threads,
                keep_alive: settings.thread_keep_alive,
                replaces_stuck: settings.runtime.is_some(),
            }),
            urgencies: Urgencies::default(),
            // The workers, and the `ThreadPool`.
            termination: CachePadded::new(Termination::new(workers + 1)),
            running_workers: CountLatch::new(workers),
            trace: Trace::new(workers),
            others: stats::OtherThreads::default(),
            cpus: CpuMask::of_this_thread(),
            inbox_served: AtomicU64::new(0),
            found_stuck: AtomicU64::new(0),
            largest_stack: AtomicUsize::new(settings.stack_size.unwrap_or(stack::DEFAULT_SIZE)),
            handoff_slots: (0..workers.div_ceil(WORKERS_PER_SLOT))
                .map(|_| CachePadded::new(HandoffSlot::new()))
                .collect(),
            owned_tasks: (0..=workers).map(|_| CachePadded::default()).collect(),
            tokio: tokio::Tokio::default(),
            closing: AtomicBool::new(false),
            generation: process_fork::generation(),
            this: Weak::clone(this),
            settings,
        });
        if registry.settings.time_slice.is_some() {
            registry.urgencies.start_using();
        }
        (registry, locals)
    }

    pub(crate) fn new_ref(&self) -> Arc<PoolRef> {
        PoolRef::for_outsiders(&self.this.upgrade().expect("the caller holds a reference"))
    }

    /// The time for stamps, which some policies stop.
    #[inline]
    pub(crate) fn stamp_time(&self) -> u64 {
        self.settings.time.now()
    }

    /// The time for time slices, starvation and guests, under any policy.
    #[inline]
    pub(crate) fn real_time(&self) -> u64 {
        self.settings.clock.now()
    }

    #[inline]
    pub(crate) fn slot_of(&self, worker: usize) -> &HandoffSlot<Job, Task> {
        &self.handoff_slots[worker / WORKERS_PER_SLOT]
    }

    /// The hand-off slot of `worker`, if the slot is open and a job put there would overtake no broadcast.
    #[inline]
    pub(crate) fn open_slot_of(&self, worker: usize) -> Option<&HandoffSlot<Job, Task>> {
        let first = worker - worker % WORKERS_PER_SLOT;
        let mut takers = self.remotes[first..].iter().take(WORKERS_PER_SLOT);
        Some(self.slot_of(worker))
            .filter(|slot| slot.is_open() && !takers.any(Remote::has_broadcast_to_run))
    }

    fn open_slot(&self) -> Option<&HandoffSlot<Job, Task>> {
        let mut firsts = (0..self.remotes.len()).step_by(WORKERS_PER_SLOT);
        firsts.find_map(|worker| self.open_slot_of(worker))
    }

    /// The workers whose queues may hold a job.
    pub(crate) fn victims(&self) -> impl Iterator<Item = &Remote> {
        self.victim_set
            .starting_at(0)
            .map(|index| &self.remotes[index])
    }

    /// Whether any queue holds a job that `filter` admits, broadcasts aside.
    fn has_jobs(&self, filter: &Filter) -> bool {
        self.queues.sources(filter).next().is_some()
            || (self.victims()).any(|remote| remote.queues.sources(filter).next().is_some())
    }

    /// For a worker that has taken a closure from a shared queue, and would have taken any.
    #[inline]
    pub(crate) fn note_served(&self, source: Source<'_>) {
        if matches!(source, Source::Inbox(..)) {
            self.inbox_served.store(self.real_time(), Relaxed);
        }
    }

    /// Changes whenever a worker polls a future, and perhaps when one wakes or goes to sleep.
    pub(crate) fn poll_count(&self) -> u64 {
        self.victims().map(|r| r.counters.polls.get()).sum()
    }

    /// Whether this is a forked child's copy of the pool, which has no threads.
    #[inline]
    pub(crate) fn is_from_parent_process(&self) -> bool {
        self.generation != process_fork::generation()
    }

    #[inline]
    #[track_caller]
    pub(crate) fn assert_same_process(&self) {
        assert!(
            !self.is_from_parent_process(),
            "this thread pool was built before a fork(), so its threads do not exist in the child \
             process; build a new pool, or use the global one"
        );
    }

    #[inline]
    pub(crate) fn is_closing(&self) -> bool {
        self.closing.load(Relaxed)
    }

    /// Cancels the futures, and lets the threads exit once all closures have run.
    pub(crate) fn close(&self) {
        self.closing.store(true, Relaxed);
        self.owned_tasks.iter().for_each(|tasks| tasks.wake_all());
        self.remove_active();
    }

    /// Keeps the pool from finishing while `body` runs, on a thread that is not in a main loop.
    pub(crate) fn while_active<R>(&self, body: impl FnOnce() -> R) -> R {
        self.termination.add_active();
        let _remove = Defer(|| self.remove_active());
        body()
    }

    /// Lets a thread outside the pool queue work, unless the pool has been closed.
    pub(crate) fn admit(&self) -> Option<Admission<'_>> {
        self.termination.add_active();
        // `close` stores the flag and then takes the lock of `termination`, as `add_active` just has. So if we read
        // false, the pool has not finished.
        Some(Admission(self)).filter(|_| !self.is_closing())
    }

    pub(crate) fn remove_active(&self) {
        // Owned tasks are checked before the queues, because a thread that is not active can still wake one into a
        // queue.
        let is_drained = || {
            self.owned_tasks.iter().all(|tasks| tasks.is_empty())
                && !self.has_jobs(&Filter::Everything)
                && !self.remotes.iter().any(Remote::has_broadcast_to_run)
        };
        if self.termination.remove_active(is_drained) == Departure::FinishedPool {
            // Dismiss before unparking: a worker that is in a `block_on` in its exit handler must see that no
            // standby thread will come.
            self.standby.dismiss();
            self.sleep.unpark_all();
            self.end_runtime_if_abandoned();
        }
    }
}
