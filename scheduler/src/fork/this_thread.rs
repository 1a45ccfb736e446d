//! What a thread can ask about itself and its pool.

use crate::job::Ran;
use crate::pool::{ThreadPool, current_pool};
use crate::registry::{PoolRef, Registry};
use crate::worker::{Worker, YieldTo, yield_as_guest};

/// The number of workers in the current pool. Outside any pool, this builds the global one.
#[inline]
pub fn current_num_threads() -> usize {
    current_pool().registry.remotes.len()
}

/// This worker's index in its pool, which never changes. `None` on any other thread, a standby
/// thread included.
#[inline]
pub fn current_thread_index() -> Option<usize> {
    Worker::current().map(|worker| worker.index)
}

/// Whether this worker has closures queued, which thieves may change at any moment. `None` on a
/// thread that is no worker.
#[inline]
pub fn current_thread_has_pending_tasks() -> Option<bool> {
    Worker::current().map(|worker| worker.has_queued_closures())
}

/// What came of [`yield_now`] or [`yield_local`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Yield {
    /// A closure was run.
    Executed,
    /// There was none to run.
    Idle,
}

/// Runs one queued closure of the current pool, if there is one. `None` on a thread that is no
/// worker, unless it is running the pool's closures [inside `isolate`](crate::isolate).
///
/// Like any wait, it may also poll the future of a [`block_on`](crate::block_on#jobs-on-top-of-the-call)
/// further down the stack. It does not yield to the operating system. A future yields with
/// [`task::yield_now`](crate::task::yield_now).
pub fn yield_now() -> Option<Yield> {
    yield_in_current_pool(YieldTo::Pool)
}

/// Like [`yield_now`], but takes only this worker's own closures.
pub fn yield_local() -> Option<Yield> {
    yield_in_current_pool(YieldTo::Own)
}

fn yield_in_current_pool(range: YieldTo) -> Option<Yield> {
    let pool = PoolRef::entered().or_else(|| Some(&Worker::of_thread()?.pool))?;
    yield_in(&pool.registry, range)
}

fn yield_in(registry: &Registry, range: YieldTo) -> Option<Yield> {
    let ran = match Worker::of_pool(registry) {
        Some(worker) => worker.yield_to(range),
        None => yield_as_guest(registry)?,
    };
    Some(match ran {
        Ran::Job => Yield::Executed,
        Ran::Nothing => Yield::Idle,
    })
}

impl ThreadPool {
    /// The number of workers.
    #[inline]
    pub fn current_num_threads(&self) -> usize {
        self.registry().remotes.len()
    }

    /// The calling thread's index, if it is a worker of this pool.
    #[inline]
    pub fn current_thread_index(&self) -> Option<usize> {
        Worker::of_pool(self.registry()).map(|worker| worker.index)
    }

    /// Whether the calling thread has closures queued, if it is a worker of this pool.
    #[inline]
    pub fn current_thread_has_pending_tasks(&self) -> Option<bool> {
        Worker::of_pool(self.registry()).map(|worker| worker.has_queued_closures())
    }

    /// [`yield_now`](crate::yield_now), if the calling thread runs closures for this pool.
    pub fn yield_now(&self) -> Option<Yield> {
        yield_in(self.registry(), YieldTo::Pool)
    }

    /// [`yield_local`](crate::yield_local), if the calling thread runs closures for this pool.
    pub fn yield_local(&self) -> Option<Yield> {
        yield_in(self.registry(), YieldTo::Own)
    }
}
