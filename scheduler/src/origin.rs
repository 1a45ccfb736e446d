//! Where a closure comes from, and so which waiting threads may run it.
//!
//! A thread that waits runs other jobs on top of its stack. Two things limit which:
//!
//! - **Regions.** Inside [`isolate`](crate::isolate) it runs only jobs of that call's region.
//! - **Ranks.** Once it has nested [`MAX_NESTING`] jobs, it runs only jobs that outrank its frame.
//!
//! A frame outranks both the frame below it and the job that it runs, and a job has at least the
//! rank of the frame that made it. So all that an awaited job forks, in any pool, outranks the
//! waiter. Past the bound the stack grows only along a chain of forks, as the program's own
//! recursion does. And the limit causes no deadlock: what the waiter of highest rank needs is
//! in its own deque or allowed to every thread.

use crate::unwind::Defer;
use std::cell::Cell;
use std::sync::Arc;
use std::{iter, ptr};

/// How many jobs a thread nests in its waits before it runs only those of higher rank. It
/// leaves each job 64 KiB of a default stack.
pub(crate) const MAX_NESTING: u64 = 32;

/// One call of `isolate`. Its address is its identity.
#[derive(Debug)]
pub(crate) struct Region {
    parent: Option<Arc<Region>>,
}

impl Drop for Region {
    /// Unlinks the ancestors in a loop. A chain of spawns can make them deeper than any stack.
    fn drop(&mut self) {
        while let Some(mut parent) = self.parent.take().and_then(Arc::into_inner) {
            self.parent = parent.parent.take();
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Origin {
    pub(crate) rank: u64,
    pub(crate) region: Option<Arc<Region>>,
}

thread_local! {
    /// The origin of what this thread submits, if it is no worker.
    static OUTSIDER: Cell<*const Origin> = const { Cell::new(ptr::null()) };
}

impl Origin {
    /// The origin of a job that any unrestricted thread may run, and no restricted one.
    pub(crate) const PLAIN: Self = Self {
        rank: 0,
        region: None,
    };

    pub(crate) fn is_plain(&self) -> bool {
        self.rank == 0 && self.region.is_none()
    }

    /// Whether a restricted thread could be waiting for this job, or for what it spawns.
    #[inline]
    pub(crate) fn concerns_restricted(&self) -> bool {
        self.rank >= MAX_NESTING || self.region.is_some()
    }

    pub(crate) fn one_up(&self) -> Self {
        Self {
            rank: self.rank + 1,
            region: self.region.clone(),
        }
    }

    pub(crate) fn in_new_region(&self) -> Self {
        let parent = self.region.clone();
        Self {
            rank: self.rank + 1,
            region: Some(Arc::new(Region { parent })),
        }
    }

    #[inline]
    pub(crate) fn has_region_of(&self, other: &Self) -> bool {
        self.region.as_ref().map(Arc::as_ptr) == other.region.as_ref().map(Arc::as_ptr)
    }

    pub(crate) fn of_outsider() -> Self {
        // SAFETY: the pointer is set only while `as_outsider` borrows its target.
        unsafe { OUTSIDER.get().as_ref() }.map_or(Self::PLAIN, Self::clone)
    }

    /// Runs `body`, on a thread that is no worker, with this origin for all that it submits.
    pub(crate) fn as_outsider<R>(&self, body: impl FnOnce() -> R) -> R {
        let previous = OUTSIDER.replace(self);
        let _restore = Defer(|| OUTSIDER.set(previous));
        body()
    }
}

/// The jobs that a thread may take.
#[derive(Clone, Debug)]
pub(crate) struct Appetite {
    pub(crate) futures: bool,
    pub(crate) min_rank: u64,
    pub(crate) region: Option<Arc<Region>>,
}

impl Appetite {
    pub(crate) const EVERYTHING: Self = Self {
        futures: true,
        min_rank: 0,
        region: None,
    };
    pub(crate) const CLOSURES: Self = Self {
        futures: false,
        min_rank: 0,
        region: None,
    };
    pub(crate) const FUTURES: Self = Self {
        futures: true,
        min_rank: u64::MAX,
        region: None,
    };

    #[inline]
    pub(crate) fn is_restricted(&self) -> bool {
        self.min_rank > 0 || self.region.is_some()
    }

    pub(crate) fn admits(&self, origin: &Origin) -> bool {
        let mut enclosing = iter::successors(origin.region.as_ref(), |inner| inner.parent.as_ref());
        origin.rank >= self.min_rank
            && (self.region.as_ref()).is_none_or(|ours| enclosing.any(|r| Arc::ptr_eq(r, ours)))
    }
}
