//! A multi-thread runtime, and what other threads can do with one.

use super::{Plan, TaskCounts, grant_budgets};
use crate::sys::unwind;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, mpsc};
use std::task::{Context, Wake, Waker};
use std::time::Duration;
use std::{io, mem};
use tokio::runtime::{self, Builder, RuntimeFlavor};

pub(crate) use tokio::task::block_in_place;

/// How long a build waits for a thread to start. The wait is bounded because the thread may be held up, under
/// Windows' loader lock or in a hook that needs the pool's workers.
const THREAD_START: Duration = Duration::from_millis(500);

/// Dropping it ends the runtime without waiting, which is allowed on any thread.
///
/// A runtime cannot grow, and more busy threads than cores cost sockets up to a quarter of their speed. So its
/// last thread is held in *reserve*, by a task that blocks until it is released.
pub(crate) struct Runtime {
    /// Dropping this releases the reserve.
    reserve: Option<mpsc::Sender<()>>,
    inner: Option<runtime::Runtime>,
}

impl Runtime {
    pub(crate) fn new(plan: Plan) -> io::Result<Self> {
        let (started, starts) = mpsc::channel();
        let (threads, reserved) = (plan.threads + 1, started.clone());
        let mut builder = Builder::new_multi_thread();
        builder
            .worker_threads(threads)
            .thread_keep_alive(plan.keep_alive)
            .enable_all()
            .on_thread_start(move || {
                _ = started.send(());
                grant_budgets();
                (plan.on_thread_start)();
            })
            .on_thread_stop(plan.on_thread_stop);
        if let Some(size) = plan.stack_size {
            builder.thread_stack_size(size);
        }
        // tokio panics if the system refuses a thread.
        let built = unwind::catch(|| builder.build());
        let runtime = built.unwrap_or_else(|_| Err(io::Error::other("no thread for it")))?;
        let (reserve, released) = mpsc::channel();
        runtime.spawn(async move { _ = (reserved.send(()), released.recv()) });
        // Wait for every thread and for the reserve's task to start. A starting thread holds a lock of the standard
        // library, which a `fork()` must not copy. And no other task may get queued behind the reserve's.
        _ = (0..=threads).try_for_each(|_| starts.recv_timeout(THREAD_START));
        Ok(Self {
            reserve: Some(reserve),
            inner: Some(runtime),
        })
    }

    /// Puts the last thread to work, for good.
    pub(crate) fn release_reserve(&mut self) {
        self.reserve = None;
    }

    pub(crate) fn task_counts(&self) -> TaskCounts {
        let counts = self.handle().task_counts();
        let alive = counts.alive.saturating_sub(self.reserve.is_some().into());
        TaskCounts { alive, ..counts }
    }

    pub(crate) fn handle(&self) -> Handle {
        let runtime = self.inner.as_ref().expect("only its end takes the runtime");
        Handle(runtime.handle().clone())
    }

    /// Drops its tasks, and waits for its blocking calls and its threads.
    pub(crate) fn shut_down(mut self) {
        self.release_reserve();
        unwind::discard(self.inner.take());
    }
}

impl Drop for Runtime {
    fn drop(&mut self) {
        (self.inner.take().into_iter()).for_each(runtime::Runtime::shutdown_background);
    }
}

#[derive(Clone)]
pub(crate) struct Handle(pub(crate) runtime::Handle);

impl Handle {
    /// Lets `body` make tokio's timers, sockets and tasks. In a thread-local's destructor tokio's own
    /// may be gone, and `body` then runs without them.
    pub(crate) fn enter<R>(&self, body: impl FnOnce() -> R) -> R {
        let is_gone = runtime::Handle::try_current().is_err_and(|e| e.is_thread_local_destroyed());
        let _entered = (!is_gone).then(|| self.0.enter());
        body()
    }

    /// The same for the rest of the thread's life. Inside another runtime it does nothing, since
    /// tokio wants runtimes left in the order that they were entered.
    pub(crate) fn enter_for_good(&self) {
        if runtime::Handle::try_current().is_err_and(|error| error.is_missing_context()) {
            mem::forget(self.0.enter());
            grant_budgets();
        }
    }

    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.0.spawn(task);
    }

    pub(crate) fn task_counts(&self) -> TaskCounts {
        let metrics = self.0.metrics();
        TaskCounts {
            alive: metrics.num_alive_tasks(),
            queued: metrics.global_queue_depth(),
        }
    }
}

/// Whether this thread is running a multi-thread runtime's tasks, so that [`block_in_place`] is useful and
/// cannot panic. A blocking call's thread may be inside a `LocalSet`, where it would.
///
/// tokio has no call for this, and its workers and blocking threads swap roles. But only a worker defers the wake
/// of a `yield_now`, so we poll one and see whether it wakes at once.
pub(crate) fn is_on_worker() -> bool {
    #[derive(Default)]
    struct Woken(AtomicBool);

    impl Wake for Woken {
        fn wake(self: Arc<Self>) {
            self.0.store(true, Relaxed);
        }
    }

    let is_multi_thread = |h: runtime::Handle| h.runtime_flavor() == RuntimeFlavor::MultiThread;
    runtime::Handle::try_current().is_ok_and(is_multi_thread) && {
        let woken = Arc::<Woken>::default();
        let waker = Waker::from(Arc::clone(&woken));
        _ = pin!(tokio::task::yield_now()).poll(&mut Context::from_waker(&waker));
        !woken.0.load(Relaxed)
    }
}
