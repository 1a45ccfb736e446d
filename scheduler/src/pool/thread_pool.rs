//! The handle to a pool.

use super::current_pool;
use super::threads::Threads;
use crate::registry::{PoolRef, Registry, Stats};
use crate::worker::{OnCancel, install};
use std::fmt;
use std::panic::Location;
use std::sync::Arc;
use std::time::Duration;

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
    pub(crate) fn pool_ref(&self) -> &Arc<PoolRef> {
        self.0.pool.registry.assert_same_process();
        &self.0.pool
    }

    #[inline]
    #[track_caller]
    pub(crate) fn registry(&self) -> &Registry {
        &self.pool_ref().registry
    }

    /// Runs `op` on one of this pool's workers, so that all it forks runs in this pool.
    ///
    /// The caller waits. If it is a worker of another pool, it runs that pool's closures meanwhile.
    ///
    /// # Panics
    ///
    /// If `op` does.
    #[track_caller]
    pub fn install<OP, R>(&self, op: OP) -> R
    where
        OP: FnOnce() -> R + Send,
        R: Send,
    {
        install(
            self.registry(),
            OnCancel::Stop,
            Some(Location::caller()),
            op,
        )
    }

    /// [`stats`] of this pool.
    pub fn stats(&self) -> Stats {
        self.registry().stats()
    }

    /// Whether joins skip their fences: [`heavy_fences`](crate::ThreadPoolBuilder::heavy_fences) is on,
    /// and the system has them.
    pub fn uses_heavy_fences(&self) -> bool {
        self.registry().settings.fences.are_heavy()
    }

    /// [`write_trace`] for this pool. Needs the cargo feature `trace`.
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
    /// The pool cannot join a thread from a [`spawn_handler`](crate::ThreadPoolBuilder::spawn_handler), so it waits
    /// only until that thread's worker has ended. On one of the pool's own threads this method cannot wait, and
    /// returns at once as dropping does.
    pub fn shutdown(self) {
        self.0.pool.registry.assert_same_process();
        self.0.shut_down();
    }

    /// Like [`shutdown`](Self::shutdown), but waits for `timeout` at most, and returns whether every thread has exited.
    ///
    /// If not, the pool goes on as if it had been dropped. A [`Handle`](crate::Handle) can still show what holds it up:
    ///
    /// ```
    /// # use std::time::Duration;
    /// let pool = ts_scheduler::ThreadPoolBuilder::new().build()?;
    /// let handle = pool.handle();
    /// if !pool.shutdown_timeout(Duration::from_secs(5)) {
    ///     eprintln!("gave up on the pool: {}", handle.stats());
    /// }
    /// # Ok::<(), ts_scheduler::ThreadPoolBuildError>(())
    /// ```
    pub fn shutdown_timeout(self, timeout: Duration) -> bool {
        self.0.pool.registry.assert_same_process();
        self.0.shut_down_within(timeout)
    }
}

/// What the current pool has done, what its threads are doing, and what is queued. Outside any pool, this builds the
/// global one.
///
/// ```
/// let stats = ts_scheduler::stats();
/// assert_eq!(stats.workers.len(), ts_scheduler::current_num_threads());
/// println!("{stats}");
/// ```
pub fn stats() -> Stats {
    current_pool().registry.stats()
}

/// Writes what each thread of the current pool did lately as Chrome trace JSON, which Perfetto opens. Needs the
/// cargo feature `trace`.
///
/// It shows closures, polls, waits, parks, steals and eliminations. Those that have not ended last until now, and are
/// marked `unfinished`. Each worker keeps its last 65,536 events, and `otherData.overwritten` counts the rest.
///
/// # Errors
///
/// Those of `out`.
#[cfg(feature = "trace")]
pub fn write_trace(out: impl std::io::Write) -> std::io::Result<()> {
    current_pool().registry.trace.write(out)
}

impl fmt::Debug for ThreadPool {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let registry = &self.0.pool.registry;
        f.debug_struct("ThreadPool")
            .field("num_threads", &registry.remotes.len())
            .field("policy", &registry.settings.policy)
            .finish_non_exhaustive()
    }
}
