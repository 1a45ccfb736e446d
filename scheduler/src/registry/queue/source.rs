//! Taking a job from a queue that the thread does not own.

use super::injector::Injector;
use super::lane::{Among, RemoteLane};
use super::lanes::RemoteLanes;
use super::{Filter, Inbox, Pick};
use crate::job::Job;
use crate::policy::{Kind, Length, Urgency};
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
    Lane(&'a RemoteLane, Among),
    Joins(&'a RemoteLanes, Among),
    Futures(&'a Thief<Task>),
    Inbox(&'a Inbox, Pick),
    SharedClosures(&'a Injector<Job>),
    SharedFutures(&'a Injector<Task>),
}

/// A source, and the claim of its next job to go first.
#[derive(Clone, Copy)]
pub(crate) struct Ranked<'a> {
    pub(crate) source: Source<'a>,
    pub(crate) urgency: Urgency,
    /// The earlier goes first among equal urgencies: the job's stamp, or a long request's arrival.
    pub(crate) since: u64,
}

impl<'a> Source<'a> {
    pub(super) fn lane(lane: &'a RemoteLane) -> Self {
        Self::Lane(lane, Among::AllClosures)
    }

    /// For a queue whose jobs all have this context.
    pub(super) fn ranked(self, context: &Context, now: u64) -> Ranked<'a> {
        let urgency = context.urgency(now);
        match context.request() {
            Some(request) if urgency.length == Length::Long => {
                let since = request.arrived;
                Ranked {
                    source: self,
                    urgency,
                    since,
                }
            }
            _ => self.ranked_as(urgency),
        }
    }

    pub(super) fn ranked_as(self, urgency: Urgency) -> Ranked<'a> {
        let since = (self.stamp(&Filter::Everything)).map_or(u64::MAX, Interval::start);
        Ranked {
            source: self,
            urgency,
            since,
        }
    }

    /// The stamp of the job that [`take`](Self::take) would give.
    pub(crate) fn stamp(self, filter: &Filter) -> Option<Interval> {
        match self {
            Self::Lane(lane, Among::AllClosures) => lane.oldest_stamp(),
            Self::Lane(lane, Among::Forks) => lane.forks.left_stamp(),
            Self::Joins(lanes, _) => Some(Interval::open(lanes.joins.opened_at())),
            Self::Futures(deque) => deque.left_stamp(),
            Self::Inbox(inbox, _) => inbox.stamp(filter).map(Interval::at),
            Self::SharedClosures(queue) => queue.stamp().map(Interval::at),
            Self::SharedFutures(queue) => queue.stamp().map(Interval::at),
        }
    }

    /// Tries once to take the oldest job.
    pub(crate) fn take(self, filter: &Filter) -> Option<Work> {
        let closure = |(job, context)| Work::Closure(job, context);
        match self {
            Self::Lane(lane, among) => lane.steal(filter, among).map(closure),
            Self::Joins(lanes, among) => lanes.steal_join(filter, among).map(closure),
            Self::Futures(deque) => deque.steal().taken().map(Work::Future),
            Self::Inbox(inbox, pick) => inbox.pop(filter, pick).map(closure),
            Self::SharedClosures(queue) => Some(Work::Closure(queue.pop()?, Context::PLAIN)),
            Self::SharedFutures(queue) => queue.pop().map(Work::Future),
        }
    }

    #[inline]
    pub(crate) fn kind(self) -> Kind {
        match self.holds_futures() {
            true => Kind::Futures,
            false => Kind::Closures,
        }
    }

    pub(crate) fn skips_detached(self) -> bool {
        matches!(
            self,
            Self::Lane(_, Among::Forks) | Self::Joins(_, Among::Forks)
        )
    }

    pub(crate) fn holds_futures(self) -> bool {
        matches!(self, Self::Futures(_) | Self::SharedFutures(_))
    }

    pub(crate) fn len(self) -> usize {
        match self {
            Self::Lane(lane, _) => lane.len(),
            // Counting them would take a heavy fence.
            Self::Joins(..) => 0,
            Self::Futures(deque) => deque.len(),
            Self::Inbox(inbox, _) => inbox.len(),
            Self::SharedClosures(queue) => queue.len(),
            Self::SharedFutures(queue) => queue.len(),
        }
    }
}
