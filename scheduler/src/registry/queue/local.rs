//! A worker's own ends of its queues.

use super::Work;
use super::lanes::Lanes;
use crate::policy::Policy;
use crate::registry::{Settings, Task};
use crate::sys::time::Time;
use tscore::Interval;
use tsdeque::work::Owner;

pub(crate) struct LocalQueues {
    pub(crate) lanes: Lanes,
    /// Futures that were spawned or woken.
    pub(crate) futures: Owner<Task, Time>,
    /// Futures that yielded or came in a batch. They are taken oldest first, after the others.
    pub(crate) deferred: Owner<Task, Time>,
    policy: Policy,
}

/// One of a worker's own queues.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum LocalQueue {
    Futures,
    Deferred,
    Lane,
}

impl LocalQueues {
    pub(crate) fn new(settings: &Settings) -> Self {
        Self {
            lanes: Lanes::new(settings),
            futures: settings.biased_deque(),
            deferred: settings.biased_deque(),
            policy: settings.policy,
        }
    }

    /// The next future that was spawned or woken.
    #[inline(always)]
    pub(crate) fn pop_future(&self) -> Option<Task> {
        match self.policy {
            Policy::Fifo => self.futures.pop_left(),
            _ => self.futures.pop(),
        }
    }

    pub(crate) fn oldest_stamp(&self, queue: LocalQueue) -> Option<Interval> {
        match queue {
            LocalQueue::Futures => self.futures.left_stamp(),
            LocalQueue::Deferred => self.deferred.left_stamp(),
            LocalQueue::Lane => self.lanes.top().oldest_stamp(),
        }
    }

    #[inline(always)]
    pub(crate) fn pop_oldest(&self, queue: LocalQueue) -> Option<Work> {
        let lane = self.lanes.top();
        match queue {
            LocalQueue::Futures => self.futures.pop_left().map(Work::Future),
            LocalQueue::Deferred => self.deferred.pop_left().map(Work::Future),
            LocalQueue::Lane => Some(Work::Closure(lane.pop_oldest()?.1, lane.context().clone())),
        }
    }

    /// Ends the open intervals, and starts those of later pushes. The join list must be empty.
    #[inline]
    pub(crate) fn refresh_to(&self, now: u64) {
        self.lanes.top().refresh_to(now);
        self.futures.refresh_to(now);
        self.deferred.refresh_to(now);
    }

    pub(crate) fn drop_biases(&self) {
        self.lanes.top().forks.drop_bias();
        self.drop_biases_of_futures();
    }

    pub(crate) fn drop_biases_of_futures(&self) {
        self.futures.drop_bias();
        self.deferred.drop_bias();
    }

    /// Gives back the memory of past bursts.
    pub(crate) fn shrink(&self) {
        self.lanes.shrink();
        self.futures.shrink_to_fit();
        self.deferred.shrink_to_fit();
    }
}
