//! The handle to a pool.

use super::threads::Threads;
use crate::registry::{Handle, Registry, Stats};
use crate::worker::{OnCancel, install};
use std::fmt;
use std::sync::Arc;

/// A pool of workers, from a [`ThreadPoolBuilder`](crate::ThreadPoolBuilder).
///
/// Its methods are the crate's free functions, aimed at this pool. Dropping it does what
/// [`shutdown`](Self::shutdown) does, but returns without waiting.
///
/// ```
/// let pool = ts_scheduler::ThreadPoolBuilder::new().num_threads(2).build()?;
/// assert_eq!(pool.join(|| 1, || 2), (1, 2));
/// assert_eq!(pool.block_on(pool.spawn_future(async { 3 })).unwrap(), 3);
/// pool.shutdown();
/// # Ok::<(), ts_scheduler::ThreadPoolBuildError>(())
/// ```
///
/// # Panics
///
/// A forked child has none of its parent's threads. There every method of an inherited pool panics,
/// and dropping it does nothing.
pub struct ThreadPool(pub(super) Threads);

impl ThreadPool {
    #[inline]
    #[track_caller]
    pub(crate) fn handle(&self) -> &Arc<Handle> {
        self.0.handle.registry.assert_same_process();
        &self.0.handle
    }

    #[inline]
    #[track_caller]
    pub(crate) fn registry(&self) -> &Registry {
        &self.handle().registry
    }

    /// Runs `op` on one of this pool's workers, so that all it forks runs in this pool.
    ///
    /// The caller waits. If it is a worker of another pool, it runs that pool's closures meanwhile.
    ///
    /// # Panics
    ///
    /// If `op` does.
    pub fn install<OP, R>(&self, op: OP) -> R
    where
        OP: FnOnce() -> R + Send,
        R: Send,
    {
        install(self.registry(), OnCancel::Stop, op)
    }

    /// What the pool has done, and what is queued now.
    pub fn stats(&self) -> Stats {
        self.registry().stats()
    }

    /// Whether joins skip their fences: [`heavy_fences`](crate::ThreadPoolBuilder::heavy_fences) is on,
    /// and the system has them.
    pub fn uses_heavy_fences(&self) -> bool {
        self.registry().settings.fences.are_heavy()
    }

    /// Writes what each thread did lately as Chrome trace JSON, which Perfetto opens. Needs the
    /// cargo feature `trace`.
    ///
    /// It shows closures, polls, waits and parks that have ended, and steals and eliminations. Each
    /// worker keeps its last 65,536 events, and `otherData.overwritten` counts the rest.
    ///
    /// # Errors
    ///
    /// Those of `out`.
    #[cfg(feature = "trace")]
    pub fn write_trace(&self, out: impl std::io::Write) -> std::io::Result<()> {
        self.registry().trace.write(out)
    }

    /// Runs the queued closures and all that they spawn, cancels the futures, and returns once every
    /// thread has exited and run its thread-local destructors.
    ///
    /// A thread from a [`spawn_handler`](crate::ThreadPoolBuilder::spawn_handler) is not the pool's
    /// to join, so it is awaited only until its worker has ended. On one of the pool's own threads
    /// this cannot wait, and returns at once as dropping does.
    pub fn shutdown(self) {
        self.0.handle.registry.assert_same_process();
        self.0.shut_down();
    }
}

impl fmt::Debug for ThreadPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let registry = &self.0.handle.registry;
        f.debug_struct("ThreadPool")
            .field("num_threads", &registry.remotes.len())
            .field("policy", &registry.settings.policy)
            .finish_non_exhaustive()
    }
}
