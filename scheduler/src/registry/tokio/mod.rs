//! Tokio beside the workers, in a pool that has a runtime.
//!
//! Every thread of the pool enters the runtime. If the pool owns the runtime, the runtime's threads also enter the
//! pool. They are then much like standby threads: they run no closures, and [poll](polling) the futures that they
//! wake.

mod polling;

use super::{PoolRef, Registry, ThreadKind};
use crate::job::{Latch, block_until, park_until, timeout};
use crate::policy::times::{MOMENT, STALL, duration};
use crate::sys::sync::Mutex;
use crate::sys::tokio::{self, Plan, Runtime, TaskCounts};
use crate::sys::{process_fork, unwind};
use std::cell::Cell;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, OnceLock, Weak};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{io, ptr};

/// How long one of tokio's workers waits before it hands its tasks to another thread. That costs a
/// wake-up or a new thread, which a short loop does not repay.
const HAND_OVER_AFTER: Duration = duration(MOMENT);

thread_local! {
    /// The pool whose runtime has started this thread.
    static STARTED_BY: Cell<*const Registry> = const { Cell::new(ptr::null()) };
}

/// Where a pool's runtime comes from.
#[derive(Clone)]
#[cfg_attr(not(feature = "tokio"), expect(dead_code))]
pub(crate) enum RuntimeSource {
    Own,
    /// For a forked child. A runtime in the child would share its parent's signals, so none is built until a future
    /// is polled.
    OwnAtFirstFuture,
    Lent(tokio::Handle),
}

/// What a thread is about to run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Running {
    Future,
    Closure,
}

#[derive(Default)]
pub(crate) struct Tokio {
    /// `None` inside if a runtime at the first future could not be built.
    handle: OnceLock<Option<tokio::Handle>>,
    owned: Mutex<Option<Runtime>>,
    /// The thread that waits for the end of `owned`, so that the workers can serve its last forks.
    ender: Mutex<Option<JoinHandle<()>>>,
    is_ending: AtomicBool,
    /// When a task first submitted work to the closing pool.
    first_late_submission: OnceLock<Instant>,
    polling: polling::Polling,
}

/// Set unless the runtime is ending. Every worker is unparked when it has ended.
impl Latch for Tokio {
    fn is_set(&self) -> bool {
        // Pairs with the last store in `end_runtime`.
        !self.is_ending.load(Acquire)
    }
}

impl Registry {
    /// Call this before the workers start.
    pub(crate) fn start_runtime(&self) -> io::Result<()> {
        let handle = match &self.settings.runtime {
            None | Some(RuntimeSource::OwnAtFirstFuture) => return Ok(()),
            Some(RuntimeSource::Own) => self.build_runtime()?,
            Some(RuntimeSource::Lent(handle)) => handle.clone(),
        };
        self.tokio.handle.get_or_init(|| Some(handle));
        Ok(())
    }

    fn build_runtime(&self) -> io::Result<tokio::Handle> {
        let hook = |hook: fn(&Arc<Self>)| {
            let pool = Weak::clone(&self.this);
            Box::new(move || pool.upgrade().iter().for_each(hook))
        };
        let runtime = Runtime::new(Plan {
            threads: self.remotes.len(),
            stack_size: self.settings.stack_size,
            keep_alive: self.settings.thread_keep_alive,
            on_thread_start: hook(start_thread),
            on_thread_stop: hook(stop_thread),
        })?;
        Ok(self.tokio.owned.lock().insert(runtime).handle())
    }

    #[inline]
    fn runtime(&self) -> Option<&tokio::Handle> {
        self.tokio.handle.get()?.as_ref()
    }

    /// Lets `body` use the runtime, if there is one.
    pub(crate) fn in_runtime<R>(&self, body: impl FnOnce() -> R) -> R {
        match self.runtime() {
            Some(runtime) => runtime.enter(body),
            None => body(),
        }
    }

    /// Enters the runtime for the whole life of one of the pool's own threads.
    pub(crate) fn as_own_thread(&self, body: impl FnOnce()) {
        if self.settings.runtime.is_some() {
            tokio::grant_budgets();
        }
        self.in_runtime(body);
    }

    /// Enters the runtime for good, on the thread of `use_current_thread`.
    pub(crate) fn enter_runtime_for_good(&self) {
        self.runtime().inspect(|runtime| runtime.enter_for_good());
    }

    /// Enters the runtime for one job, on a thread that may have started before the runtime was built.
    #[inline(always)]
    pub(crate) fn in_late_runtime<R>(&self, running: Running, job: impl FnOnce() -> R) -> R {
        match self.settings.runtime {
            Some(RuntimeSource::OwnAtFirstFuture) if cfg!(feature = "tokio") => {
                self.enter_late_runtime(running, job)
            }
            _ => job(),
        }
    }

