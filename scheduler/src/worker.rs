//! A worker: how it queues jobs and runs them.
//!
//! Its submodules say how it picks among its own jobs ([`turns`]), finds others' ([`scan`]), passes
//! the time when there are none ([`search`]), and waits ([`wait`]).

mod current;
mod scan;
mod search;
mod turns;
mod wait;

pub(crate) use current::{current_lane, submitter_origin};
pub(crate) use wait::Range;

use crate::job::{Job, Order, Runner, Savings};
use crate::lane::Lane;
use crate::origin::Origin;
use crate::park::Goal;
use crate::policy::Policy;
use crate::registry::{Anchor, Backlog, Deques, Registry, Seat, Task, Work};
use crate::trace::Event;
use crate::unwind::Defer;
use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use tsdeque::work::Pushed;

pub(crate) struct Worker {
    pub(crate) index: usize,
    pub(crate) anchor: Arc<Anchor>,
    pub(crate) savings: Savings,
    pub(crate) policy: Policy,
    seat: NonNull<Seat>,
    deques: Deques,
    /// The lane in use if it is not the lowest, which owns it.
    cover: Cell<Option<NonNull<Lane>>>,
    /// Jobs on this thread's stack that it took while it waited for something else.
    nesting: Cell<u64>,
    /// Jobs of its own that it runs in `yield_now`, one inside another.
    yields: Cell<u64>,
    turns: turns::Turns,
    habits: search::Habits,
    random: Cell<u64>,
}

/// A job, and whether another thread queued it.
struct Found {
    work: Work,
    migrated: bool,
}

impl Found {
    fn own(work: Work) -> Self {
        Self {
            work,
            migrated: false,
        }
    }

    fn foreign(work: Work) -> Self {
        Self {
            work,
            migrated: true,
        }
    }
}

impl Worker {
    pub(crate) fn new(registry: &Arc<Registry>, index: usize, deques: Deques) -> Self {
        registry.occupied.insert(index);
        Self {
            index,
            anchor: Anchor::for_worker(registry, index),
            savings: Savings::default(),
            policy: registry.settings.policy,
            seat: NonNull::from(&registry.seats[index]),
            deques,
            cover: Cell::new(None),
            nesting: Cell::new(0),
            yields: Cell::new(0),
            turns: turns::Turns::new(),
            habits: search::Habits::new(),
            random: Cell::new(index as u64),
        }
    }

    #[inline]
    pub(crate) fn registry(&self) -> &Arc<Registry> {
        &self.anchor.registry
    }

    #[inline]
    pub(crate) fn seat(&self) -> &Seat {
        // SAFETY: the seat is in the registry, which our anchor keeps alive.
        unsafe { self.seat.as_ref() }
    }

    #[inline]
    pub(crate) fn lane(&self) -> &Lane {
        // SAFETY: a cover is owned by the lane below it, and none is dropped before the worker.
        (self.cover.get()).map_or(&self.deques.lane, |cover| unsafe { cover.as_ref() })
    }

    pub(crate) fn has_queued_closures(&self) -> bool {
        !self.deques.detached.is_empty() || self.seat().lanes().any(|lane| !lane.jobs.is_empty())
    }

    /// Queues a job of a scope.
    #[inline]
    pub(crate) fn fork(&self, job: Job) {
        if self.lane().jobs.push(job) == Pushed::Fenced {
            self.announce_fork();
        }
    }

    /// Call this after a fenced push to the lane.
    #[inline]
    pub(crate) fn announce_fork(&self) {
        self.registry().sleep.closure_queued(&self.lane().origin());
    }

    /// Queues a closure that nobody waits for.
    pub(crate) fn spawn(&self, mut job: Job, order: Order) {
        let (registry, origin) = (self.registry(), self.lane().origin());
        if origin.concerns_restricted() {
            return registry.submit(job, &origin.one_up());
        }
        if order == Order::OldestFirst && self.policy != Policy::Fifo {
            // SAFETY: the seat lives as long as the registry, whose queues hold every ticket.
            job = unsafe { self.seat().fifo.ticket_for(job) };
        }
        // A thief would take the oldest, so only a job with none before it is handed over.
        if self.deques.detached.is_empty() {
            let Err(unwanted) = registry.handoff.give_closure(job) else {
                return;
            };
            job = unwanted;
        }
        self.deques.detached.push(job);
        registry.sleep.closure_queued(&Origin::PLAIN);
    }

