//! The queues that belong to no worker.

use super::injector::Injector;
use super::{Filter, Inbox, Pick, Ranked, Source};
use crate::job::Job;
use crate::policy::{Priority, Urgency};
use crate::registry::{Context, Task};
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

/// Where the inbox comes among the two queues of closures.
#[derive(Clone, Copy)]
pub(crate) enum InboxOrder {
    First,
    Second,
}

impl SharedQueues {
    #[inline]
    pub(crate) fn futures(&self, priority: Priority) -> &Injector<Task> {
        &self.futures[priority as usize]
    }

    /// The queues that hold a job which `filter` admits: those of closures, then those of futures by priority.
    #[inline]
    pub(crate) fn sources(&self, filter: &Filter) -> impl Iterator<Item = Source<'_>> {
        self.sources_from(InboxOrder::First, filter)
    }

    /// The same, in either order of the two queues of closures.
    #[inline]
    pub(crate) fn sources_from(
        &self,
        inbox: InboxOrder,
        filter: &Filter,
    ) -> impl Iterator<Item = Source<'_>> {
        // Every scan builds and moves this iterator, so it must be small. A chain of iterators would slow a call
        // from outside by a tenth.
        (0..5).filter_map(move |index| match (index, inbox) {
            (0, InboxOrder::First) | (1, InboxOrder::Second) => self.inbox_source(filter),
            (0 | 1, _) => self.closure_source(filter),
            (2, _) => self.future_source(Priority::High, filter),
            (3, _) => self.future_source(Priority::Normal, filter),
            _ => self.future_source(Priority::Low, filter),
        })
    }

    #[inline]
    fn inbox_source(&self, filter: &Filter) -> Option<Source<'_>> {
        let is_admitted = || self.inbox.stamp(&filter.for_submissions()).is_some();
        (self.inbox.len() > 0 && is_admitted()).then_some(Source::Inbox(&self.inbox, Pick::Oldest))
    }

    #[inline]
    fn future_source(&self, priority: Priority, filter: &Filter) -> Option<Source<'_>> {
        let queue = self.futures(priority);
        (filter.admits_futures() && queue.len() > 0).then_some(Source::SharedFutures(queue))
    }

    #[inline]
    fn closure_source(&self, filter: &Filter) -> Option<Source<'_>> {
        let is_admitted = || filter.for_submissions().admits_closures_of(&Context::PLAIN);
        (self.closures.len() > 0 && is_admitted()).then_some(Source::SharedClosures(&self.closures))
    }

    pub(crate) fn for_each_ranked<'a>(
        &'a self,
        filter: &Filter,
        now: u64,
        visit: &mut dyn FnMut(Ranked<'a>),
    ) {
        (self.inbox).for_each_ranked(&filter.for_submissions(), now, visit);
        if let Some(source) = self.closure_source(filter) {
            visit(source.ranked_as(Urgency::PLAIN));
        }
        for priority in [Priority::High, Priority::Normal, Priority::Low] {
            if let Some(source) = self.future_source(priority, filter) {
                visit(source.ranked_as(Urgency::short(priority)));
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
