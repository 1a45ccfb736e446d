//! A reference to a pool that can be cloned, and that outlives it.

use crate::job::Latch;
use crate::pool::{ThreadPool, current_pool};
use crate::registry::queue::Order;
use crate::registry::tokio::Running;
use crate::registry::{Admission, PoolRef, Stats};
use crate::task::block_on::block_on;
use crate::task::handle::JoinHandle;
use crate::task::spawn::{spawn_blocking_in, spawn_compute_in, spawn_future_in};
use crate::worker::{OnCancel, Worker, current_context, enter_pool, install, spawn_in};
use std::borrow::Cow;
use std::panic::{Location, RefUnwindSafe, UnwindSafe};
use std::pin::pin;
use std::sync::Arc;
use std::{fmt, future};

/// Gives work to a pool from any thread, and does not keep that pool running.
///
/// ```
/// let pool = ts_scheduler::ThreadPoolBuilder::new().build()?;
/// let handle = pool.handle();
/// assert_eq!(handle.block_on(handle.spawn_compute(|| 6 * 7)).unwrap(), 42);
///
/// pool.shutdown();
/// let refused = handle.block_on(handle.spawn_compute(|| 6 * 7)).unwrap_err();
/// assert!(refused.is_cancelled());
/// # Ok::<(), ts_scheduler::ThreadPoolBuildError>(())
/// ```
///
/// Once the pool has been dropped or shut down, it finishes the work that it has, and takes more only from that work.
/// Other callers' closures and futures are dropped. A method that returns a [`JoinHandle`] then reports that as a
/// [cancellation](crate::JoinError::is_cancelled), and `spawn` and `install` panic.
///
/// # Panics
///
/// In a forked child, every method of an inherited handle panics.
#[derive(Clone)]
pub struct Handle(Arc<PoolRef>);

impl ThreadPool {
    /// A handle to this pool.
    pub fn handle(&self) -> Handle {
        Handle(Arc::clone(self.pool_ref()))
    }
}

impl Handle {
    /// A handle to the pool that the free functions act on. Outside any pool, this builds the global one.
    pub fn current() -> Self {
        Self(Arc::clone(current_pool()))
    }

    /// [`spawn`](crate::spawn) in this pool.
    ///
    /// # Panics
    ///
    /// If the pool has been shut down. [`spawn_compute`](Self::spawn_compute) gives an error instead.
    #[track_caller]
    pub fn spawn<OP>(&self, op: OP)
    where
        OP: FnOnce() + Send + 'static,
    {
        spawn_in(
            self.visit().pool.open_registry(),
            Order::Lifo,
            OnCancel::Stop,
            op,
        );
    }

    /// [`spawn_future`](crate::spawn_future) in this pool.
    #[track_caller]
    pub fn spawn_future<F>(&self, future: F) -> JoinHandle<F::Output>
    where
        F: Future + Send + 'static,
        F::Output: Send + 'static,
    {
        spawn_future_in(&self.visit().pool, current_context(), future)
    }

    /// [`spawn_compute`](crate::spawn_compute) in this pool.
    #[track_caller]
    pub fn spawn_compute<F, T>(&self, closure: F) -> JoinHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        spawn_compute_in(&self.visit().pool, closure)
    }

    /// [`spawn_blocking`](crate::spawn_blocking) in this pool.
    #[track_caller]
    pub fn spawn_blocking<F, T>(&self, closure: F) -> JoinHandle<T>
    where
        F: FnOnce() -> T + Send + 'static,
        T: Send + 'static,
    {
        spawn_blocking_in(&self.visit().pool, closure)
    }

    /// As [`ThreadPool::install`].
    ///
    /// # Panics
    ///
    /// If `op` does, or the pool has been shut down.
    #[track_caller]
    pub fn install<OP, R>(&self, op: OP) -> R
    where
        OP: FnOnce() -> R + Send,
        R: Send,
    {
        install(
            self.visit().pool.open_registry(),
            OnCancel::Stop,
            Some(Location::caller()),
            op,
        )
    }

    /// As [`ThreadPool::block_on`]. A shutdown waits for a poll of `future`, but not for its end. From then on, what it
    /// spawns or forks is refused as by this handle. A shutdown inside `future` cannot wait, and returns at once.
    #[track_caller]
    pub fn block_on<F: Future>(&self, future: F) -> F::Output {
        let mut future = pin!(future);
        block_on(future::poll_fn(|context| {
            let Visit { pool, .. } = &self.visit();
            let poll = || future.as_mut().poll(context);
            match Worker::of_pool(&pool.registry).filter(|_| !pool.is_refused()) {
                Some(worker) => worker.in_own_pool(poll),
                None => enter_pool(pool, || {
                    pool.registry.in_late_runtime(Running::Future, poll)
                }),
            }
        }))
    }

    /// [`stats`](crate::stats) of this pool, also after its shutdown.
    pub fn stats(&self) -> Stats {
        self.0.registry.assert_same_process();
        self.0.registry.stats()
    }

    #[track_caller]
    fn visit(&self) -> Visit<'_> {
        let registry = &self.0.registry;
        registry.assert_same_process();
        let is_ours = |pool: &&Arc<PoolRef>| Arc::ptr_eq(&pool.registry, registry);
        // The thread of `use_current_thread` stays a worker after the pool has finished.
        let is_running = |worker: &&Worker| !worker.is_adopted() || !registry.termination.is_set();
        let own = Worker::of_pool(registry)
            .filter(is_running)
            .map(|worker| &worker.pool);
        // Whatever has made this the thread's pool keeps it from finishing.
        if let Some(pool) = own.or_else(|| PoolRef::entered().filter(is_ours)) {
            return Visit {
                pool: Cow::Borrowed(pool),
                _admission: None,
            };
        }
        match registry.admit() {
            None => Visit {
                pool: Cow::Owned(PoolRef::refused(registry)),
                _admission: None,
            },
            admission => Visit {
                pool: Cow::Borrowed(&self.0),
                _admission: admission,
            },
        }
    }
}

/// One call through a handle. The pool does not finish meanwhile, or else `pool` is refused.
struct Visit<'a> {
    pool: Cow<'a, Arc<PoolRef>>,
    _admission: Option<Admission<'a>>,
}

// No panic leaves a pool half changed.
impl UnwindSafe for Handle {}
impl RefUnwindSafe for Handle {}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Handle")
            .field("num_threads", &self.0.registry.remotes.len())
            .finish_non_exhaustive()
    }
}
