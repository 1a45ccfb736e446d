//! A worker's wait for jobs.
//!
//! Outside `isolate`, a waiter refuses no closure: its own newest comes first, then its broadcasts,
//! then what its thief has forked, then any. It only [holds back](super::hold_back) for a while.

use super::forks::Occasion;
use super::give_way::Progress;
use super::search::Caller;
use super::{Found, HoldBack, Worker, YieldTo};
use crate::job::{Awaited, Latch, Place, Ran, Timeout, timeout};
use crate::policy::times::duration;
use crate::policy::{Hold, Steals, Waiter};
use crate::registry::Filter;
use crate::sys::activity::{Doing, ThreadState, while_doing};
use crate::sys::stack;
use crate::sys::tokio::without_budget;
use crate::sys::trace::Event;
use crate::sys::unwind::abort_on_unwind;
use std::iter;

/// The latch of a caller that wants one job run, and no more.
pub(super) struct AlreadySet;

impl Latch for AlreadySet {
    fn is_set(&self) -> bool {
        true
    }
}

impl Worker {
    /// Runs closures until `latch` is set.
    pub(super) fn wait(&self, latch: &dyn Latch) {
        self.while_waiting(Event::Wait, &mut || {
            if self.polling.is_in_fork(self) && self.lane().context().region().is_none() {
                return self.wait_in_poll(latch);
            }
            match self.hold_back.waiter(self, latch.awaited()) {
                Some(waiter) => self.wait_holding_back(latch, &waiter, &Hold::ALL),
                None => self.run_any_closures(latch),
            }
        });
    }

    /// Keeps to each of `holds` for its time, and then takes any closure.
    fn wait_holding_back(&self, latch: &dyn Latch, waiter: &Waiter, holds: &[Hold]) {
        let may_hold = !latch.is_set() && latch.awaited() != Awaited::Anything;
        let Some((&hold, later)) = holds.split_first().filter(|_| may_hold) else {
            return self.run_any_closures(latch);
        };
        let go_on = || self.wait_holding_back(latch, waiter, later);
        let Some(time) = waiter.time_for(hold) else {
            return go_on();
        };
        self.run_closures(
            &timeout(latch, duration(time)),
            &HoldBack::filter(self, hold),
        );
        match hold {
            Hold::NewSubmissions => self.hold_back.after_vain_hold(go_on),
            _ => go_on(),
        }
    }

    /// The wait in a fork of a poll, which takes only that fork's jobs. After a stall it runs the other closures
    /// that are queued, and then holds back again.
    fn wait_in_poll(&self, latch: &dyn Latch) {
        let (stall, filter) = (&self.polling.stall, &Filter::Related(self.context()));
        let mut has_stalled_before = false;
        loop {
            self.run_closures(
                &Timeout::new(latch, || stall.time_left_in_poll(self)),
                filter,
            );
            if latch.is_set() {
                return;
            }
            // Our broadcasts alone may have caused the stall, so they go first. But broadcasts that keep coming
            // must not hide another cause, so from the second stall on other closures run too.
            if self.run_broadcasts() == Ran::Nothing || has_stalled_before {
                while !latch.is_set() && self.run_one(YieldTo::Pool) == Ran::Job {
                    latch.note_job();
                }
            }
            has_stalled_before = true;
            stall.restart();
        }
    }

    /// Runs the broadcasts that are queued now, and no later ones.
    fn run_broadcasts(&self) -> Ran {
        let (queues, filter) = (&self.remote().queues, &Filter::Closures);
        let take = || queues.broadcast_source(filter)?.take(filter);
        let mut ran = Ran::Nothing;
        for work in iter::from_fn(take).take(queues.broadcasts.len()) {
            stack::with_room(|| self.run(Found::Work(work, Place::SameThread), &AlreadySet));
            ran = Ran::Job;
        }
        ran
    }

    pub(super) fn run_any_closures(&self, latch: &dyn Latch) {
        let filter = Filter::for_waiter(&self.lane().context());
        self.run_closures(latch, &filter);
    }

    /// Runs the closures of the lane in use, and others that `filter` admits.
    pub(super) fn run_closures(&self, latch: &dyn Latch, filter: &Filter) {
        let mut steals = Steals::default();
        self.run_each(latch, &mut || {
            if self.give_way(Progress::Waiting, Occasion::Fork) == Ran::Job {
                return None;
            }
            let own = match self.has_no_lane_to_spare() {
                // Our closures may be in the inbox. Taking those oldest first would nest all their joins on this
                // stack.
                true => self
                    .scanner()
                    .take_newest(filter, self.context().priority()),
                false => self.lane().pop().map(Found::InLane),
            };
            (own.or_else(|| self.scanner().take_for_waiter(latch, filter, &mut steals)))
                .or_else(|| self.idle.search(self, latch, filter, Caller::Wait))
        });
    }

    /// Runs what `next` finds until `latch` is set. A wait that finds no job stays on its stack, and one
    /// that needs a segment keeps it to the end.
    pub(super) fn run_each(&self, latch: &dyn Latch, next: &mut dyn FnMut() -> Option<Found>) {
        while !latch.is_set() {
            match next() {
                Some(found) if stack::has_room() => self.run_while_waiting(found, latch),
                Some(found) => stack::with_room(|| {
                    self.run_while_waiting(found, latch);
                    self.run_each(latch, next);
                }),
                None => {}
            }
            latch.note_job();
        }
    }

    /// Sets the worker up to run other jobs on top of the calling frame. `body` must make sure that the stack has
    /// room for them.
    pub(super) fn while_waiting(&self, event: Event, body: &mut dyn FnMut()) {
        let (registry, was_in_closure) = (self.registry(), self.remote().is_in_closure());
        let was_in_poll = self.is_in_poll();
        let state = match event {
            Event::GiveWay => ThreadState::GivingWay,
            _ => ThreadState::Waiting,
        };
        self.polling.set_on_top(self, false);
        self.cache.count.flush();
        self.publish_joins();
        let wait = || {
            let traced = || registry.trace.span(self.index, event, body);
            let traced = || while_doing(Doing::new(state), traced);
            abort_on_unwind(|| self.in_own_pool(|| without_budget(traced)));
        };
        if self.is_adopted() {
            registry.while_active(wait);
        } else {
            wait();
        }
        self.polling.set_on_top(self, was_in_poll);
        if was_in_closure {
            self.set_in_closure();
        } else {
            self.set_polling();
        }
    }
}
