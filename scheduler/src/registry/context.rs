//! The context of a job: what it inherits from the code that forked it.

use super::Region;
use crate::sys::unwind::Defer;
use std::cell::Cell;
use std::ops::Deref;
use std::ptr;
use std::sync::Arc;

/// The context of a queued job. In a program without `isolate`, every job's is *plain*.
#[derive(Clone, Debug, Default)]
pub(crate) struct Context {
    region: Option<Arc<Region>>,
}

/// The context of running code, which keeps its region open.
#[derive(Debug, Default)]
pub(crate) struct ActiveContext(Context);

thread_local! {
    /// The context of a thread that is no worker. A worker's is the label of its lane.
    static OF_OUTSIDER: Cell<*const Context> = const { Cell::new(ptr::null()) };
}

impl Context {
    pub(crate) const PLAIN: Self = Self { region: None };

    #[inline]
    pub(crate) fn is_plain(&self) -> bool {
        self.region.is_none()
    }

    #[inline]
    pub(crate) fn region(&self) -> Option<&Arc<Region>> {
        self.region.as_ref()
    }

    pub(crate) fn is_inside(&self, region: &Arc<Region>) -> bool {
        self.region().is_some_and(|ours| region.contains(ours))
    }

    /// The same context, less the regions that have closed.
    pub(crate) fn updated(&self) -> Self {
        Self {
            region: self.region().and_then(Region::nearest_open),
        }
    }

    /// For starting a job of this context.
    pub(crate) fn activate(&self) -> ActiveContext {
        ActiveContext(Self {
            region: self.region().and_then(Region::enter),
        })
    }

    /// For a call of `isolate` in this context.
    pub(crate) fn in_new_region(self) -> ActiveContext {
        ActiveContext(Self {
            region: Some(Region::open(self.region)),
        })
    }

    pub(crate) fn of_outsider() -> Self {
        // SAFETY: the pointer is set only while `run_as_outsider` borrows its target.
        unsafe { OF_OUTSIDER.get().as_ref() }.map_or(Self::PLAIN, Self::clone)
    }
}

impl PartialEq for Context {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.region().map(Arc::as_ptr) == other.region().map(Arc::as_ptr)
    }
}

impl ActiveContext {
    /// Runs `body` in this context, on a thread that is no worker.
    pub(crate) fn run_as_outsider<R>(&self, body: impl FnOnce() -> R) -> R {
        let previous = OF_OUTSIDER.replace(&self.0);
        let _restore = Defer(|| OF_OUTSIDER.set(previous));
        body()
    }
}

impl Deref for ActiveContext {
    type Target = Context;

    #[inline]
    fn deref(&self) -> &Context {
        &self.0
    }
}

impl Drop for ActiveContext {
    #[inline]
    fn drop(&mut self) {
        if let Some(region) = self.region() {
            region.leave();
        }
    }
}
