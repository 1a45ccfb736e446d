//! Yields: running one queued closure, on top of the calling one.
//!
//! A worker's own closures go first, newest first, wherever a change of context has put them. So a
//! job can spawn a helper and yield until that has run, and starts no older job meanwhile.

use super::run::Found;
use super::wait::AlreadySet;
use super::{Worker, buried};
use crate::job::Place;
use crate::registry::queue::Pick;
use crate::registry::{Filter, Priority, Work};
use crate::sys::stack;
use crate::sys::trace::Event;

/// Whose jobs a yield may run.
#[derive(Clone, Copy)]
pub(crate) enum YieldTo {
    Own,
    Pool,
}

impl Worker {
    /// A user's yield. Returns whether it ran a closure.
    pub(crate) fn yield_to(&self, range: YieldTo) -> bool {
        buried::while_yielding(|| self.run_one(range))
    }

    /// Runs one closure if there is one, and says whether there was.
    pub(super) fn run_one(&self, range: YieldTo) -> bool {
        self.publish_joins();
        if matches!(range, YieldTo::Pool) && self.give_way_if_alerted() {
            return true;
        }
        // A closure that yields to another of its lane needs none of a wait's preparations.
        let is_prepared = self.remote().is_in_closure() && !self.is_adopted();
        if is_prepared
            && self.registry().queues.inbox.len() == 0
            && let Some(job) = self.lane().pop()
        {
            self.cache.count.flush();
            let run = || self.in_own_pool(|| self.run_job(job, Place::SameThread));
            stack::with_room(run);
            self.cache.count.flush();
            return true;
        }
        let mut ran = false;
        self.while_waiting(Event::Wait, &mut || {
            if let Some(found) = self.find_for_yield(range) {
                self.run(found, &AlreadySet);
                ran = true;
            }
        });
        ran
    }

    fn find_for_yield(&self, range: YieldTo) -> Option<Found> {
        let lane = self.lane();
        let filter = &Filter::for_waiter(&lane.context());
        let own = |(job, context)| Found::Work(Work::Closure(job, context), Place::SameThread);
        let left_behind = |lowest| {
            let pick = Pick::LeftBy(self.index, lowest);
            self.registry().queues.inbox.pop(filter, pick).map(own)
        };
        // Ages cannot be compared between the inbox and a lane. A helper is detached and the other
        // half of a join is not, so the inbox goes between the two.
        let priority = lane.context().priority();
        ((!lane.has_detached_on_top())
            .then(|| left_behind(priority))
            .flatten())
        .or_else(|| lane.pop().map(Found::InLane))
        .or_else(|| self.queues.lanes.pop_covered(filter).map(own))
        .or_else(|| match range {
            YieldTo::Own => left_behind(Priority::Low).or_else(|| self.take_own(filter)),
            YieldTo::Pool => self.find_any(filter),
        })
    }
}
