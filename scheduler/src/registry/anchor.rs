//! How threads and futures hold on to their pool.

use super::Registry;
use crate::roster::{Enrolment, Roster};
use crate::unwind::Defer;
use async_task::Runnable;
use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use tsdeque::work::Item;

/// A reference to a pool. Each worker has its own, and the futures that it spawns count their
/// references there, so spawning touches no line that all workers write.
#[repr(align(128))]
pub(crate) struct Anchor {
    pub(crate) registry: Arc<Registry>,
    roster: usize,
}

thread_local! {
    /// The current pool of a thread that is not acting as a worker, if not the global one.
    static VISITED: Cell<*const Arc<Anchor>> = const { Cell::new(ptr::null()) };
}

impl Anchor {
    pub(crate) fn for_worker(registry: &Arc<Registry>, index: usize) -> Arc<Self> {
        let registry = Arc::clone(registry);
        Arc::new(Self {
            registry,
            roster: index,
        })
    }

    pub(crate) fn for_outsiders(registry: &Arc<Registry>) -> Arc<Self> {
        Self::for_worker(registry, registry.seats.len())
    }

    #[inline]
    pub(crate) fn roster(&self) -> &Roster {
        &self.registry.rosters[self.roster]
    }

    /// Makes this the thread's current pool while `body` runs.
    pub(crate) fn visit<R>(self: &Arc<Self>, body: impl FnOnce() -> R) -> R {
        let previous = VISITED.replace(self);
        let _restore = Defer(|| VISITED.set(previous));
        body()
    }

    #[inline]
    pub(crate) fn with_visited<R>(body: impl FnOnce(Option<&Arc<Self>>) -> R) -> R {
        // SAFETY: the pointer is set only within a call of `visit`, which encloses this one.
        body(unsafe { VISITED.get().as_ref() })
    }
}

/// What the scheduler keeps in each future's allocation.
pub(crate) struct TaskHeader {
    pub(crate) anchor: Arc<Anchor>,
    pub(crate) enrolment: Enrolment,
    /// The roster's lock orders this: see [`crate::roster`].
    pub(crate) aborted: AtomicBool,
}

/// A future that is ready to be polled. Polling it never unwinds.
pub(crate) struct Task(pub(crate) Runnable<TaskHeader>);

impl Item for Task {
    #[inline]
    fn into_word(self) -> *mut () {
        self.0.into_raw().as_ptr()
    }

    #[inline]
    unsafe fn from_word(word: *mut ()) -> Self {
        // SAFETY: the word is from `into_raw` of this same type, and is taken back once.
        Self(unsafe { Runnable::from_raw(NonNull::new_unchecked(word)) })
    }
}
