//! Driving a future on the calling thread.

use crate::park::{Goal, Parker, block_until};
use crate::registry::Anchor;
use crate::worker::Worker;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::task::{Context, Poll, Wake, Waker};

/// Polls `future` on this thread until it is ready. It need not be `Send` or `'static`.
///
/// A worker runs its pool's other futures and closures between polls, so this works with a single
/// worker too. Any other thread sleeps, and builds no pool for it.
///
/// ```
/// let local = std::rc::Rc::new(40);
/// assert_eq!(ts_scheduler::block_on(async { *local + 2 }), 42);
/// ```
///
/// # Deadlocks
///
/// A worker runs those other jobs on top of its stack, so prefer `.await` where you can.
///
/// - A job cannot go on until those above it have returned. Blocking a worker on the handle of a
///   task that is itself waiting, in a join or a `block_on`, deadlocks if this worker is the one that
///   it waits on. [`isolate`](crate::isolate) around that task's wait prevents it.
/// - A worker nests at most 32 unrelated closures, or 64 polls. If all workers are that deep, the
///   innermost wait must be able to end without a job that it did not spawn.
///
/// # Panics
///
/// If `future` does.
pub fn block_on<F: Future>(future: F) -> F::Output {
    let worker = Worker::of_thread();
    let of_worker = |worker: &Worker| Arc::clone(worker.registry().sleep.parker(worker.index));
    let signal = Arc::new(Signal {
        woken: AtomicBool::new(false),
        parker: worker.map_or_else(Arc::default, of_worker),
    });
    let waker = Waker::from(Arc::clone(&signal));
    let mut future = pin!(future);
    loop {
        if let Poll::Ready(output) = future.as_mut().poll(&mut Context::from_waker(&waker)) {
            return output;
        }
        match worker {
            Some(worker) => worker.serve_until(&*signal),
            None => block_until(&*signal, || Arc::clone(&signal.parker)),
        }
        // A swap, to acquire from every wake so far, also those that found the flag set.
        signal.woken.swap(false, AcqRel);
    }
}

/// Like [`block_on`], with `pool` as the current pool during the polls.
pub(crate) fn block_on_in<F: Future>(pool: &Arc<Anchor>, future: F) -> F::Output {
    match Worker::of_pool(&pool.registry) {
        Some(worker) => worker.at_home(|| block_on(future)),
        None => Worker::away(|| pool.visit(|| block_on(future))),
    }
}

struct Signal {
    woken: AtomicBool,
    parker: Arc<Parker>,
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        // Releases the reason for the wake to the swap in `block_on`.
        if !self.woken.swap(true, AcqRel) {
            self.parker.unpark();
        }
    }
}

impl Goal for Signal {
    fn is_reached(&self) -> bool {
        self.woken.load(Acquire)
    }
}
