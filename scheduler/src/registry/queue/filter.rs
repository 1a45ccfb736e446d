//! Which jobs a thread may take.

use crate::policy::{Length, Priority, Urgency};
use crate::registry::{Context, Region};
use std::borrow::Cow;
use std::cmp::Ordering;
use std::sync::Arc;

#[derive(Clone, Debug)]
pub(crate) enum Filter {
    /// For a worker in its main loop.
    Everything,
    /// For a worker that waits.
    Closures,
    /// For a standby thread.
    Futures,
    /// For a thread that waits inside `isolate`: the closures of that region and those within it.
    Region(Arc<Region>),
    /// For a waiter that holds back from lower priorities.
    AtLeast(Priority),
    /// For a waiter in a request that holds back from other requests, too.
    Request(Context),
    /// Like `Request`, but also admits new requests. It is for a waiter in the oldest running request, once that is
    /// long.
    RequestOrNew(Context),
    /// For a waiter in a fork of a poll: the closures of that request alone.
    Related(Context),
    /// For a `block_on` that holds back. A request counts as short until it starts.
    MoreUrgent(Urgency),
    /// For a waiter on top of a job that has been buried for long. It admits the workers' closures of this priority
    /// or higher. From the pool's shared queues it admits only a higher priority.
    UnderWay(Priority),
}

impl Filter {
    /// What a worker may run while it waits in `context`.
    pub(crate) fn for_waiter(context: &Context) -> Self {
        (context.region().cloned()).map_or(Self::Closures, Self::Region)
    }

    /// What it admits of the pool's shared queues.
    #[inline]
    pub(super) fn for_submissions(&self) -> Cow<'_, Self> {
        match self {
            Self::UnderWay(priority) => Cow::Owned(Self::MoreUrgent(Urgency::short(*priority))),
            _ => Cow::Borrowed(self),
        }
    }

    #[inline]
    pub(crate) fn admits_futures(&self) -> bool {
        matches!(self, Self::Everything | Self::Futures)
    }

    #[inline]
    pub(crate) fn admits_all_closures(&self) -> bool {
        matches!(self, Self::Everything | Self::Closures)
    }

    pub(crate) fn admits_closures_of(&self, context: &Context) -> bool {
        match self {
            Self::Everything | Self::Closures => true,
            Self::Futures => false,
            Self::Region(region) => context.is_inside(region),
            Self::AtLeast(priority) | Self::UnderWay(priority) => context.priority() >= *priority,
            Self::Related(own) => context.has_request_of(own),
            Self::MoreUrgent(own) => match context.priority().cmp(&own.priority) {
                Ordering::Equal => own.length == Length::Long && context.is_new_request(),
                order => order.is_gt(),
            },
            Self::Request(own) | Self::RequestOrNew(own) => {
                match context.priority().cmp(&own.priority()) {
                    Ordering::Less => false,
                    Ordering::Equal if context.has_request_of(own) => true,
                    Ordering::Equal => {
                        matches!(self, Self::RequestOrNew(_)) && context.is_new_request()
                    }
                    Ordering::Greater => true,
                }
            }
        }
    }
}
