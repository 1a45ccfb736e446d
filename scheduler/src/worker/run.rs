//! How a worker runs a job, in that job's context.

use super::follow::Followed;
use super::{Worker, current_context, with_context};
use crate::job::{Job, Latch, Place, Runner};
use crate::policy::{Policy, Priority};
use crate::registry::queue::{ClosureKind, Entered, Leftover, Order, Origin};
use crate::registry::tokio::Running;
use crate::registry::{ActiveContext, Backlog, Context, Task, Work};
use crate::sys::tokio::with_budget;
use crate::sys::trace::Event;
use crate::sys::unwind::Defer;
use std::sync::atomic::Ordering::Relaxed;

/// Scans and yields visit every lane, so thousands of nested waits that each covered one would take
/// quadratic time. Past this many, closures go to the inbox instead. A join whose second closure is
/// there first runs the newer closures of its worker, as rayon's does.
const MAX_COVERED: usize = 64;

/// The most closures that such a high lane hands to the one below. Thousands of nested regions that each
/// added one would copy them all at every level.
const MAX_HANDED_DOWN: usize = 32;

/// A job that a worker is about to run.
pub(super) enum Found {
    /// From the lane in use, and so of the current context.
    InLane(Job),
    /// From any other queue, with a context of its own.
    Work(Work, Place),
}

impl Worker {
    /// Runs a job, and then the scope jobs that it left in the lane, until `latch` is set.
    #[inline]
    pub(super) fn run(&self, found: Found, latch: &dyn Latch) {
        let run_closure = |job, place| {
            self.set_in_closure();
            self.set_in_poll(false);
            self.registry().in_late_runtime(Running::Closure, || {
                self.run_job(job, place);
                self.run_forks(latch);
            });
        };
        match found {
            Found::InLane(job) => run_closure(job, Place::SameThread),
            Found::Work(Work::Closure(job, context), place) => {
                if context.is_plain() && self.lane().is_plain() {
                    // `in_context_of` announces only a change of context, and there is none.
                    self.announce_urgency();
                }
                self.in_context_of(&context, || run_closure(job, place));
            }
            Found::Work(Work::Future(task), _) => self.poll(task),
        }
    }

    /// The same for a waiter, which lets all the spawns of a closure [follow](super::follow) it.
    pub(super) fn run_while_waiting(&self, found: Found, latch: &dyn Latch) {
        let Found::Work(Work::Closure(_, context), _) = &found else {
            return self.run(found, latch);
        };
        let is_bet = context.is_new_request();
        let (buried_since, began) = (&self.hold_back.buried_since, self.registry().real_time());
        let outer = buried_since.get();
        buried_since.set(outer.or(Some(began)));
        self.run_with_its_spawns(found, latch);
        buried_since.set(outer);
        if is_bet {
            self.give_way.settle_bet(began, self.registry().real_time());
        }
    }

    fn run_with_its_spawns(&self, found: Found, latch: &dyn Latch) {
        match found {
            Found::Work(Work::Closure(job, context), place)
                if !self.lane().has_context(&context) =>
            {
                self.run_on_own_lane(job, &context, place, latch, latch);
            }
            found => self.run(found, latch),
        }
    }

    /// The same for the main loop, which has other jobs to get back to.
    #[inline(never)]
    pub(super) fn run_in_main_loop(&self, found: Found, finished: &dyn Latch) {
        match &found {
            Found::InLane(_) => {}
            Found::Work(Work::Closure(_, context), _) => self.reuse_lane_for(context),
            Found::Work(Work::Future(task), _) => self.reuse_lane_for(task.context()),
        }
        match found {
            Found::Work(Work::Closure(job, context), place)
                if !self.lane().has_context(&context) =>
            {
                self.run_on_own_lane(job, &context, place, finished, &Followed::in_turn(self));
            }
            found => self.run(found, finished),
        }
    }

    /// Like [`run`](Self::run), and then runs whatever is left in the lane until `followed` is set.
    fn run_on_own_lane(
        &self,
        job: Job,
        context: &Context,
        place: Place,
        latch: &dyn Latch,
        followed: &dyn Latch,
    ) {
        self.in_context(context.activate(), || {
            let found = Found::Work(Work::Closure(job, self.context()), place);
            self.run(found, latch);
            while !followed.is_set()
                && let Some(job) = self.lane().pop()
            {
                self.run(Found::InLane(job), latch);
            }
        });
    }

    pub(super) fn context(&self) -> Context {
        self.lane().context().clone()
    }

    pub(super) fn poll(&self, task: Task) {
        if task.context().is_plain() && self.lane().is_plain() {
            return self.poll_here(task);
        }
        let context = task.context().clone();
        self.remote().counters.count_priority(context.priority());
        self.in_context_of(&context, || self.poll_here(task));
    }

    /// The lane must have the future's context.
    #[inline(always)]
    pub(super) fn poll_here(&self, task: Task) {
        self.set_polling();
        self.set_in_poll(true);
        self.remote().counters.polls.add(1);
        let event = Event::Poll(task.context().priority().name());
        let poll = || _ = with_budget(|| task.0.run());
        let poll = || self.registry().in_late_runtime(Running::Future, poll);
        self.registry().trace.span(self.index, event, poll);
    }

    /// Runs the lane's newest jobs for as long as they belong to joins and scopes, and `latch` is not
    /// set. The join list must be empty.
    #[inline]
    pub(super) fn run_forks(&self, latch: &(impl Latch + ?Sized)) {
        let lane = self.lane();
        while !latch.is_set() {
            if self.give_way_if_alerted() {
                continue;
            }
            let Some(job) = lane.pop_if_fork() else { break };
            self.run_job(job, Place::SameThread);
        }
        self.cache.count.flush();
    }

