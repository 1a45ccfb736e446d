//! The queues that belong to no worker.

use super::injector::Injector;
use super::{Filter, Inbox, Source};
use crate::job::Job;
use crate::registry::Task;
use crossbeam_utils::CachePadded;

#[derive(Default)]
pub(crate) struct SharedQueues {
    /// Plain closures from outside the pool.
    pub(crate) closures: Injector<Job>,
    /// Futures that were spawned or woken outside the pool, or on a standby thread.
    pub(crate) futures: Injector<Task>,
    /// Closures that are not plain.
    pub(crate) inbox: CachePadded<Inbox>,
}

impl SharedQueues {
    /// The queues that hold a job which `filter` admits.
    #[inline]
    pub(crate) fn sources(&self, filter: &Filter) -> impl Iterator<Item = Source<'_>> {
        let closures = filter.admits_all_closures() && self.closures.len() > 0;
        let futures = filter.admits_futures() && self.has_futures();
        [
            (self.inbox.stamp(filter)).map(|_| Source::Inbox(&self.inbox)),
            closures.then_some(Source::OutsideClosures(&self.closures)),
            futures.then_some(Source::OutsideFutures(&self.futures)),
        ]
        .into_iter()
        .flatten()
    }

    #[inline]
    pub(crate) fn has_closures(&self) -> bool {
        self.inbox.len() + self.closures.len() > 0
    }

    #[inline]
    pub(crate) fn has_futures(&self) -> bool {
        self.futures.len() > 0
    }

    /// Gives back the memory of past bursts.
    pub(crate) fn shrink(&self) {
        self.closures.shrink();
        self.futures.shrink();
    }
}
