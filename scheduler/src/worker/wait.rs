//! The loops in which a worker runs jobs until something has happened.

use super::scan::Reach;
use super::{Found, Worker};
use crate::origin::{Appetite, MAX_NESTING, Origin};
use crate::park::Goal;
use crate::patience::{SPIN_ROUNDS, pause_until};
use crate::registry::Work;
use crate::trace::Event;
use crate::unwind::abort_on_unwind;
use tsdeque::work::Mark;

/// Whose jobs to take.
#[derive(Clone, Copy)]
pub(crate) enum Range {
    Own,
    Pool,
}

/// The goal of a caller that wants one job run, and no more.
struct AtOnce;

impl Goal for AtOnce {
    fn is_reached(&self) -> bool {
        true
    }
}

impl Worker {
    /// Runs every kind of job until the pool has finished.
    pub(crate) fn main_loop(&self) {
        abort_on_unwind(|| self.serve(&*self.registry().census, &Appetite::EVERYTHING));
    }

    fn serve(&self, goal: &impl Goal, appetite: &Appetite) {
        while !goal.is_reached() {
            if let Some(task) = self.plain_turn() {
                self.poll(task);
            } else if let Some(found) = self
                .next_turn(appetite)
                .or_else(|| self.search(goal, appetite))
            {
                self.run(found, goal);
            }
        }
    }

    /// The wait of `block_on`, in which the worker does all that it does in its main loop.
    pub(crate) fn serve_until(&self, goal: &impl Goal) {
        // A future can nest a `block_on` too, so futures have a bound of their own.
        let region = self.lane().origin().region.clone();
        if region.is_some() || self.nesting.get() >= 2 * MAX_NESTING {
            // A future that keeps waking itself must not keep out the jobs that it waits for.
            self.at_home(|| self.run_one(Range::Pool));
            return self.wait(goal);
        }
        let appetite = Appetite {
            futures: true,
            ..self.appetite()
        };
        // A closure was counted when it started. A poll is counted only here, if it comes to wait.
        let uncounted_polls = u64::from(!self.seat().is_in_closure());
        self.while_waiting(|| {
            // This frame's own forks do not outrank it, so they are out of reach once covered.
            while appetite.is_restricted()
                && !goal.is_reached()
                && let Some(found) = self.own_fork()
            {
                self.run(found, goal);
            }
            self.nested(Origin::PLAIN, uncounted_polls, || {
                let first = self.next_turn(&appetite);
                if let Some(found) = first.or_else(|| self.find(&appetite, Reach::SAMPLE)) {
                    self.run(found, goal);
                }
                self.serve(goal, &appetite);
            });
        });
    }

    /// The wait of a join or scope. It first runs the lane's jobs above `mark`, or all of them,
    /// since this frame forked those.
    #[inline]
    pub(crate) fn finish_forks(&self, goal: &impl Goal, mark: Option<Mark>) {
        abort_on_unwind(|| match mark {
            Some(mark) => self.run_own_jobs(goal, |lane| lane.jobs.pop_above(mark)),
            None => self.run_own_jobs(goal, |lane| lane.jobs.pop()),
        });
        self.wait(goal);
    }

    /// Runs closures, and no futures, until `goal` is reached.
    pub(crate) fn wait(&self, goal: &dyn Goal) {
        if goal.is_reached() {
            return;
        }
        let appetite = self.appetite();
        // What outranks this frame probably descends from the awaited job, so it brings the goal
        // nearer. Anything else may keep us long past it.
        let related = Appetite {
            min_rank: self.lane().origin().rank + 1,
            ..appetite.clone()
        };
        let related_soon = || {
            let mut rounds =
                (0..SPIN_ROUNDS).take_while(|&n| !pause_until(n, || goal.is_reached()));
            rounds.find_map(|_| self.find(&related, Reach::SAMPLE))
        };
        self.while_waiting(|| {
            while !goal.is_reached() {
                self.lane().jobs.drop_bias();
                let found = (self.find(&related, Reach::SAMPLE))
                    .or_else(|| self.own_fork())
                    .or_else(related_soon);
                let unrelated = || {
                    self.own_detached(&appetite)
                        .or_else(|| self.search(goal, &appetite))
                };
                if let Some(found) = found.or_else(|| (!goal.is_reached()).then(unrelated)?) {
                    self.run(found, goal);
                }
            }
        });
    }

    /// Runs one closure if there is one, and says whether there was.
    pub(crate) fn run_one(&self, range: Range) -> bool {
        // Such a job's own forks stay in our lane, where the next call finds them.
        if self.yields.get() < MAX_NESTING
            && let Some(job) = self.lane().jobs.pop()
        {
            self.yields.set(self.yields.get() + 1);
            self.run_job(job, false);
            self.savings.credit.settle();
            self.yields.set(self.yields.get() - 1);
            return true;
        }
        let appetite = self.appetite();
        let found = self.own_fork().or_else(|| self.own_detached(&appetite));
        let Some(found) = found.or_else(|| self.insist(&appetite, range)) else {
            return false;
        };
        self.while_waiting(|| self.run(found, &AtOnce));
        true
    }

    /// Runs whatever is queued, for a worker that will not be in its main loop again.
    pub(crate) fn finish_leftovers(&self) {
        let appetite = &Appetite::EVERYTHING;
        self.while_waiting(|| {
            while let Some(found) = self
                .next_turn(appetite)
                .or_else(|| self.insist(appetite, Range::Pool))
            {
                self.run(found, &AtOnce);
            }
        });
    }

    /// Gives up only when it sees no job, not when it loses a race for one.
    fn insist(&self, appetite: &Appetite, range: Range) -> Option<Found> {
        loop {
            let lead = match range {
                Range::Own => self.local_lead(appetite),
                Range::Pool => self.look(appetite, Reach::ALL).lead,
            };
            if let Some(found) = self.take(lead?, appetite) {
                return Some(found);
            }
        }
    }

    /// A job that an enclosing join or scope left in the lane. Even a restricted frame may run it,
    /// having started on an empty lane.
    fn own_fork(&self) -> Option<Found> {
        let lane = self.lane();
        Some(Found::own(Work::Closure(
            lane.jobs.pop()?,
            lane.origin().clone(),
        )))
    }

    /// Whether this frame's waits may nest only jobs of higher rank.
    #[inline]
    pub(crate) fn is_saturated(&self) -> bool {
        self.nesting.get() >= MAX_NESTING
    }

    /// The closures that this frame may run while it waits.
    fn appetite(&self) -> Appetite {
        let origin = self.lane().origin();
        Appetite {
            futures: false,
            min_rank: if self.is_saturated() {
                origin.rank + 1
            } else {
                0
            },
            region: origin.region.clone(),
        }
    }

    fn while_waiting(&self, body: impl FnOnce()) {
        let in_closure = self.seat().is_in_closure();
        self.savings.credit.settle();
        let traced = || self.registry().trace.span(self.index, Event::Wait, body);
        abort_on_unwind(|| self.at_home(traced));
        self.set_in_closure(in_closure);
    }
}
