//! Driving a future on the calling thread.

use crate::job::WakeLatch;
use crate::pool::{ThreadPool, current_pool_with_runtime};
use crate::registry::PoolRef;
use crate::registry::standby::Blocking;
use crate::registry::tokio::Running;
use crate::sys::activity::{Doing, ThreadState, while_doing};
use crate::sys::tokio::with_budget;
use crate::sys::unwind;
use crate::worker::{BlockOn, Worker, as_poll, enter_pool, in_state, pay_turn, wait_for_wake};
use std::panic::Location;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::thread;

/// Polls `future` on this thread until it is ready. It need not be `Send` or `'static`.
///
/// A future may call this, as it may within tokio's `block_in_place`: its thread counts as blocked, and
/// [standby threads](crate::ThreadPoolBuilder::standby_threads) poll the other futures. A worker runs closures
/// while it waits, as it does in a join. Any other thread sleeps, and the call does not build the global pool.
///
/// ```
/// let local = std::rc::Rc::new(40);
/// assert_eq!(ts_scheduler::block_on(async { *local + 2 }), 42);
/// ```
///
/// # Jobs on top of the call
///
/// On a worker, closures start on top of the waiting call: at once if they are more urgent or the caller has
/// spawned some, and others after about 10 ms. They see the caller's thread-locals, tokio's task-locals among them.
///
/// Futures start on top of the call only if no standby thread can be had, and then at once. That is so if standby
/// threads are turned off, the platform has no threads, or
/// [`max_blocking_threads`](crate::ThreadPoolBuilder::max_blocking_threads) are stuck.
///
/// - `future` still makes progress, so those jobs may wait for it, or share an async lock with it. A job that has
///   waited for a second since `future` was woken polls `future` itself, unless the job is isolated. In that poll
///   `future` sees the job's scoped thread-locals, such as tokio's task-locals, unless it sets its own.
/// - The call returns only after those jobs have. They deadlock if they wait for something that the caller holds
///   across the call, or does after it. So take and release a lock within `future`. Where futures block on each
///   other's handles, allow enough threads for all of them.
///
/// Inside [`isolate`](crate::isolate), only the isolated work starts on top of the call.
///
/// # Panics
///
/// If `future` does.
#[track_caller]
pub fn block_on<F: Future>(future: F) -> F::Output {
    block_on_at(Location::caller(), future)
}

fn block_on_at<F: Future>(location: &'static Location<'static>, future: F) -> F::Output {
    let run = || poll_until_ready(location, future);
    let Some(pool) = current_pool_with_runtime() else {
        return run();
    };
    let run = || (pool.registry).in_late_runtime(Running::Future, run);
    match PoolRef::entered().is_some() || Worker::of_thread().is_some() {
        true => run(),
        // The global pool has no `block_on` method, so the free function enters that pool's runtime.
        false => pool.registry.in_runtime(run),
    }
}

fn poll_until_ready<F: Future>(location: &'static Location<'static>, future: F) -> F::Output {
    let woken = Arc::<WakeLatch>::default();
    let waker = Waker::from(Arc::clone(&woken));
    let (mut future, mut blocking) = (pin!(Some(future)), None);
    let (call, polling) = (
        BlockOn::default(),
        Doing::at(ThreadState::Polling, location),
    );
    let mut debtor = Worker::of_thread().filter(|worker| worker.owes_turn());
    loop {
        if debtor.is_none()
            && let Poll::Ready(output) = while_doing(polling, || poll(future.as_mut(), &waker))
        {
            return output;
        }
        let mut outcome = None;
        let poll_in_place = &mut || {
            let polled = while_doing(polling, || poll_and_drop_at_end(future.as_mut(), &waker));
            polled.map(|ended| outcome = Some(ended))
        };
        in_state(ThreadState::Blocked, Some(location), || {
            match debtor.take() {
                Some(worker) => pay_turn(worker, &woken, poll_in_place),
                None => {
                    let blocking = blocking.get_or_insert_with(Blocking::begin);
                    wait_for_wake(&woken, poll_in_place, blocking, &call);
                }
            }
        });
        if let Some(outcome) = outcome {
            return unwind::resume(outcome);
        }
        woken.reset();
    }
}

fn poll<F: Future>(future: Pin<&mut Option<F>>, waker: &Waker) -> Poll<F::Output> {
    let future = future.as_pin_mut().expect("no poll follows the last");
    as_poll(|| with_budget(|| future.poll(&mut Context::from_waker(waker))))
}

/// Polls the future of a buried call, and drops it as soon as it ends. The job above the call may be waiting for
/// something that the future still owns.
fn poll_and_drop_at_end<F: Future>(
    mut future: Pin<&mut Option<F>>,
    waker: &Waker,
) -> Poll<thread::Result<F::Output>> {
    let outcome = match unwind::catch(|| poll(future.as_mut(), waker)) {
        Ok(Poll::Pending) => return Poll::Pending,
        Ok(Poll::Ready(output)) => Ok(output),
        Err(payload) => Err(payload),
    };
    Poll::Ready(match (outcome, unwind::catch(|| future.set(None))) {
        (outcome, Ok(())) => outcome,
        (Ok(output), Err(payload)) => {
            unwind::discard(output);
            Err(payload)
        }
        (Err(first), Err(second)) => {
            unwind::discard(second);
            Err(first)
        }
    })
}

impl ThreadPool {
    /// [`block_on`](crate::block_on), with this as the current pool. The future stays on the calling
    /// thread, and what it spawns or forks goes to this pool.
    #[track_caller]
    pub fn block_on<F: Future>(&self, future: F) -> F::Output {
        let location = Location::caller();
        let run = || block_on_at(location, future);
        match Worker::of_pool(self.registry()) {
            Some(worker) => worker.in_own_pool(run),
            None => enter_pool(self.pool_ref(), run),
        }
    }
}
