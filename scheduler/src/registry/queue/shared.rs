//! The queues that belong to no worker.

use super::injector::Injector;
use super::{Filter, Inbox, Pick, Ranked, Source};
use crate::job::Job;
use crate::registry::{Context, Priority, Task, Urgency};
use crossbeam_utils::CachePadded;

#[derive(Default)]
pub(crate) struct SharedQueues {
    /// Plain closures from outside the pool.
    pub(crate) closures: Injector<Job>,
    /// Closures that are not plain, or that a worker has left behind.
    pub(crate) inbox: CachePadded<Inbox>,
    /// By priority. Workers keep the normal ones that they spawn or wake themselves.
    futures: [Injector<Task>; 3],
}

impl SharedQueues {
    #[inline]
    pub(crate) fn futures(&self, priority: Priority) -> &Injector<Task> {
        &self.futures[priority as usize]
    }

    /// The queues that hold a job which `filter` admits.
    #[inline]
    pub(crate) fn sources(&self, filter: &Filter) -> impl Iterator<Item = Source<'_>> {
        let inbox = (self.inbox.stamp(filter)).map(|_| Source::Inbox(&self.inbox, Pick::Oldest));
        let futures = self.futures.iter().rev();
        let futures = futures.filter(|queue| filter.admits_futures() && queue.len() > 0);
        (inbox.into_iter().chain(self.closure_source(filter)))
            .chain(futures.map(Source::SharedFutures))
    }

    #[inline]
    fn closure_source(&self, filter: &Filter) -> Option<Source<'_>> {
        (self.closures.len() > 0 && filter.admits_closures_of(&Context::PLAIN))
            .then_some(Source::SharedClosures(&self.closures))
    }

    pub(crate) fn for_each_ranked<'a>(
        &'a self,
        filter: &Filter,
        now: u64,
        visit: &mut dyn FnMut(Ranked<'a>),
    ) {
        self.inbox.for_each_ranked(filter, now, visit);
        if let Some(source) = self.closure_source(filter) {
            visit(source.ranked_as(Urgency::PLAIN));
        }
        for priority in [Priority::High, Priority::Normal, Priority::Low] {
            let queue = self.futures(priority);
            if filter.admits_futures() && queue.len() > 0 {
                visit(Source::SharedFutures(queue).ranked_as(Urgency::short(priority)));
            }
        }
    }

    #[inline]
    pub(crate) fn has_closures(&self) -> bool {
        self.inbox.len() + self.closures.len() > 0
    }

    #[inline]
    pub(crate) fn has_futures(&self) -> bool {
        self.futures.iter().any(|queue| queue.len() > 0)
    }

    /// Gives back the memory of past bursts.
    pub(crate) fn shrink(&self) {
        self.closures.shrink();
        self.futures.iter().for_each(Injector::shrink);
    }
}
