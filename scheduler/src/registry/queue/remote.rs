//! A worker's queues, as other threads see them.

use super::lane::Among;
use super::lanes::RemoteLanes;
use super::{Filter, Inbox, LateJoins, LocalQueues, Pick, Ranked, Source};
use crate::policy::Urgency;
use crate::registry::{Context, Task};
use std::sync::Arc;
use tsdeque::work::Thief;

pub(crate) struct RemoteQueues {
    lanes: Arc<RemoteLanes>,
    futures: Thief<Task>,
    deferred: Thief<Task>,
    /// Anyone pushes, and only this worker takes.
    pub(crate) broadcasts: Inbox,
}

impl RemoteQueues {
    pub(crate) fn new(local: &LocalQueues) -> Self {
        Self {
            lanes: local.lanes.remote(),
            futures: local.futures.thief(),
            deferred: local.deferred.thief(),
            broadcasts: Inbox::default(),
        }
    }

    /// The queues in which a thief may find a job.
    #[inline]
    pub(crate) fn sources(&self, filter: &Filter) -> impl Iterator<Item = Source<'_>> {
        let futures = |deque| {
            (filter.admits_futures() && Thief::may_have_items(deque))
                .then_some(Source::Futures(deque))
        };
        let closures = self.lanes.source(filter);
        [closures, futures(&self.deferred), futures(&self.futures)]
            .into_iter()
            .flatten()
    }

    /// Calls `visit` for every queue in which a thief may find a job.
    pub(crate) fn for_each_ranked<'a>(
        &'a self,
        filter: &Filter,
        now: u64,
        visit: &mut dyn FnMut(Ranked<'a>),
    ) {
        self.lanes.for_each_ranked(filter, now, visit);
        let futures = [&self.deferred, &self.futures].into_iter();
        (futures.filter(|deque| filter.admits_futures() && deque.may_have_items()))
            .for_each(|deque| visit(Source::Futures(deque).ranked_as(Urgency::PLAIN)));
    }

    /// The contexts of the running job and of those below it that have closures queued.
    pub(crate) fn contexts(&self) -> impl Iterator<Item = Context> {
        self.lanes.iter().map(|lane| lane.context())
    }

    /// Has the worker look for more urgent work at its next fork.
    pub(crate) fn raise_alert(&self) {
        self.lanes.joins.raise_alert();
    }

    /// The queues of joins and scopes alone. [`sources`](Self::sources) offers their jobs only after older detached
    /// closures.
    pub(crate) fn fork_sources(&self) -> impl Iterator<Item = Source<'_>> {
        let lanes = self.lanes.iter().filter(|lane| lane.forks.may_have_items());
        let joins = self.lanes.joins.may_have_jobs();
        (lanes.map(|lane| Source::Lane(lane, Among::Forks)))
            .chain(joins.then_some(Source::Joins(&self.lanes, Among::Forks)))
    }

    #[inline]
    pub(crate) fn broadcast_source(&self, filter: &Filter) -> Option<Source<'_>> {
        (self.broadcasts.stamp(filter)).map(|_| Source::Inbox(&self.broadcasts, Pick::Oldest))
    }

    /// Every queue whose jobs can be counted, empty or not.
    pub(crate) fn all_sources(&self) -> impl Iterator<Item = Source<'_>> {
        self.lanes.iter().map(Source::lane).chain([
            Source::Futures(&self.futures),
            Source::Futures(&self.deferred),
            Source::Inbox(&self.broadcasts, Pick::Oldest),
        ])
    }

    /// How many futures are queued. A biased deque counts as holding one, so that someone keeps watching it.
    #[inline]
    pub(crate) fn ready_futures(&self) -> usize {
        let is_any = || self.futures.may_have_items() || self.deferred.may_have_items();
        match self.futures.len() + self.deferred.len() {
            0 => is_any().into(),
            len => len,
        }
    }

    /// For a worker that stops searching: whether a join has come into sight since it looked, or still may.
    #[inline]
    pub(crate) fn look_again(&self, filter: &Filter) -> LateJoins {
        match self.lanes.joins.look() {
            LateJoins::None => LateJoins::None,
            seen if self.lanes.joins_are_admitted_by(filter) => seen,
            _ => LateJoins::None,
        }
    }
}
