//! Yields: running one queued closure, on top of the calling one.
//!
//! A worker's own closures go first, newest first, wherever a change of context has put them. So a
//! job can spawn a helper and yield until that has run, and starts no older job meanwhile. Only a
//! yield to the whole pool leaves a helper of a lower priority for later.

use super::run::Found;
use super::wait::AlreadySet;
use super::{Worker, buried};
use crate::job::Place;
use crate::policy::Priority;
use crate::registry::queue::Pick;
use crate::registry::{Filter, Work};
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
        if matches!(range, YieldTo::Pool) && self.give_way_when_asked() {
            return true;
        }
        // A closure that yields to another of its lane needs none of a wait's preparations.
        let is_prepared = self.remote().is_in_closure() && !self.is_adopted() && !self.is_in_poll();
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
                stack::with_room(|| self.run(found, &AlreadySet));
                ran = true;
            }
        });
        ran
    }

    fn find_for_yield(&self, range: YieldTo) -> Option<Found> {
        let context = self.context();
        let (filter, priority) = (&Filter::for_waiter(&context), context.priority());
        match range {
            YieldTo::Own => {
                (self.take_newest(filter, Priority::Low)).or_else(|| self.take_own(filter))
            }
            YieldTo::Pool => (self.take_newest(filter, priority)).or_else(|| self.find_any(filter)),
        }
    }

    /// The newest closure in any of our lanes, or among those of `at_least` that priority which we have
    /// left in the inbox.
    pub(super) fn take_newest(&self, filter: &Filter, at_least: Priority) -> Option<Found> {
        let own = |(job, context)| Found::Work(Work::Closure(job, context), Place::SameThread);
        // A thief may empty the lane between our look and our pop.
        loop {
            let newest = self.queues.lanes.newest(filter);
            let pick = Pick::LeftBy {
                worker: self.index,
                after: newest.map(|(_, start)| start),
                at_least,
            };
            if let Some(leftover) = self.registry().queues.inbox.pop(filter, pick) {
                return Some(own(leftover));
            }
            let (lane, _) = newest?;
            if let Some(job) = lane.pop() {
                return Some(own((job, lane.context().clone())));
            }
        }
    }
}
