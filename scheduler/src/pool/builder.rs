//! Choosing how a pool is built.

use super::global::build_global;
use super::threads::{Config, MAX_THREADS};
use super::{
    CustomSpawn, DefaultSpawn, ThreadBuilder, ThreadPool, ThreadPoolBuildError, ThreadSpawn,
};
use crate::policy::Policy;
use crate::registry::Fences;
#[cfg(feature = "tokio")]
use crate::registry::tokio::RuntimeSource;
use crate::sys::stack::Segments;
use std::any::Any;
use std::sync::Arc;
use std::time::Duration;
use std::{fmt, io, thread};

/// The most workers that a pool can have. A larger request gets this many.
pub fn max_num_threads() -> usize {
    MAX_THREADS
}

/// Builds a [`ThreadPool`], or the global pool.
///
/// ```
/// let pool = ts_scheduler::ThreadPoolBuilder::new()
///     .num_threads(2)
///     .thread_name(|index| format!("render-{index}"))
///     .build()?;
/// assert_eq!(pool.install(ts_scheduler::current_num_threads), 2);
/// # Ok::<(), ts_scheduler::ThreadPoolBuildError>(())
/// ```
pub struct ThreadPoolBuilder<S = DefaultSpawn> {
    pub(crate) config: Config,
    spawner: S,
}

impl Default for ThreadPoolBuilder {
    fn default() -> Self {
        Self {
            config: Config::default(),
            spawner: DefaultSpawn,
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
        let wrapper = &wrapper;
        thread::scope(|threads| {
            let start = |worker: ThreadBuilder| {
                worker
                    .std_builder()
                    .spawn_scoped(threads, move || wrapper(worker))
                    .map(drop)
            };
            self.spawn_handler(start)
                .build()
                .map(|pool| with_pool(&pool))
        })
    }
}

impl<S: ThreadSpawn> ThreadPoolBuilder<S> {
    /// Builds a pool and starts its workers.
    ///
    /// # Errors
    ///
    /// If a thread cannot be started, or if [`use_current_thread`](Self::use_current_thread) is set on a thread
    /// that is already a worker. Any threads that did start exit again.
    pub fn build(mut self) -> Result<ThreadPool, ThreadPoolBuildError> {
        self.config.start(&mut self.spawner).map(ThreadPool)
    }

    /// Builds the global pool, which the free functions use on threads that belong to no other.
    ///
    /// Without this call, the global pool is built with the default settings on first use. After a
    /// `fork()` the child has no global pool, and its first use builds one with the parent's settings,
    /// except for a spawn handler and `use_current_thread`.
    ///
    /// # Errors
    ///
    /// If the global pool exists, and as for [`build`](Self::build). After a failed build there is
    /// still no global pool, so the call can be made again.
    pub fn build_global(mut self) -> Result<(), ThreadPoolBuildError> {
        build_global(|| self.config.start(&mut self.spawner))
    }
}

impl<S> ThreadPoolBuilder<S> {
    /// The number of workers.
    ///
    /// Zero, the default, takes it from the first of the environment variables `TS_NUM_THREADS`,
    /// `RAYON_NUM_THREADS` and rayon's older `RAYON_RS_NUM_CPUS` that is a whole number. Other values
    /// are ignored. If there is none, or it is 0, there is a worker for each CPU that the process's
    /// mask and cgroup quota allow.
    pub fn num_threads(mut self, num_threads: usize) -> Self {
        self.config.num_threads = num_threads;
        self
    }

    /// Names each worker's thread, by its index.
    pub fn thread_name<F>(mut self, mut closure: F) -> Self
    where
        F: FnMut(usize) -> String + 'static,
    {
        self.config.thread_name = Some(Box::new(move |index| Some(closure(index))));
        self
    }

    /// The stack size of the pool's threads, in bytes.
    pub fn stack_size(mut self, stack_size: usize) -> Self {
        self.config.settings.stack_size = Some(stack_size);
        self
    }

    /// Whether a waiting thread may switch to a new stack segment, so that nested waits cannot overflow
    /// its stack. On by default, unless the environment variable `TS_STACK_SEGMENTS` is `0`.
    ///
    /// Turn it off if jobs call into a host that checks the bounds of the thread's stack, such as a JVM
    /// or V8. Waits then nest on the thread's own stack, as rayon's do.
    pub fn stack_segments(mut self, stack_segments: bool) -> Self {
        self.config.settings.segments = match stack_segments {
            true => Segments::Allowed,
            false => Segments::Forbidden,
        };
        self
    }

