//! How threads and futures refer to their pool.

use super::{OwnedTasks, Registry};
use crate::sys::unwind::Defer;
use std::cell::Cell;
use std::ptr::NonNull;
use std::sync::Arc;

/// A reference to a pool. Each worker has its own `PoolRef`, which the futures that it spawns clone. So spawning
/// updates no reference count that all workers write.
#[repr(align(128))]
pub(crate) struct PoolRef {
    pub(crate) registry: Arc<Registry>,
    /// Which of the registry's lists takes the futures that are spawned through this reference.
    owned_tasks_index: usize,
    /// Whether the pool has been shut down, so that nothing may be queued through this reference.
    is_refused: bool,
}

thread_local! {
    /// The thread's current pool, where that is neither its own worker's nor the global one.
    static ENTERED: Cell<Option<NonNull<Arc<PoolRef>>>> = const { Cell::new(None) };
}

impl PoolRef {
    pub(crate) fn for_worker(registry: &Arc<Registry>, index: usize) -> Arc<Self> {
        Arc::new(Self {
            registry: Arc::clone(registry),
            owned_tasks_index: index,
            is_refused: false,
        })
    }

    pub(crate) fn for_outsiders(registry: &Arc<Registry>) -> Arc<Self> {
        Self::for_worker(registry, registry.remotes.len())
    }

    pub(crate) fn refused(registry: &Arc<Registry>) -> Arc<Self> {
        Arc::new(Self {
            registry: Arc::clone(registry),
            owned_tasks_index: registry.remotes.len(),
            is_refused: true,
        })
    }

    #[inline]
    pub(crate) fn is_refused(&self) -> bool {
        self.is_refused
    }

    /// The registry, for work that has no other way to report that it cannot run.
    #[inline]
    #[track_caller]
    pub(crate) fn open_registry(&self) -> &Registry {
        assert!(
            !self.is_refused(),
            "this thread pool has been shut down, and takes no more work"
        );
        &self.registry
    }

    #[inline]
    pub(crate) fn owned_tasks(&self) -> &OwnedTasks {
        &self.registry.owned_tasks[self.owned_tasks_index]
    }

    /// Makes this the thread's current pool while `body` runs. A worker shuts its gate first.
    pub(crate) fn enter<R>(self: &Arc<Self>, body: impl FnOnce() -> R) -> R {
        with_entered(Some(NonNull::from(self)), body)
    }

    /// Makes this the thread's current pool until `leave_for_good`. It is for a thread that another library has
    /// started, and that has entered no pool.
    pub(super) fn enter_for_good(self: Arc<Self>) {
        ENTERED.set(Some(NonNull::from(Box::leak(Box::new(self)))));
    }

    /// # Safety
    ///
    /// The thread has called [`enter_for_good`](Self::enter_for_good), and no frame on its stack uses the
    /// entered pool or has entered another.
    pub(super) unsafe fn leave_for_good() {
        // SAFETY: it is the box of `enter_for_good`, unless a `fork()` has cleared it.
        drop((ENTERED.take()).map(|handle| unsafe { Box::from_raw(handle.as_ptr()) }));
    }

    /// Runs `body` as if the thread had entered no pool.
    pub(crate) fn exit<R>(body: impl FnOnce() -> R) -> R {
        with_entered(None, body)
    }

    /// The pool that the thread has entered. Use it only within the calling frame.
    #[inline]
    pub(crate) fn entered<'frame>() -> Option<&'frame Arc<Self>> {
        // SAFETY: the pointer is set only within a call of `enter`, which encloses this frame, or for
        // longer than any frame that uses it.
        ENTERED.get().map(|handle| unsafe { handle.as_ref() })
    }

    /// For a forked child, in which the entered pool has no threads.
    pub(crate) fn forget_entered() {
        ENTERED.set(None);
    }
}

fn with_entered<R>(entered: Option<NonNull<Arc<PoolRef>>>, body: impl FnOnce() -> R) -> R {
    let previous = ENTERED.replace(entered);
    let _restore = Defer(|| ENTERED.set(previous));
    body()
}
