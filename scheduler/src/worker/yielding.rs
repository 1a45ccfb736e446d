//! Yields: running one queued closure, on top of the calling one.
//!
//! A worker's own closures go first, newest first, wherever a change of context has put them. So a
//! job can spawn a helper and yield until that has run, and starts no older job meanwhile. Only a
//! helper of a lower priority than the job's comes after the older ones.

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
        let filter = &Filter::for_waiter(&self.lane().context());
        self.take_newest(filter).or_else(|| match range {
            YieldTo::Own => {
                (self.take_leftover(filter, None, Priority::Low)).or_else(|| self.take_own(filter))
            }
            YieldTo::Pool => self.find_any(filter),
        })
    }

    /// The newest closure in any of our lanes, or among those that we have left in the inbox and that
    /// are of no lower priority than the running job.
    pub(super) fn take_newest(&self, filter: &Filter) -> Option<Found> {
        let priority = self.lane().context().priority();
        // A thief may empty the lane between our look and our pop.
        loop {
            let newest = self.queues.lanes.newest(filter);
            let leftover = self.take_leftover(filter, newest.map(|(_, start)| start), priority);
            let (None, Some((lane, _))) = (&leftover, newest) else {
                return leftover;
            };
            if let Some(job) = lane.pop() {
                let work = Work::Closure(job, lane.context().clone());
                return Some(Found::Work(work, Place::SameThread));
            }
        }
    }

    fn take_leftover(
        &self,
        filter: &Filter,
        after: Option<u64>,
        at_least: Priority,
    ) -> Option<Found> {
        let worker = self.index;
        let pick = Pick::LeftBy {
            worker,
            after,
            at_least,
        };
        let (job, context) = self.registry().queues.inbox.pop(filter, pick)?;
        Some(Found::Work(Work::Closure(job, context), Place::SameThread))
    }
}
