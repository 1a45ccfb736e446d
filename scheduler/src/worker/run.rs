//! How a worker runs a job, in that job's context.

use super::follow::Followed;
use super::forks::Occasion;
use super::give_way::Progress;
use super::inherit::run_inheriting;
use super::{Found, Worker};
use crate::job::{Job, Latch, Place, Ran, Runner};
use crate::policy::Priority;
use crate::registry::tokio::Running;
use crate::registry::{Context, Task, Work};
use crate::sys::activity::{Doing, ThreadState};
use crate::sys::tokio::with_budget;
use crate::sys::trace::Event;

impl Worker {
    /// Runs a job, and then the scope jobs that it left in the lane, until `latch` is set.
    #[inline]
    pub(super) fn run(&self, found: Found, latch: &dyn Latch) {
        let run_closure = |job, place| {
            self.set_in_closure();
            self.polling.set_on_top(self, false);
            let run = || {
                self.run_job(job, place);
                latch.note_job();
                self.run_forks(latch);
            };
            let below = (self.activity()).begin_job(Doing::new(ThreadState::RunningClosure));
            self.registry().in_late_runtime(Running::Closure, run);
            self.activity().end_job(below);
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

    /// Like `run`, for a waiter. All the spawns of a closure [follow](super::follow) it, until `latch` is set.
    pub(super) fn run_while_waiting(&self, found: Found, latch: &dyn Latch) {
        let Found::Work(Work::Closure(_, context), _) = &found else {
            return self.run(found, latch);
        };
        let is_bet = context.is_new_request();
        let began = self.registry().real_time();
        (self.hold_back).while_burying(began, || self.run_with_its_spawns(found, latch));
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

    /// Like `run`, for the main loop. That has other jobs to get back to, so a closure's spawns follow it only
    /// briefly.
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
            followed.note_job();
            while !followed.is_set()
                && let Some(job) = self.lane().pop()
            {
                self.run(Found::InLane(job), latch);
                followed.note_job();
            }
        });
    }

    fn poll(&self, task: Task) {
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
        self.polling.set_on_top(self, true);
        self.remote().counters.polls.add(1);
        let (registry, location) = (self.registry(), task.location());
        let event = Event::Poll(task.context().priority(), location);
        let below = (self.activity()).begin_job(Doing::at(ThreadState::Polling, location));
        let poll = || _ = with_budget(|| task.0.run());
        let poll = || registry.in_late_runtime(Running::Future, poll);
        registry.trace.span(self.index, event, poll);
        self.activity().end_job(below);
    }

    /// Runs the lane's newest jobs for as long as they belong to joins and scopes, and `latch` is not
    /// set. The join list must be empty.
    #[inline]
    pub(super) fn run_forks(&self, latch: &(impl Latch + ?Sized)) {
        let lane = self.lane();
        while !latch.is_set() {
            if self.give_way(Progress::Running, Occasion::Fork) == Ran::Nothing {
                let Some(job) = lane.pop_if_fork() else { break };
                self.run_job(job, Place::SameThread);
            }
            latch.note_job();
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
        self.activity().begin_closure();
        if self.lane().is_plain() {
            let event = Event::Closure(Priority::Normal);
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
        let event = Event::Closure(priority);
        let runner = Runner {
            is_cancelled: self.lane().context().is_cancelled(),
            ..runner
        };
        let values = self.lane().context().inherited();
        let run = || run_inheriting(job, runner, values);
        self.registry().trace.span(self.index, event, run);
    }
}