    /// Queues a future. One that `yielded` goes behind the others.
    #[inline]
    pub(crate) fn schedule(&self, mut task: Task, yielded: bool) {
        let Deques {
            futures, deferred, ..
        } = &self.deques;
        if yielded && self.registry().has_outside_futures() {
            self.defer_outside_futures();
        }
        // We will be back for a lone future in a moment, with its data still in our cache.
        let polling = !self.seat().is_in_closure();
        let lone = self.policy == Policy::Timestamp
            && polling
            && futures.is_empty()
            && deferred.is_empty();
        if !lone && !yielded {
            let Err(unwanted) = self.registry().handoff.give_future(task) else {
                return;
            };
            task = unwanted;
        }
        if yielded { deferred } else { futures }.push(task);
        // After a biased push there was no fence, so this may miss a sleeper. The watcher that the
        // bias keeps awake then finds the future.
        let backlog = if lone { Backlog::Lone } else { Backlog::More };
        self.registry().futures_queued_by(backlog, polling);
    }

    /// Runs a job, and then what it forked and left behind, until `goal` is reached.
    #[inline]
    fn run(&self, found: Found, goal: &dyn Goal) {
        match found.work {
            Work::Future(task) => self.poll(task),
            Work::Closure(job, origin) => self.run_closure(job, origin, found.migrated, goal),
        }
    }

    #[inline]
    fn poll(&self, task: Task) {
        self.set_in_closure(false);
        self.seat().tally.polls.add(1);
        self.registry()
            .trace
            .span(self.index, Event::Poll, || task.0.run());
    }

    fn run_closure(&self, job: Job, origin: Origin, migrated: bool, goal: &dyn Goal) {
        self.set_in_closure(true);
        self.nested(origin, 1, || {
            self.run_job(job, migrated);
            self.run_own_jobs(goal, |lane| lane.jobs.pop());
        });
    }

    /// Runs jobs of the lane in use, in the frame that forked them.
    #[inline]
    fn run_own_jobs(&self, goal: &(impl Goal + ?Sized), pop: impl Fn(&Lane) -> Option<Job>) {
        let lane = self.lane();
        while !goal.is_reached()
            && let Some(job) = pop(lane)
        {
            self.run_job(job, false);
        }
        self.savings.credit.settle();
    }

    #[inline]
    fn run_job(&self, job: Job, migrated: bool) {
        self.seat().tally.closures.add(1);
        let runner = Runner {
            savings: &self.savings,
            migrated,
        };
        self.registry()
            .trace
            .span(self.index, Event::Closure, || job.run(runner));
    }

    #[inline]
    fn set_in_closure(&self, in_closure: bool) {
        let seat = self.seat();
        if seat.is_in_closure() != in_closure {
            seat.in_closure.store(in_closure, Relaxed);
            if in_closure {
                self.leave_futures();
            }
        }
    }

    /// Finds someone else for the futures that we would have polled next.
    fn leave_futures(&self) {
        self.deques.futures.drop_bias();
        let registry = self.registry();
        if self.seat().ready_futures() > 0 || registry.has_outside_futures() {
            registry.futures_queued(Backlog::More);
        }
    }

    /// Runs `body` on top of a wait, in a frame that outranks both this one and `origin`, and
    /// counts as so many nested `jobs`.
    #[inline]
    fn nested(&self, mut origin: Origin, jobs: u64, body: impl FnOnce()) {
        origin.rank = origin.rank.max(self.lane().origin().rank) + 1;
        self.nesting.set(self.nesting.get() + jobs);
        self.in_frame(origin, body);
        self.nesting.set(self.nesting.get() - jobs);
    }

    /// Runs `body` on an empty lane with this origin. Jobs that it leaves there go to the pool's
    /// inbox, where they keep the origin.
    #[inline]
    pub(crate) fn in_frame<R>(&self, origin: Origin, body: impl FnOnce() -> R) -> R {
        let (registry, outer) = (self.registry(), self.lane());
        let lane = outer.vacant(&registry.settings.time);
        let mut previous = lane.relabel(origin);
        lane.jobs.refresh_to(self.turns.now());
        self.use_lane(lane);
        let _leave = Defer(|| {
            while let Some(job) = lane.jobs.pop_left() {
                registry.submit(job, &lane.origin());
            }
            lane.relabel(std::mem::take(&mut previous));
            self.use_lane(outer);
        });
        body()
    }

    #[inline]
    fn use_lane(&self, lane: &Lane) {
        if !ptr::eq(lane, self.lane()) {
            self.cover
                .set((lane.level > 0).then(|| NonNull::from(lane)));
            self.seat().top_lane.store(lane.level, Relaxed);
            current::follow(lane);
        }
    }

    /// A number below `bound`, from SplitMix's first step. It only spreads thieves.
    #[inline]
    fn random_below(&self, bound: usize) -> usize {
        let state = self.random.get().wrapping_add(0x9E37_79B9_7F4A_7C15);
        self.random.set(state);
        let mixed = (state ^ (state >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        (((mixed >> 32) * bound as u64) >> 32) as usize
    }
}
