//! Putting a job into the pool's shared queues, and finding a thread for whatever is queued.

use super::queue::{LateJoins, Order, Origin};
use super::sleep::Taker;
use super::{Context, Filter, Registry, Remote, Request, Task};
use crate::job::Job;
use crate::policy::Priority;
use crate::sys::contention;
use std::sync::atomic::{Ordering::SeqCst, fence};

/// The futures that are ready and have not started.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Backlog {
    None,
    /// Each is the only future of a worker that is polling, and that worker will probably get to it in a moment.
    Lone,
    More,
}

impl Registry {
    /// Queues a closure that does not go into a worker's lane.
    pub(crate) fn submit(&self, job: Job, context: &Context) {
        self.submit_in_order(job, context, Order::Lifo, None);
    }

    /// Like `submit`. Guests and yields take the newest job, unless `order` says otherwise. If the job has an
    /// `origin`, the yields of that worker still find it.
    pub(crate) fn submit_in_order(
        &self,
        job: Job,
        context: &Context,
        order: Order,
        origin: Option<Origin>,
    ) {
        self.queue_closure(job, context, order, origin, origin.is_some());
    }

    /// Queues a closure in the inbox, from which the caller may remove it until a worker has taken it.
    pub(crate) fn submit_removable(&self, job: Job, context: &Context) {
        self.queue_closure(job, context, Order::Lifo, None, true);
    }

    #[inline]
    fn queue_closure(
        &self,
        mut job: Job,
        context: &Context,
        order: Order,
        origin: Option<Origin>,
        needs_inbox: bool,
    ) {
        self.note_submission();
        let context = match context.updated() {
            context if context.request().is_none() => self.as_new_request(context),
            context => context,
        };
        self.note_priority(context.priority());
        if context.is_plain() && !needs_inbox {
            // Handing over while others are queued would overtake them.
            if let Some(slot) = self.open_slot().filter(|_| self.queues.closures.len() == 0) {
                let Err(unwanted) = slot.give_closure(job) else {
                    return;
                };
                job = unwanted;
            }
            self.queues.closures.push(job, self.stamp_time());
        } else {
            if let Some(region) = context.region() {
                region.add_pool(&self.this);
            }
            contention::count_lock();
            self.queues
                .inbox
                .push(job, context.clone(), order, origin, self.real_time());
        }
        // The producer's fence of the sleep protocol.
        fence(SeqCst);
        self.sleep.notify_closure(&context);
        self.alert_for(&context);
    }

    /// The context for a closure that is a request of its own, if the pool has a time slice.
    pub(crate) fn as_new_request(&self, context: Context) -> Context {
        match self.settings.time_slice {
            Some(slice) => context.with_request(Request::new(self.real_time(), slice)),
            None => context,
        }
    }

    /// The context for the outermost fork of a poll. That fork is a request even in a pool without a time slice, so
    /// that its jobs can be told from all others.
    pub(crate) fn as_fork_of_poll(&self, context: &Context) -> Context {
        context.with_request(match (context.request(), self.settings.time_slice) {
            (Some(outer), _) => outer.sibling(),
            (None, Some(slice)) => Request::new(self.real_time(), slice),
            (None, None) => Request::new(0, u64::MAX),
        })
    }

    /// Queues a future for the whole pool: from outside, or because the future's priority is not normal.
    pub(crate) fn submit_future(&self, mut task: Task) {
        self.note_submission();
        let priority = task.context().priority();
        self.note_priority(priority);
        if let Some(slot) = self.open_slot().filter(|_| !self.queues.has_futures()) {
            let Err(unwanted) = slot.give_future(task) else {
                return;
            };
            task = unwanted;
        }
        self.queues.futures(priority).push(task, self.stamp_time());
        // The producer's fence of the sleep protocol.
        fence(SeqCst);
        self.notify_futures(Backlog::More);
        if priority != Priority::Normal {
            self.alert_other_priorities(priority);
        }
    }

    /// Queues one job for each worker.
    pub(crate) fn broadcast(&self, jobs: impl Iterator<Item = Job>, context: &Context) {
        self.note_submission();
        let now = self.real_time();
        self.note_priority(context.priority());
        for (index, job) in jobs.enumerate() {
            (self.remotes[index].queues.broadcasts).push(
                job,
                context.clone(),
                Order::Lifo,
                None,
                now,
            );
            // Only this worker will do. If it is not asleep yet, its next park returns at once.
            self.sleep.parker(index).unpark();
        }
        // As after any push.
        fence(SeqCst);
        self.alert_for(context);
    }

    /// Call this after queueing a future and fencing.
    #[inline]
    pub(crate) fn notify_futures(&self, backlog: Backlog) {
        if backlog == Backlog::None || self.sleep.notify_future(backlog) == Taker::Coming {
            return;
        }
        if backlog == Backlog::Lone {
            self.standby.ensure_watcher(self);
        } else {
            self.standby.notify(self);
            self.alert_other_priorities(Priority::Normal);
        }
    }

    /// For a worker that has just stopped searching: producers may have relied on it for jobs that
    /// it did not take.
    pub(crate) fn notify_remaining(&self, filter: &Filter) {
        let has_closures = || {
            let late_joins = |victim: &Remote| victim.queues.look_again(&Filter::Closures);
            self.has_jobs(&Filter::Closures)
                || self.victims().any(|v| late_joins(v) != LateJoins::None)
        };
        if filter.admits_all_closures() && self.sleep.closure_needs_waking() && has_closures() {
            self.sleep.notify_closure(&Context::PLAIN);
        }
        if filter.admits_futures() && !self.sleep.idle_worker_will_see(Backlog::More) {
            self.notify_futures(self.backlog());
        }
    }

    pub(crate) fn backlog(&self) -> Backlog {
        let mut backlog = Backlog::None;
        for remote in self.victims() {
            match remote.queues.ready_futures() {
                0 => {}
                1 if !remote.is_in_closure() => backlog = Backlog::Lone,
                _ => return Backlog::More,
            }
        }
        if self.queues.has_futures() {
            Backlog::More
        } else {
            backlog
        }
    }
}