    /// Makes the building thread worker 0, for the rest of its life.
    ///
    /// That thread runs no main loop, so it takes jobs only while it waits or yields. The handlers for a thread's
    /// start and end do not run on it. If it is the only worker and another thread shuts the pool down, the last
    /// closures and futures stay queued until it next waits or yields. The pool's memory is never freed.
    pub fn use_current_thread(mut self) -> Self {
        self.config.use_current_thread = true;
        self
    }

    /// Starts each worker with `spawn`, which must have some thread call [`ThreadBuilder::run`].
    /// Standby threads do not go through it.
    pub fn spawn_handler<F>(self, spawn: F) -> ThreadPoolBuilder<CustomSpawn<F>>
    where
        F: FnMut(ThreadBuilder) -> io::Result<()>,
    {
        ThreadPoolBuilder {
            config: self.config,
            spawner: CustomSpawn(spawn),
        }
    }

    /// Receives the panics that have nowhere else to go: those of detached closures and of the
    /// handlers for a thread's start and end. Without it, the panic hook reports them and the pool goes on.
    pub fn panic_handler<H>(mut self, panic_handler: H) -> Self
    where
        H: Fn(Box<dyn Any + Send>) + Send + Sync + 'static,
    {
        self.config.settings.panic_handler = Some(Arc::new(panic_handler));
        self
    }

    /// Runs on each worker before its first job, with its index.
    pub fn start_handler<H>(mut self, start_handler: H) -> Self
    where
        H: Fn(usize) + Send + Sync + 'static,
    {
        self.config.settings.start_handler = Some(Arc::new(start_handler));
        self
    }

    /// Runs on each worker when the pool has finished, with its index.
    pub fn exit_handler<H>(mut self, exit_handler: H) -> Self
    where
        H: Fn(usize) + Send + Sync + 'static,
    {
        self.config.settings.exit_handler = Some(Arc::new(exit_handler));
        self
    }

    /// Runs first on every thread of the pool: on the workers, before their start handler, on the threads that the
    /// pool starts on demand, and on those of its own tokio runtime.
    ///
    /// Set up thread-locals here. Do not wait for a spawned future or a blocking call, because the thread that is
    /// started for it would run this hook first.
    pub fn on_thread_start<F>(mut self, hook: F) -> Self
    where
        F: Fn() + Send + Sync + 'static,
    {
        self.config.settings.on_thread_start = Some(Arc::new(move |()| hook()));
        self
    }

    /// Runs last on every thread on which [`on_thread_start`](Self::on_thread_start) would run. If a hook runs on a
    /// thread that is no worker after the pool has finished, what it forks goes to the global pool.
    pub fn on_thread_stop<F>(mut self, hook: F) -> Self
    where
        F: Fn() + Send + Sync + 'static,
    {
        self.config.settings.on_thread_stop = Some(Arc::new(move |()| hook()));
        self
    }

    /// Whether the pool may use Linux's `membarrier` system call, which makes joins cheaper. On by
    /// default, unless the environment variable `TS_HEAVY_FENCES` is `0`.
    ///
    /// The pool copes with a sandbox that refuses the call, at any time. Turn this off if the sandbox kills the
    /// caller instead.
    pub fn heavy_fences(mut self, heavy_fences: bool) -> Self {
        self.config.settings.fences = match heavy_fences {
            true => Fences::HeavyIfAvailable,
            false => Fences::Ordinary,
        };
        self
    }

    /// Which job a worker takes next. The default is [`Policy::Timestamp`].
    pub fn policy(mut self, policy: Policy) -> Self {
        self.config.settings.policy = policy;
        self
    }

    /// Lets small requests overtake large ones, without your marking either. Off by default, unless the environment
    /// variable `TS_TIME_SLICE_US` is a number of microseconds above 0.
    ///
    /// Each closure that is submitted from outside the pool, and each [`spawn_compute`](crate::spawn_compute), is a
    /// *request*, together with all that it forks. A request is *long* once it started more than `slice` ago. A
    /// long request gives way to the short ones of its priority, as [`with_priority`](crate::with_priority)
    /// describes. The oldest running request does so at once, and the others only for a job that has waited for a
    /// slice.
    ///
    /// Long requests go oldest first, but an interrupted request cannot end before those that run on top of it. One
    /// stack holds at most 32 interrupted requests, and then takes no new request until one has ended. While over a
    /// quarter of the recent interruptions have taken long, a request that resumes runs for up to 20 ms before it
    /// gives way again.
    ///
    /// A future's fork is a request too, but the polling thread does not give way in it. So give long work to
    /// `spawn_compute`.
    ///
    /// Any fork may then run another job, with the risks that `with_priority` names.
    pub fn time_slice(mut self, slice: Duration) -> Self {
        self.config.settings.time_slice = Some(slice.as_nanos().try_into().unwrap_or(u64::MAX));
        self
    }