    #[cold]
    #[inline(never)]
    fn enter_late_runtime<R>(&self, running: Running, job: impl FnOnce() -> R) -> R {
        if running == Running::Future {
            // If this fails, tokio tells the future that there is no runtime.
            (self.tokio.handle).get_or_init(|| self.build_runtime().ok());
        }
        self.in_runtime(job)
    }

    /// Normally the runtime ends after the last closure, which may need tokio's timers. But tokio tasks that keep
    /// submitting work to a closing pool would keep it from ever finishing. So once they have done that for a
    /// `STALL`, the runtime ends first.
    #[inline]
    pub(super) fn note_submission(&self) {
        if self.is_on_tokio_thread() && self.is_closing() && tokio::is_on_worker() {
            let first = self.tokio.first_late_submission.get_or_init(Instant::now);
            if first.elapsed() >= duration(STALL) {
                self.end_runtime();
            }
        }
    }

    /// Only the first call counts, and it returns at once.
    pub(crate) fn end_runtime(&self) {
        // Held to the end, so that no other caller finds the latch set too early.
        let mut owned = self.tokio.owned.lock();
        let (Some(runtime), Some(pool)) = (owned.take(), self.this.upgrade()) else {
            return;
        };
        let end = move || {
            runtime.shut_down();
            pool.forget_pollers();
            pool.tokio.is_ending.store(false, Release);
            pool.sleep.unpark_all();
        };
        self.tokio.is_ending.store(true, Release);
        match process_fork::spawn_thread(thread::Builder::new(), end) {
            Ok(ender) => *self.tokio.ender.lock() = Some(ender),
            // The failed spawn has dropped the runtime, whose threads exit by themselves.
            Err(_) => self.tokio.is_ending.store(false, Release),
        }
    }

    /// Ends the runtime of a pool that has finished, if no worker is left to do so.
    pub(crate) fn end_runtime_if_abandoned(&self) {
        if self.termination.is_set() && self.remotes.iter().all(|remote| remote.is_absent()) {
            self.end_runtime();
        }
    }

    /// Waits for what [`end_runtime`](Self::end_runtime) has begun.
    pub(crate) fn join_runtime(&self) {
        let ender = self.tokio.ender.lock().take();
        ender.into_iter().for_each(|thread| _ = thread.join());
    }

    /// Whether this is a thread of the pool's own runtime, whose end would wait for it.
    #[inline]
    pub(crate) fn is_on_tokio_thread(&self) -> bool {
        cfg!(feature = "tokio") && ptr::eq(STARTED_BY.get(), self)
    }

    pub(super) fn tokio_task_counts(&self) -> TaskCounts {
        let own = self.tokio.owned.lock().as_ref().map(Runtime::task_counts);
        (own.or_else(|| self.runtime().map(tokio::Handle::task_counts))).unwrap_or_default()
    }
}

fn start_thread(registry: &Arc<Registry>) {
    STARTED_BY.set(Arc::as_ptr(registry));
    registry.cpus.set_for_this_thread();
    PoolRef::for_outsiders(registry).enter_for_good();
    registry.prepare_other_thread(ThreadKind::Tokio);
}

fn stop_thread(registry: &Arc<Registry>) {
    registry.finish_other_thread();
    forget_thread();
    // SAFETY: tokio calls this at the bottom of the thread's stack, as it did `start_thread`.
    unsafe { PoolRef::leave_for_good() };
}

/// For a forked child too, in which the thread belongs to no runtime.
pub(crate) fn forget_thread() {
    STARTED_BY.set(ptr::null());
}

/// Blocks a thread that is neither a worker nor a standby thread. A worker of our runtime soon hands its tasks to
/// another thread, so that a task that waits for a computation holds up no other.
pub(crate) fn block(latch: &dyn Latch) {
    if STARTED_BY.get().is_null() {
        return block_until(latch);
    }
    // Without spinning first: beside busy workers, each yield to the system would cost a whole tick.
    park_until(&timeout(latch, HAND_OVER_AFTER));
    if latch.is_set() {
        return;
    }
    // A task of another runtime that has entered our handle looks like one on our workers. `block_in_place` panics
    // there, so the panic is caught.
    let hand_over = || unwind::catch(|| tokio::block_in_place(|| park_until(latch))).is_ok();
    if !(tokio::is_on_worker() && hand_over()) {
        park_until(latch);
    }
}