    /// The caller flushes the cached count afterwards.
    #[inline]
    pub(super) fn run_job(&self, job: Job, place: Place) {
        let closures = &self.remote().counters.closures;
        closures.add(1);
        let interrupted = self.closure_number.replace(closures.get());
        let runner = Runner {
            cache: &self.cache,
            place,
            is_cancelled: false,
        };
        if self.lane().is_plain() {
            let event = Event::Closure(Priority::Normal.name());
            self.registry()
                .trace
                .span(self.index, event, || job.run(runner));
        } else {
            self.run_job_with_context(job, runner);
        }
        self.closure_number.set(interrupted);
    }

    #[inline(never)]
    fn run_job_with_context(&self, job: Job, runner: Runner<'_>) {
        let priority = self.lane().context().priority();
        self.remote().counters.count_priority(priority);
        let event = Event::Closure(priority.name());
        let runner = Runner {
            is_cancelled: self.lane().context().is_cancelled(),
            ..runner
        };
        self.registry()
            .trace
            .span(self.index, event, || job.run(runner));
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
        // Others read this line, so it is written only when it changes.
        if self.remote().is_in_closure() {
            self.remote().in_closure.store(false, Relaxed);
        }
    }

    #[inline]
    pub(super) fn in_context_of(&self, context: &Context, body: impl FnOnce()) {
        if self.lane().has_context(context) {
            body();
        } else {
            self.in_context(context.activate(), body);
        }
    }

    /// Runs `body` on an empty lane with this context.
    #[inline(never)]
    pub(super) fn in_context<R>(&self, context: ActiveContext, body: impl FnOnce() -> R) -> R {
        self.shut_gate();
        // Each open region costs the inbox as much as a lane costs a scan, but for scans by urgency.
        let is_worth_it = || {
            self.registry().urgencies.are_in_use() || self.lane().context().has_region_of(&context)
        };
        if self.has_no_lane_to_spare() && !self.lane().is_empty() && is_worth_it() {
            self.move_to_inbox(self.queues.lanes.drain(), &self.context());
        }
        let mut entered = Some(self.queues.lanes.enter(context, &self.registry().settings));
        self.queues.refresh_to(self.turns.stamp());
        self.announce_urgency();
        self.contexts.set(self.contexts.get() + 1);
        let _leave = Defer(|| {
            self.contexts.set(self.contexts.get() - 1);
            entered
                .take()
                .into_iter()
                .for_each(|e| self.leave_context(e))
        });
        body()
    }

    #[inline]
    pub(super) fn has_no_lane_to_spare(&self) -> bool {
        self.lane().level >= MAX_COVERED
    }

    #[cold]
    pub(super) fn move_to_inbox(&self, leftovers: Vec<Leftover>, context: &Context) {
        let (worker, stamp) = (self.index, self.queues.lanes.raise_floor());
        for Leftover { job, kind, order } in leftovers {
            let order = match (kind, self.policy) {
                (ClosureKind::Detached, Policy::Fifo) => Order::Fifo,
                _ => order,
            };
            (self.registry()).submit_in_order(job, context, order, Some(Origin { worker, stamp }));
        }
        // Thieves go by age, so what we push from now on must be younger than those.
        let now = self.registry().stamp_time();
        self.queues.refresh_to(now.saturating_add(1));
    }

    /// Queues the closures that are left in the lane again, where they keep their context.
    pub(super) fn leave_context(&self, entered: Entered<'_>) {
        self.shut_gate();
        let (leftovers, active) = self.queues.lanes.leave(entered);
        self.announce_urgency();
        if leftovers.is_empty() {
            return;
        }
        // Mostly we are the last in the region, which then closes, and its jobs can stay with us.
        let context = active.clone();
        drop(active);
        let context = context.updated();
        let is_piling_up = self.has_no_lane_to_spare() && leftovers.len() > MAX_HANDED_DOWN;
        let fits = self.lane().has_context(&context);
        // Each hand-down to other tokens wraps the job once more.
        let may_wrap =
            self.contexts.get() < MAX_COVERED && context.differs_only_in_tokens(&self.context());
        if !fits && !may_wrap || is_piling_up {
            return self.move_to_inbox(leftovers, &context);
        }
        for Leftover { job, kind, order } in leftovers {
            let job = if fits {
                job
            } else {
                with_tokens_of(&context, job)
            };
            match kind {
                ClosureKind::Fork => self.push_fork(self.lane().ticket_for(job, order, 0)),
                ClosureKind::Detached => self.push_detached(job, order),
            }
        }
    }

    /// For the main loop, which has no context of its own to come back to: gives the lane the context
    /// of the next job if it can, so that what the job spawns can stay there.
    #[inline]
    pub(super) fn reuse_lane_for(&self, context: &Context) {
        let lane = self.lane();
        // The next job may block on the lock of an isolated caller, whose guest looks only in the
        // inbox. So a region's closures go there, and are not covered.
        if !lane.has_context(context) && (lane.is_empty() || lane.context().region().is_some()) {
            self.leave_context(self.queues.lanes.entered_from(context.activate()));
        }
    }
}

/// A job that runs `job` under the tokens of `context`, whatever those of its lane are. It so keeps its
/// place in the order that rayon documents, which it would lose in the inbox.
fn with_tokens_of(context: &Context, job: Job) -> Job {
    let tokens = Context::PLAIN.with_tokens_of(context);
    Job::boxed(None, move |runner| {
        let context = current_context().with_tokens_of(&tokens).activate();
        let is_cancelled = context.is_cancelled();
        with_context(context, || {
            job.run(Runner {
                is_cancelled,
                ..runner
            })
        });
    })
}
