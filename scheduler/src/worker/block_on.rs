//! A worker's wait for a future: in `block_on`, or in a scope that has futures.
//!
//! It polls other futures only when no standby thread can be had.

use super::forks::Occasion;
use super::give_way::Progress;
use super::hold_back::IN_BLOCK_ON;
use super::search::Caller;
use super::wait::AlreadySet;
use super::{BlockOn, Found, Worker, YieldTo};
use crate::job::{Latch, Timeout, timeout};
use crate::policy::Length;
use crate::registry::{Filter, Registry};
use crate::sys::stack;
use crate::sys::trace::Event;

/// Also set when standby threads turn out to be unavailable, which unparks every worker.
struct OrNoStandby<'a>(&'a dyn Latch, &'a Registry);

impl Latch for OrNoStandby<'_> {
    fn is_set(&self) -> bool {
        self.0.is_set() || self.1.standby.are_unavailable()
    }

    fn inner(&self) -> Option<&dyn Latch> {
        Some(self.0)
    }
}

impl Worker {
    /// Waits between two polls of the `block_on` that `call` describes. Without a `call`, this is a scope's wait
    /// for its futures. It may return before `woken` is set.
    pub(crate) fn wait_for_wake(&self, woken: &dyn Latch, call: Option<&BlockOn>) {
        let (registry, job) = (self.registry(), self.running_job());
        let is_isolated = self.lane().context().region().is_some();
        if !is_isolated && registry.standby.are_unavailable() {
            let run_everything = || self.run_everything(woken);
            return self.while_waiting(Event::Wait, &mut || stack::with_room(run_everything));
        }
        let latch: &dyn Latch = match is_isolated {
            true => woken,
            false => &OrNoStandby(woken, registry),
        };
        let take_any = || match woken.is_set() {
            // A future that keeps waking itself must not keep out the closures that it waits for.
            true => _ = self.run_one(YieldTo::Pool),
            false => self.run_any_closures(latch),
        };
        self.while_blocked(&mut || match call {
            Some(call) => self.hold_back_in_block_on(latch, (call, job), &take_any),
            None if is_isolated => take_any(),
            None => {
                // The futures may need any closure, so a poll's scope holds back only as long as `block_on` does.
                if self.polling.is_in_fork(self) {
                    self.run_closures(
                        &timeout(latch, IN_BLOCK_ON),
                        &Filter::Related(self.context()),
                    );
                }
                self.run_any_closures(latch);
            }
        });
    }

    /// Waits for `woken` in the `block_on` of `job`. It calls `take_any` if it has stopped holding back.
    fn hold_back_in_block_on(
        &self,
        woken: &dyn Latch,
        (call, job): (&BlockOn, u64),
        take_any: &dyn Fn(),
    ) {
        let state = &self.hold_back;
        let has_spawned = state.has_spawned(job);
        let mut is_over = !state.may_hold_back(self, call);
        if !is_over {
            let latch = Timeout::new(woken, || call.time_left(self));
            state.while_holding(job, || self.run_urgent_or_spawned(&latch, has_spawned));
            is_over = latch.has_expired() && !woken.is_set();
        }
        if is_over {
            state.give_up(call, take_any);
        }
        if has_spawned {
            state.note_spawn(job);
        }
    }

    /// Runs more urgent closures until `latch` is set. From the lane it takes only detached closures, and only if
    /// the waiting job `has_spawned` some.
    fn run_urgent_or_spawned(&self, latch: &dyn Latch, has_spawned: bool) {
        let mut urgency = self.context().urgency(self.registry().real_time());
        if has_spawned {
            // Under a time slice, what `spawn_compute` has queued is a new request.
            urgency.length = Length::Long;
        }
        let filter = &Filter::MoreUrgent(urgency);
        self.give_way(Progress::Waiting, Occasion::Asked);
        self.run_each(latch, &mut || {
            let Some(job) = has_spawned.then(|| self.lane().pop_detached()).flatten() else {
                return self.idle.search(self, latch, filter, Caller::Wait);
            };
            // `AlreadySet` stops `run` after this job. With `latch` it would go on to the forks in the lane.
            stack::with_room(|| self.run(Found::InLane(job), &AlreadySet));
            None
        });
    }

    /// Whether the running job has held back for long enough in all, over calls of `block_on` that were each too
    /// short to stop holding back. Such a job may be polling in a loop for what a queued closure will do.
    ///
    /// Its next `block_on` then starts one closure. That happens before the first poll, when the future is not yet
    /// in line for any lock.
    pub(crate) fn owes_turn(&self) -> bool {
        self.hold_back.has_held_back_long(self.running_job())
    }

    pub(super) fn pay_turn(&self) {
        self.hold_back.clear_account();
        self.while_blocked(&mut || _ = self.run_one(YieldTo::Pool));
    }

    /// A wait that leaves the futures to other threads.
    fn while_blocked(&self, wait: &mut dyn FnMut()) {
        self.while_waiting(Event::Wait, &mut || {
            self.set_in_closure();
            self.give_way.while_blocked(&mut *wait);
        });
    }
}
