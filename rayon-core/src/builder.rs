//! Choosing how a pool is built.

use crate::abort;
use crate::error::ThreadPoolBuildError;
use crate::thread_pool::ThreadPool;
use std::any::Any;
use std::{fmt, io, thread};
use ts_scheduler::stand_in::{CustomSpawn, DefaultSpawn, ThreadSpawn};
use ts_scheduler::{Policy, ThreadBuilder};

type Inner<S> = ts_scheduler::ThreadPoolBuilder<S>;

/// Builds a [`ThreadPool`], or the global pool.
///
/// ```
/// rayon_core::ThreadPoolBuilder::new().num_threads(3).build_global()?;
/// assert_eq!(rayon_core::current_num_threads(), 3);
/// # Ok::<(), rayon_core::ThreadPoolBuildError>(())
/// ```
pub struct ThreadPoolBuilder<S = DefaultSpawn> {
    inner: Inner<S>,
}

impl Default for ThreadPoolBuilder {
    fn default() -> Self {
        Self {
            inner: Inner::new(),
        }
    }
}

impl ThreadPoolBuilder {
    /// A builder with the default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// Builds a pool whose threads may borrow, calls `with_pool`, and waits for the threads to exit.
    ///
    /// Each thread calls `wrapper`, which must call [`ThreadBuilder::run`].
    ///
    /// # Errors
    ///
    /// As for [`build`](Self::build).
    pub fn build_scoped<W, F, R>(self, wrapper: W, with_pool: F) -> Result<R, ThreadPoolBuildError>
    where
        W: Fn(ThreadBuilder) + Sync,
        F: FnOnce(&ThreadPool) -> R,
    {
        // The scheduler's `build_scoped` only lends its pool, and our `ThreadPool` must own one.
        let wrapper = &wrapper;
        thread::scope(|threads| {
            let start = |worker: ThreadBuilder| {
                let thread = thread_for(&worker).spawn_scoped(threads, move || wrapper(worker));
                thread.map(drop)
            };
            let pool = self.spawn_handler(start).build();
            pool.map(|pool| with_pool(&pool))
        })
    }
}

fn thread_for(worker: &ThreadBuilder) -> thread::Builder {
    let thread = match worker.name() {
        Some(name) => thread::Builder::new().name(name.into()),
        None => thread::Builder::new(),
    };
    match worker.stack_size() {
        Some(bytes) => thread.stack_size(bytes),
        None => thread,
    }
}

impl<S: ThreadSpawn> ThreadPoolBuilder<S> {
    /// Builds a pool and starts its workers.
    ///
    /// # Errors
    ///
    /// If a thread cannot be started, or [`use_current_thread`](Self::use_current_thread) is asked
    /// of a worker.
    pub fn build(self) -> Result<ThreadPool, ThreadPoolBuildError> {
        let pool = self.inner.build();
        pool.map(ThreadPool).map_err(ThreadPoolBuildError)
    }

    /// Builds the global pool, which is also that of [`ts_scheduler`].
    ///
    /// # Errors
    ///
    /// If the global pool exists, and as for [`build`](Self::build).
    pub fn build_global(self) -> Result<(), ThreadPoolBuildError> {
        self.inner.build_global().map_err(ThreadPoolBuildError)
    }
}

impl<S> ThreadPoolBuilder<S> {
    fn map<T>(self, change: impl FnOnce(Inner<S>) -> Inner<T>) -> ThreadPoolBuilder<T> {
        ThreadPoolBuilder {
            inner: change(self.inner),
        }
    }

    /// The number of workers.
    ///
    /// Zero, the default, takes it from the first of `TS_NUM_THREADS`, `RAYON_NUM_THREADS` and
    /// `RAYON_RS_NUM_CPUS` that is a whole number. If that is 0, or there is none, there is a worker
    /// for each CPU.
    pub fn num_threads(self, num_threads: usize) -> Self {
        self.map(|inner| inner.num_threads(num_threads))
    }

    /// Names each worker's thread, by its index.
    pub fn thread_name<F>(self, closure: F) -> Self
    where
        F: FnMut(usize) -> String + 'static,
    {
        self.map(|inner| inner.thread_name(closure))
    }

    /// The stack size of the pool's threads, in bytes.
    pub fn stack_size(self, stack_size: usize) -> Self {
        self.map(|inner| inner.stack_size(stack_size))
    }

    /// Makes the building thread worker 0, which takes jobs only while it waits or yields.
    pub fn use_current_thread(self) -> Self {
        self.map(Inner::use_current_thread)
    }

    /// Starts each worker with `spawn`, which must have some thread call [`ThreadBuilder::run`].
    pub fn spawn_handler<F>(self, spawn: F) -> ThreadPoolBuilder<CustomSpawn<F>>
    where
        F: FnMut(ThreadBuilder) -> io::Result<()>,
    {
        self.map(|inner| inner.spawn_handler(spawn))
    }

    /// Receives the panics of detached closures and of the start and exit handlers. Without it they
    /// abort the process, as does a panic in this handler.
    pub fn panic_handler<H>(self, panic_handler: H) -> Self
    where
        H: Fn(Box<dyn Any + Send>) + Send + Sync + 'static,
    {
        let handler = move |payload| abort::if_handler_panics(|| panic_handler(payload));
        self.map(|inner| inner.panic_handler(handler))
    }

    /// Runs on each worker before its first job, with its index.
    pub fn start_handler<H>(self, start_handler: H) -> Self
    where
        H: Fn(usize) + Send + Sync + 'static,
    {
        let handler = move |index| abort::unless_handled(|| start_handler(index));
        self.map(|inner| inner.start_handler(handler))
    }

    /// Runs on each worker when the pool has finished, with its index.
    pub fn exit_handler<H>(self, exit_handler: H) -> Self
    where
        H: Fn(usize) + Send + Sync + 'static,
    {
        let handler = move |index| abort::unless_handled(|| exit_handler(index));
        self.map(|inner| inner.exit_handler(handler))
    }

    /// Has each worker take its oldest spawned job first, which is [`Policy::Fifo`].
    #[deprecated(note = "use `scope_fifo` and `spawn_fifo`")]
    pub fn breadth_first(self) -> Self {
        self.map(|inner| inner.policy(Policy::Fifo))
    }
}

impl<S> fmt::Debug for ThreadPoolBuilder<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.fmt(f)
    }
}
