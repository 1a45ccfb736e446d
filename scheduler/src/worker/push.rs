//! How a worker queues a job. Each push is the first move of the sleep protocol.

use super::Worker;
use crate::job::Job;
use crate::policy::{Policy, Priority};
use crate::registry::queue::{ListHead, Order};
use crate::registry::{Backlog, Filter, LocalQueues, Task};
use tsdeque::work::Pushed;

/// How a future became ready.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Readied {
    SpawnedOrWoken,
    /// It woke itself, and goes behind the others.
    Yielded,
}

impl Worker {
    /// Queues the frame of a join that has met a shut gate, and gives way if need be.
    ///
    /// It gives way only while no thread can see that frame. The second closure may block on the first, and
    /// must not start while that lies under another job without having begun.
    #[inline]
    pub(crate) fn publish_new_join(&self) {
        if self.is_alerted() && !self.queues.lanes.is_gate_open() {
            // SAFETY: we have shut the gate ourselves, and `shut_gate` leaves the list empty again.
            unsafe {
                ListHead::while_unlinked(|| _ = (self.give_way_if_alerted(), self.shut_gate()))
            };
        }
        // SAFETY: `occupy_thread` and `enter_pool` shut the gate when the thread stops acting as this
        // worker. An adopted thread shuts it in `finish_join`, before this join returns.
        unsafe {
            (self.queues.lanes).publish_new_join(&self.registry().settings, || self.opening())
        };
        self.notify_closure();
    }

    /// Takes back the frame of a join that cannot go ahead as it is. Returns whether it was still there.
    #[cold]
    pub(crate) fn withdraw_new_join(&self) -> bool {
        if !self.queues.lanes.is_gate_open() {
            ListHead::cancel_link();
            return true;
        }
        // The list holds older frames too, and thieves may be taking from it.
        let (frame, mut is_ours) = (ListHead::top().cast(), false);
        let jobs = self.queues.lanes.joins.shut_and_drain();
        let older = jobs.filter(|job| {
            is_ours |= job.is_at(frame);
            !job.is_at(frame)
        });
        self.lane().forks.push_all(older);
        self.notify_closure();
        is_ours
    }

    /// Moves the join list into the lane. Everything that uses the lane does this first, so that the
    /// list holds only the newest closures.
    #[inline]
    pub(super) fn publish_joins(&self) {
        if !ListHead::is_empty() {
            self.queues.lanes.shut_and_publish();
            self.notify_closure();
        }
    }

    /// The same, and makes the next join take its slow path even if the list was empty.
    #[inline]
    pub(super) fn shut_gate(&self) {
        self.publish_joins();
        if self.queues.lanes.is_gate_open() {
            self.queues.lanes.shut_and_publish();
        }
    }

    /// Shuts the gate and drops the deques' biases, so that no thief needs an answer from us.
    #[inline]
    pub(super) fn end_biases(&self) {
        self.shut_gate();
        self.queues.drop_biases();
    }

    /// Queues a job of a scope.
    #[inline(always)]
    pub(crate) fn push_fork(&self, job: Job) {
        self.publish_joins();
        if self.lane().forks.push(job) == Pushed::Fenced {
            self.notify_closure();
        }
    }

    /// Queues a closure that nobody waits for.
    pub(crate) fn push_detached(&self, job: Job, order: Order) {
        let (registry, lane) = (self.registry(), self.lane());
        let mut job = lane.ticket_for(job, order, self.running_job());
        // A thief would take the oldest, so only a job with none before it is handed over.
        if !lane.has_detached()
            && lane.is_plain()
            && let Some(slot) = registry.open_slot_of(self.index)
        {
            let Err(unwanted) = slot.give_closure(job) else {
                return;
            };
            job = unwanted;
        }
        self.publish_joins();
        lane.push_detached(job, &registry.settings.time);
        self.notify_closure();
    }

    /// A job that has spawned a closure may wait for it, so its `block_on` takes such closures at once.
    #[inline]
    pub(super) fn note_spawn(&self) {
        self.hold_back.last_spawner.set(self.running_job());
    }

    /// A number that changes from job to job. A job has its own again after running others.
    #[inline]
    pub(super) fn running_job(&self) -> u64 {
        match self.remote().is_in_closure() {
            true => self.closure_number.get() * 2,
            false => self.remote().counters.polls.get() * 2 + 1,
        }
    }

    fn notify_closure(&self) {
        self.registry().sleep.notify_closure(&self.lane().context());
    }

    #[inline]
    pub(crate) fn push_future(&self, mut task: Task, readied: Readied) {
        let registry = self.registry();
        if task.context().priority() != Priority::Normal {
            return registry.submit_future(task);
        }
        let LocalQueues {
            futures, deferred, ..
        } = &self.queues;
        // We will be back for a lone future in a moment, with its data still in our cache.
        let is_lone = || {
            self.policy == Policy::Timestamp
                && !self.remote().is_in_closure()
                && futures.is_empty()
                && deferred.is_empty()
        };
        if readied == Readied::Yielded && self.shared_futures().len() > 0 {
            self.yield_to_shared_futures();
        }
        let backlog = if is_lone() {
            Backlog::Lone
        } else {
            Backlog::More
        };
        // The push fences unless the deque is biased, in which case we may miss a sleeper below. But a
        // bias counts as a lone future, so some worker's sleep is timed, and that one finds this future.
        if readied == Readied::Yielded {
            deferred.push(task);
        } else {
            if backlog == Backlog::More {
                let Err(unwanted) = registry.slot_of(self.index).give_future(task) else {
                    return;
                };
                task = unwanted;
            }
            futures.push(task);
        }
        registry.notify_futures(backlog);
    }

    pub(crate) fn has_queued_closures(&self) -> bool {
        // A shut gate means that thieves may have taken frames. Publishing drops those.
        if !ListHead::is_empty() && !ListHead::is_gate_open() {
            self.publish_joins();
        }
        !ListHead::is_empty()
            || !self.lane().is_empty()
            || (self.queues.lanes.covered_source(&Filter::Closures)).is_some()
    }
}
