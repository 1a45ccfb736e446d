//! Aborting a future without holding its result.

use crate::registry::{PoolRef, TaskHeader, Watch};
use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

/// Aborts a spawned future or computation, from [`JoinHandle::abort_handle`](crate::JoinHandle::abort_handle).
/// Dropping it does nothing.
///
/// ```
/// let handle = ts_scheduler::spawn_future(std::future::pending::<()>());
/// let abort = handle.abort_handle();
/// std::thread::spawn(move || abort.abort());
/// assert!(ts_scheduler::block_on(handle).unwrap_err().is_cancelled());
/// ```
#[derive(Clone)]
pub struct AbortHandle {
    pool: Arc<PoolRef>,
    watch: Arc<Watch>,
}

impl AbortHandle {
    pub(super) fn new(header: &TaskHeader) -> Self {
        header.pool.registry.assert_same_process();
        // SAFETY: a header outlives its harness, whose drop calls `end` on this list.
        let watch = unsafe { header.pool.owned_tasks().watch(&header.key) };
        let pool = Arc::clone(&header.pool);
        Self { pool, watch }
    }

    /// As [`JoinHandle::abort`](crate::JoinHandle::abort).
    pub fn abort(&self) {
        self.pool.registry.assert_same_process();
        // SAFETY: `new` took the watch from this list.
        unsafe { self.pool.owned_tasks().abort_watched(&self.watch) };
    }

    /// Whether the future has ended in any way, and been dropped.
    pub fn is_finished(&self) -> bool {
        self.watch.has_ended()
    }
}

// No panic leaves a pool half changed.
impl UnwindSafe for AbortHandle {}
impl RefUnwindSafe for AbortHandle {}

impl fmt::Debug for AbortHandle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AbortHandle")
            .field("finished", &self.is_finished())
            .finish()
    }
}