    /// Makes tokio's timers, sockets, files, signals and spawns work on all the pool's threads, and in
    /// its [`block_on`](ThreadPool::block_on). Needs the cargo feature `tokio`.
    ///
    /// The pool gets a multi-thread runtime, which ends with the pool. The runtime has a thread for each worker,
    /// and one in reserve. The reserve starts work once the pool's futures have blocked the others for about
    /// 100 ms.
    ///
    /// - **Tasks from `tokio::spawn`** run on the runtime's threads, as on tokio, and inherit no priority or token.
    ///   What these tasks or tokio's blocking calls fork or spawn goes to this pool.
    /// - **Those tasks may compute.** A fork moves to the workers. If it takes more than 150 µs, the task's thread
    ///   waits in tokio's `block_in_place`, so that the other tasks go on. [`block_on`](crate::block_on) waits in
    ///   the same way.
    /// - **This pool's futures** are polled on a thread of the runtime if that thread woke them, with their
    ///   priority and token. There tokio's `blocking_` methods and `Handle::block_on` need `block_in_place`, as in
    ///   any tokio task. Polls get tokio's cooperative budget.
    /// - **On the pool's other threads,** `block_in_place` does not tell the pool that the thread will block. So
    ///   one more standby thread watches the others. If no future has been polled for 100 ms, they count against
    ///   [`max_blocking_threads`](Self::max_blocking_threads) and are replaced, whether they are blocked or
    ///   computing.
    ///
    /// ```
    /// let pool = ts_scheduler::ThreadPoolBuilder::new().enable_tokio().build()?;
    /// let nap = pool.spawn_future(async { tokio::time::sleep(std::time::Duration::from_millis(1)).await });
    /// pool.block_on(nap).unwrap();
    /// # Ok::<(), ts_scheduler::ThreadPoolBuildError>(())
    /// ```
    #[cfg(feature = "tokio")]
    pub fn enable_tokio(mut self) -> Self {
        self.config
            .settings
            .runtime
            .get_or_insert(RuntimeSource::Own);
        self
    }

    /// Like [`enable_tokio`](Self::enable_tokio), but the pool's threads enter a runtime of yours, and the pool
    /// builds none. Needs the cargo feature `tokio`.
    ///
    /// That runtime must outlive the futures that use it, and must keep running. So on a current-thread runtime,
    /// await the pool's handles and do not block on them. The runtime's threads stay outside the pool, so a fork on
    /// one of them goes to the global pool and blocks the thread.
    ///
    /// ```
    /// use std::time::Duration;
    ///
    /// #[tokio::main(flavor = "current_thread", start_paused = true)]
    /// async fn main() {
    ///     let runtime = tokio::runtime::Handle::current();
    ///     let pool = ts_scheduler::ThreadPoolBuilder::new().tokio_handle(runtime).build().unwrap();
    ///     let hour = pool.spawn_future(async { tokio::time::sleep(Duration::from_secs(3600)).await });
    ///     hour.await.unwrap();
    /// }
    /// ```
    #[cfg(feature = "tokio")]
    pub fn tokio_handle(mut self, handle: tokio::runtime::Handle) -> Self {
        let handle = crate::sys::tokio::Handle(handle);
        self.config.settings.runtime = Some(RuntimeSource::Lent(handle));
        self
    }

    /// Whether a spawn or wake hands its job straight to a worker that is searching, instead of
    /// queueing it. On by default.
    pub fn elimination(mut self, elimination: bool) -> Self {
        self.config.settings.elimination = elimination;
        self
    }

    /// Whether to pin each worker to one of the CPUs that the building thread may use, in turn. Off
    /// by default. Where the platform refuses, workers run unpinned.
    pub fn pin_workers(mut self, pin_workers: bool) -> Self {
        self.config.pin_workers = pin_workers;
        self
    }

    /// The most standby threads that poll at a time. The default is the number of workers, and at least 2.
    /// Zero turns them off. With `enable_tokio`, those that are stuck in a poll do not count.
    ///
    /// A standby thread polls futures that no worker will get to soon: at once if all workers are
    /// running closures, and after 1 to 16 ms if they are stuck in long polls. One starts when a
    /// future is queued while no worker is idle, and exits after 50 ms without work.
    ///
    /// A standby thread is not a worker, and runs no closure of the pool. On it,
    /// [`current_thread_index`](crate::current_thread_index) is `None`, spawns go to this pool, and
    /// [`join`](crate::join) and [`scope`](crate::scope) move to a worker and block until they are done. It has the
    /// CPU mask of the thread that built the pool. Of the handlers, only [`on_thread_start`](Self::on_thread_start)
    /// and [`on_thread_stop`](Self::on_thread_stop) run on it.
    pub fn standby_threads(mut self, standby_threads: usize) -> Self {
        self.config.settings.standby_threads = Some(standby_threads);
        self
    }

