//! Which jobs a thread may take.

use crate::registry::{Context, Region};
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
}

impl Filter {
    /// What a worker may run while it waits in `context`.
    pub(crate) fn for_waiter(context: &Context) -> Self {
        (context.region().cloned()).map_or(Self::Closures, Self::Region)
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
        }
    }
}
