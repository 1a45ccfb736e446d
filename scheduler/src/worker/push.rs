//! How a worker queues a job. Each push is the first move of the sleep protocol.

use super::Local;
use super::steal::BATCH;
use crate::job::Job;
use crate::policy::Priority;
use crate::registry::queue::{Injector, ListHead, Order};
use crate::registry::{Backlog, Filter, LocalQueues, Task};
use tsdeque::work::Pushed;

/// How a future became ready.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Readied {
    SpawnedOrWoken,
    /// It woke itself, and goes behind the others.
    Yielded,
}

impl Local {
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

    pub(super) fn notify_closure(&self) {
        self.registry().sleep.notify_closure(&self.lane().context());
    }

    /// Queues a future of normal priority.
    #[inline(always)]
    pub(super) fn push_own_future(&self, mut task: Task, readied: Readied) {
        let registry = self.registry();
        let LocalQueues {
            futures, deferred, ..
        } = &self.queues;
        // We will be back for a lone future in a moment, with its data still in our cache.
        let is_lone = || {
            self.policy.has_stamps()
                && !self.remote().is_in_closure()
                && futures.is_empty()
                && deferred.is_empty()
        };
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

    /// The pool's futures of normal priority, which are all that our own deques may hold.
    #[inline]
    pub(super) fn shared_futures(&self) -> &Injector<Task> {
        self.registry().queues.futures(Priority::Normal)
    }

    /// Moves our share of the futures from outside to the back of our own.
    pub(super) fn defer_shared_futures(&self) {
        let queue = self.shared_futures();
        // Take half, however many workers there are. Those that are awake can steal from our share.
        let share = queue.len().div_ceil(self.registry().remotes.len().min(2));
        queue.pop_many(BATCH.min(share), |task| _ = self.queues.deferred.push(task));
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