    /// The most threads, beyond the [standby threads](Self::standby_threads), that are in a call of
    /// [`spawn_blocking`](crate::spawn_blocking) or hold a future that is blocked in
    /// [`block_on`](crate::block_on) or a long join. The default is 512.
    ///
    /// Past this limit, blocking calls and futures wait for one of those threads to come free. There are two
    /// exceptions: one blocking call may always run, and threads that wait in joins do not hold up a blocking call.
    /// So the total can exceed the limit. If no future has been polled for a second, the blocked threads poll
    /// futures [on top of their own calls](crate::block_on#jobs-on-top-of-the-call).
    pub fn max_blocking_threads(mut self, max_blocking_threads: usize) -> Self {
        self.config.settings.max_blocking_threads = max_blocking_threads;
        self
    }

    /// How long a thread that has run a [blocking call](crate::spawn_blocking) waits for the next before it exits.
    /// It sleeps all that time. The default is 10 s, and it also holds for the pool's own tokio runtime.
    pub fn thread_keep_alive(mut self, keep_alive: Duration) -> Self {
        self.config.settings.thread_keep_alive = keep_alive;
        self
    }

    /// Carries a value, such as a tracing span, from the thread that submits work into all of that work.
    ///
    /// `capture` gets the value on the submitting thread. `enter` must call its second argument once, with the value in
    /// effect. It runs around each closure and each poll, on whichever thread takes them.
    ///
    /// ```
    /// use std::cell::Cell;
    /// thread_local!(static TENANT: Cell<u32> = const { Cell::new(0) });
    ///
    /// let enter = |tenant: &u32, work: &mut dyn FnMut()| {
    ///     let outer = TENANT.replace(*tenant);
    ///     work();
    ///     TENANT.set(outer);
    /// };
    /// let pool = ts_scheduler::ThreadPoolBuilder::new().inherit(|| TENANT.get(), enter).build()?;
    /// TENANT.set(7);
    /// assert_eq!(pool.join(|| TENANT.get(), || TENANT.get()), (7, 7));
    /// # Ok::<(), ts_scheduler::ThreadPoolBuildError>(())
    /// ```
    ///
    /// | call | the work gets |
    /// | --- | --- |
    /// | `install`, `broadcast`, and each `spawn` that is no method of a scope | a value captured at that call |
    /// | a join, scope or parallel loop outside the pool or in a future | the same |
    /// | a join, scope or parallel loop in one of the pool's closures | that closure's value, so that a join stays cheap |
    /// | a closure that is spawned into a scope | the scope's value |
    ///
    /// So to pass on a value that a closure has set for itself, fork inside
    /// [`Handle::current().install(..)`](crate::Handle::install). The same goes for the thread of
    /// [`use_current_thread`](Self::use_current_thread), which counts as being in a closure without a value.
    ///
    /// Each call of this method adds a value, and the first is entered outermost. The work never unwinds through
    /// `enter`. If `capture` or `enter` panics, or `enter` does not call the work, the work runs without the value.
    /// Neither function may use the pool.
    pub fn inherit<T, C, E>(mut self, capture: C, enter: E) -> Self
    where
        T: Send + Sync + 'static,
        C: Fn() -> T + Send + Sync + 'static,
        E: Fn(&T, &mut dyn FnMut()) + Send + Sync + 'static,
    {
        self.config.settings.captures.add(capture, enter);
        self
    }
}

impl<S> fmt::Debug for ThreadPoolBuilder<S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Config {
            num_threads,
            use_current_thread,
            pin_workers,
            settings,
            ..
        } = &self.config;
        f.debug_struct("ThreadPoolBuilder")
            .field("num_threads", num_threads)
            .field("use_current_thread", use_current_thread)
            .field("pin_workers", pin_workers)
            .field("stack_size", &settings.stack_size)
            .field("stack_segments", &(settings.segments == Segments::Allowed))
            .field("policy", &settings.policy)
            .field("time_slice", &settings.time_slice.map(Duration::from_nanos))
            .field("elimination", &settings.elimination)
            .field("standby_threads", &settings.standby_threads)
            .field("max_blocking_threads", &settings.max_blocking_threads)
            .field("heavy_fences", &settings.fences.allows_bias())
            .finish_non_exhaustive()
    }
}
