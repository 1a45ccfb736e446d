//! Taking a job from a queue that the thread does not own.

use super::injector::Injector;
use super::lane::{ClosureKind, RemoteLane};
use super::lanes::RemoteLanes;
use super::{Filter, Inbox};
use crate::job::Job;
use crate::registry::{Context, Task};
use tscore::Interval;
use tsdeque::work::Thief;

pub(crate) enum Work {
    Closure(Job, Context),
    Future(Task),
}

/// A queue that seemed to hold a job. Looking and taking are separate steps, so that a searcher
/// can compare ages, and can close its hand-off slot in between.
#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    Lane(&'a RemoteLane),
    /// A lane without its detached closures.
    Forks(&'a RemoteLane),
    Joins(&'a RemoteLanes),
    Futures(&'a Thief<Task>),
    Inbox(&'a Inbox),
    OutsideClosures(&'a Injector<Job>),
    OutsideFutures(&'a Injector<Task>),
}

impl Source<'_> {
    /// The stamp of the job that [`take`](Self::take) would give.
    pub(crate) fn stamp(self, filter: &Filter) -> Option<Interval> {
        match self {
            Self::Lane(lane) => lane.oldest_stamp(),
            Self::Forks(lane) => lane.forks.left_stamp(),
            Self::Joins(lanes) => Some(Interval::open(lanes.joins.opened_at())),
            Self::Futures(deque) => deque.left_stamp(),
            Self::Inbox(inbox) => inbox.stamp(filter).map(Interval::at),
            Self::OutsideClosures(queue) => queue.stamp().map(Interval::at),
            Self::OutsideFutures(queue) => queue.stamp().map(Interval::at),
        }
    }

    /// Tries once to take the oldest job.
    pub(crate) fn take(self, filter: &Filter) -> Option<Work> {
        let closure = |(job, context)| Work::Closure(job, context);
        match self {
            Self::Lane(lane) => lane.steal(filter).map(closure),
            Self::Forks(lane) => lane.steal_kind(ClosureKind::Fork, filter).map(closure),
            Self::Joins(lanes) => lanes.steal_join(filter).map(closure),
            Self::Futures(deque) => deque.steal().taken().map(Work::Future),
            Self::Inbox(inbox) => inbox.pop_oldest(filter).map(closure),
            Self::OutsideClosures(queue) => Some(Work::Closure(queue.pop()?, Context::PLAIN)),
            Self::OutsideFutures(queue) => queue.pop().map(Work::Future),
        }
    }

    pub(crate) fn holds_futures(self) -> bool {
        matches!(self, Self::Futures(_) | Self::OutsideFutures(_))
    }

    pub(crate) fn len(self) -> usize {
        match self {
            Self::Lane(lane) => lane.len(),
            Self::Forks(lane) => lane.forks.len(),
            // Counting them would take a heavy fence.
            Self::Joins(_) => 0,
            Self::Futures(deque) => deque.len(),
            Self::Inbox(inbox) => inbox.len(),
            Self::OutsideClosures(queue) => queue.len(),
            Self::OutsideFutures(queue) => queue.len(),
        }
    }
}
