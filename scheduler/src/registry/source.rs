//! The ways in which a job gets out of a pool's queues, for a thread that does not own them.

use super::{Registry, Task};
use crate::handoff::Handed;
use crate::inbox::Inbox;
use crate::job::Job;
use crate::lane::LaneView;
use crate::origin::{Appetite, Origin};
use crate::submissions::Submissions;
use tscore::Interval;
use tsdeque::work::Thief;

pub(crate) enum Work {
    Closure(Job, Origin),
    Future(Task),
}

/// A queue that seemed to hold a job. Looking and taking are separate steps, so that a searcher
/// can compare ages, and can close the hand-off slot in between.
#[derive(Clone, Copy)]
pub(crate) enum Source<'a> {
    Lane(&'a LaneView),
    Detached(&'a Thief<Job>),
    Futures(&'a Thief<Task>),
    Inbox(&'a Inbox),
    OutsideClosures(&'a Submissions<Job>),
    OutsideFutures(&'a Submissions<Task>),
}

impl Source<'_> {
    /// The stamp of the job that [`take`](Self::take) would give.
    pub(crate) fn stamp(self, appetite: &Appetite) -> Option<Interval> {
        match self {
            Self::Lane(lane) => lane.jobs.left_stamp(),
            Self::Detached(deque) => deque.left_stamp(),
            Self::Futures(deque) => deque.left_stamp(),
            Self::Inbox(inbox) => inbox.stamp_for(appetite).map(Interval::at),
            Self::OutsideClosures(queue) => queue.stamp().map(Interval::at),
            Self::OutsideFutures(queue) => queue.stamp().map(Interval::at),
        }
    }

    /// Tries once to take the oldest job.
    pub(crate) fn take(self, appetite: &Appetite) -> Option<Work> {
        let closure = |(job, origin)| Work::Closure(job, origin);
        let plain = |job| Work::Closure(job, Origin::PLAIN);
        match self {
            Self::Lane(lane) => lane.steal(appetite).map(closure),
            Self::Detached(deque) => deque.steal().taken().map(plain),
            Self::Futures(deque) => deque.steal().taken().map(Work::Future),
            Self::Inbox(inbox) => inbox.pop(appetite).map(closure),
            Self::OutsideClosures(queue) => queue.pop().map(plain),
            Self::OutsideFutures(queue) => queue.pop().map(Work::Future),
        }
    }

    pub(crate) fn len(self) -> usize {
        match self {
            Self::Lane(lane) => lane.jobs.len(),
            Self::Detached(deque) => deque.len(),
            Self::Futures(deque) => deque.len(),
            Self::Inbox(inbox) => inbox.len(),
            Self::OutsideClosures(queue) => queue.len(),
            Self::OutsideFutures(queue) => queue.len(),
        }
    }
}

impl From<Handed<Job, Task>> for Work {
    fn from(handed: Handed<Job, Task>) -> Self {
        match handed {
            Handed::Closure(job) => Self::Closure(job, Origin::PLAIN),
            Handed::Future(task) => Self::Future(task),
        }
    }
}

impl Registry {
    /// The queues that belong to no worker and hold a job for `appetite`.
    #[inline]
    pub(crate) fn shared_sources(&self, appetite: &Appetite) -> impl Iterator<Item = Source<'_>> {
        let closures = !appetite.is_restricted() && self.outside_closures.len() > 0;
        let futures = appetite.futures && self.outside_futures.len() > 0;
        [
            (self.inbox.stamp_for(appetite)).map(|_| Source::Inbox(&self.inbox)),
            closures.then_some(Source::OutsideClosures(&self.outside_closures)),
            futures.then_some(Source::OutsideFutures(&self.outside_futures)),
        ]
        .into_iter()
        .flatten()
    }

    /// Whether any queue holds a job for `appetite`, broadcasts aside.
    pub(super) fn offers(&self, appetite: &Appetite) -> bool {
        self.shared_sources(appetite).next().is_some()
            || self
                .occupied_seats()
                .any(|seat| seat.sources(appetite).next().is_some())
    }
}
