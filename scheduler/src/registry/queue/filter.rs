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
    /// The same in the oldest running request, if that is long. It lets new ones through.
    RequestOrNew(Context),
    /// For a waiter in a fork of a poll: the closures of that request alone.
    Related(Context),
    /// For a `block_on` that holds back. A request counts as short until it starts.
    MoreUrgent(Urgency),
    /// For a waiter on top of a job that has waited long: what is under way at this priority or a higher one,
    /// and of the pool's submissions only those of a higher one.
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
