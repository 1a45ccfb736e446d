//! Driving a future on the calling thread.

use crate::job::Latch;
use crate::pool::{ThreadPool, current_global_pool};
use crate::registry::standby::Blocking;
use crate::sys::park::Parker;
use crate::sys::reactor::with_budget;
use crate::sys::sync::Mutex;
use crate::worker::{Worker, enter_pool, wait_with};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::task::{Context, Poll, Wake, Waker};

/// Polls `future` on this thread until it is ready. It need not be `Send` or `'static`.
///
/// A future may call this, as it may within tokio's `block_in_place`: its thread counts as blocked,
/// and [standby threads](crate::ThreadPoolBuilder::standby_threads) poll the other futures. A worker
/// runs closures meanwhile, as it does in a join. Any other thread sleeps, and builds no pool for it.
///
/// ```
/// let local = std::rc::Rc::new(40);
/// assert_eq!(ts_scheduler::block_on(async { *local + 2 }), 42);
/// ```
///
/// # Deadlocks
///
/// A job cannot go on until those that run on top of its wait have returned.
///
/// - On a worker those are closures. If one of them may need what the caller holds or does next, call
///   this inside [`isolate`](crate::isolate).
/// - They are futures too, but only if no standby thread can be had: if those are turned off, the
///   platform has no threads, or
///   [`max_blocking_threads`](crate::ThreadPoolBuilder::max_blocking_threads) are stuck.
///
/// # Panics
///
/// If `future` does.
pub fn block_on<F: Future>(future: F) -> F::Output {
    // The global pool has no `block_on` of its own.
    match current_global_pool() {
        Some(pool) => pool.registry.with_reactor(|| poll_until_ready(future)),
        None => poll_until_ready(future),
    }
}

fn poll_until_ready<F: Future>(future: F) -> F::Output {
    let signal = Arc::<Signal>::default();
    let waker = Waker::from(Arc::clone(&signal));
    let (mut future, mut blocking) = (pin!(future), None);
    loop {
        if let Poll::Ready(output) =
            with_budget(|| future.as_mut().poll(&mut Context::from_waker(&waker)))
        {
            return output;
        }
        signal.wait(blocking.get_or_insert_with(Blocking::begin));
    }
}

impl ThreadPool {
    /// [`block_on`](crate::block_on), with this as the current pool. The future stays on the calling
    /// thread, and what it spawns or forks goes to this pool.
    pub fn block_on<F: Future>(&self, future: F) -> F::Output {
        match Worker::of_pool(self.registry()) {
            Some(worker) => worker.in_own_pool(|| block_on(future)),
            None => enter_pool(self.handle(), || block_on(future)),
        }
    }
}

/// The waker of a `block_on`, and the latch that it waits for.
#[derive(Default)]
struct Signal {
    woken: AtomicBool,
    parker: Mutex<Option<Arc<Parker>>>,
}

impl Signal {
    fn wait(&self, blocking: &Blocking<'_>) {
        // Any poll may have made this thread a worker, by building a pool around it.
        wait_with(self, &|woken| match Worker::of_thread() {
            Some(worker) => worker.wait_for_wake(woken),
            None => blocking.wait(woken),
        });
        // A swap, to acquire from every wake so far, also those that found the flag set.
        self.woken.swap(false, AcqRel);
    }
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        // Releases the reason for the wake to the swap in `wait`. A waiter that registers after we
        // have looked for its parker sees the flag, by the lock.
        if !self.woken.swap(true, AcqRel)
            && let Some(parker) = { self.parker.lock().clone() }
        {
            parker.unpark();
        }
    }
}

impl Latch for Signal {
    fn is_set(&self) -> bool {
        self.woken.load(Acquire)
    }

    fn register(&self, parker: &Arc<Parker>) {
        *self.parker.lock() = Some(Arc::clone(parker));
    }

    fn may_await_other_work(&self) -> bool {
        true
    }
}
