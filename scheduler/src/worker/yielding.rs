//! Yields: running one queued closure, on top of the calling one.
//!
//! A worker's own closures go first, newest first, wherever a change of context has put them. So a
//! job can spawn a helper and yield until that has run, and starts no older job meanwhile. Only a
//! yield to the whole pool leaves a helper of a lower priority for later.

use super::forks::Occasion;
use super::give_way::Progress;
use super::wait::AlreadySet;
use super::{Found, Worker, buried};
use crate::job::{Place, Ran};
use crate::policy::Priority;
use crate::registry::Filter;
use crate::sys::stack;
use crate::sys::trace::Event;

/// Whose jobs a yield may run.
#[derive(Clone, Copy)]
pub(crate) enum YieldTo {
    Own,
    Pool,
}

impl Worker {
    /// A user's yield.
    pub(crate) fn yield_to(&self, range: YieldTo) -> Ran {
        buried::while_yielding(|| self.run_one(range))
    }

    /// Runs one closure if there is one.
    pub(super) fn run_one(&self, range: YieldTo) -> Ran {
        self.publish_joins();
        if matches!(range, YieldTo::Pool)
            && self.give_way(Progress::Waiting, Occasion::Asked) == Ran::Job
        {
            return Ran::Job;
        }
        // A closure that yields to another of its lane needs none of a wait's preparations.
        let is_prepared = self.remote().is_in_closure() && !self.is_adopted() && !self.is_in_poll();
        if is_prepared
            && self.registry().queues.inbox.len() == 0
            && let Some(job) = self.lane().pop()
        {
            self.cache.count.flush();
            let run = || self.in_own_pool(|| self.run_job(job, Place::SameThread));
            self.activity().run_own_jobs(|| stack::with_room(run));
            self.cache.count.flush();
            return Ran::Job;
        }
        let mut ran = Ran::Nothing;
        self.while_waiting(Event::Wait, &mut || {
            if let Some(found) = self.find_for_yield(range) {
                stack::with_room(|| self.run(found, &AlreadySet));
                ran = Ran::Job;
            }
        });
        ran
    }

    fn find_for_yield(&self, range: YieldTo) -> Option<Found> {
        let (scanner, context) = (self.scanner(), self.context());
        let (filter, priority) = (&Filter::for_waiter(&context), context.priority());
        match range {
            YieldTo::Own => {
                (scanner.take_newest(filter, Priority::Low)).or_else(|| scanner.take_own(filter))
            }
            YieldTo::Pool => {
                (scanner.take_newest(filter, priority)).or_else(|| scanner.find_any(filter))
            }
        }
    }
}
