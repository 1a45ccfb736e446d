//! A worker's queues, as other threads see them.

use super::lanes::RemoteLanes;
use super::{Filter, Inbox, LocalQueues, Source, Unconfirmed};
use crate::registry::Task;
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

    /// The queues of joins and scopes, which [`sources`](Self::sources) hides behind older closures.
    pub(crate) fn fork_sources(&self) -> impl Iterator<Item = Source<'_>> {
        let lanes = self.lanes.iter().filter(|lane| lane.forks.may_have_items());
        let joins = self.lanes.joins.may_have_jobs();
        (lanes.map(Source::Forks)).chain(joins.then_some(Source::Joins(&self.lanes)))
    }

    #[inline]
    pub(crate) fn broadcast_source(&self, filter: &Filter) -> Option<Source<'_>> {
        (self.broadcasts.stamp(filter)).map(|_| Source::Inbox(&self.broadcasts))
    }

    /// Every queue whose jobs can be counted, empty or not.
    pub(crate) fn all_sources(&self) -> impl Iterator<Item = Source<'_>> {
        self.lanes.iter().map(Source::Lane).chain([
            Source::Futures(&self.futures),
            Source::Futures(&self.deferred),
            Source::Inbox(&self.broadcasts),
        ])
    }

    /// A biased deque counts as holding one, so that someone keeps watching it.
    #[inline]
    pub(crate) fn ready_futures(&self) -> usize {
        (self.futures.len() + self.deferred.len()).max(self.futures.may_have_items().into())
    }

    #[inline]
    pub(crate) fn is_unconfirmed(&self) -> bool {
        self.lanes.joins.is_unconfirmed()
    }

    /// For a worker that is about to sleep: whether a join has come into sight since it looked.
    pub(crate) fn look_again(&self, filter: &Filter) -> Result<bool, Unconfirmed> {
        match self.lanes.joins.look_again() {
            Ok(false) => Ok(false),
            seen if self.lanes.joins_are_admitted_by(filter) => seen,
            _ => Ok(false),
        }
    }
}
