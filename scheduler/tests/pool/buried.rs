//! Calls of `block_on` on top of which other jobs have started.

use crate::{Bomb, Counter, Flag, caught, default_pool, keep_busy, pool, throw};
use futures::channel::oneshot;
use std::cell::Cell;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, Instant};
use testkit::watchdog;
use tokio::sync::{Mutex, Semaphore};
use ts_scheduler::{self as ts, Priority, ThreadPool, ThreadPoolBuilder, block_on};

type Body = Box<dyn FnOnce() + Send>;
type Spawner = fn(&ThreadPool, Body) -> ts::JoinHandle<()>;

fn as_future(pool: &ThreadPool, body: Body) -> ts::JoinHandle<()> {
    pool.spawn_future(async { body() })
}

fn as_closure(pool: &ThreadPool, body: Body) -> ts::JoinHandle<()> {
    pool.spawn_compute(body)
}

/// Has `jobs` calls queue for a fair lock, which is released only when all have started. So most are
/// buried under a call that comes after them.
fn queue_for_lock(pool: ThreadPool, jobs: usize, spawners: &[Spawner]) {
    let (mutex, started) = (Arc::new(Mutex::new(0)), Counter::default());
    let held = mutex.try_lock().unwrap();
    let spawn = |job: usize| {
        let (mutex, start) = (Arc::clone(&mutex), started.bumper());
        let body = async move {
            start();
            let mut holders = mutex.lock().await;
            ts::task::yield_now().await;
            *holders += 1;
        };
        spawners[job % spawners.len()](&pool, Box::new(|| block_on(body)))
    };
    let handles = Vec::from_iter((0..jobs).map(spawn));
    started.wait_for(jobs);
    drop(held);
    handles.into_iter().for_each(|h| block_on(h).unwrap());
    assert_eq!(*mutex.try_lock().unwrap(), jobs);
}

#[test]
fn futures_past_the_limit_may_queue_for_a_lock() {
    let _watchdog = watchdog();
    queue_for_lock(default_pool(2), 3000, &[as_future]);
    let limited = ThreadPoolBuilder::new().max_blocking_threads(0);
    queue_for_lock(limited.num_threads(1).build().unwrap(), 100, &[as_future]);
}

#[test]
fn futures_may_queue_for_a_lock_with_standby_threads_off() {
    let _watchdog = watchdog();
    queue_for_lock(pool(2), 3000, &[as_future]);
    #[cfg(feature = "tokio")]
    queue_for_lock(
        crate::builder(1).enable_tokio().build().unwrap(),
        9,
        &[as_future],
    );
}

#[test]
fn closures_may_queue_for_a_lock_among_futures() {
    let _watchdog = watchdog();
    queue_for_lock(default_pool(2), 3000, &[as_closure]);
    queue_for_lock(default_pool(1), 100, &[as_future, as_closure]);
}

#[test]
fn the_jobs_of_one_region_may_queue_for_a_lock() {
    let _watchdog = watchdog();
    let (pool, gate) = (default_pool(1), Semaphore::new(0));
    let pass = || block_on(async { drop(gate.acquire().await) });
    let last = || (gate.add_permits(1), pass());
    pool.install(|| ts::isolate(|| ts::join(pass, || ts::join(pass, last))));
    assert_eq!(gate.available_permits(), 1);
}

/// Runs `above` on top of a `block_on` of `future`, which is woken first. `above` gets a receiver that
/// ends when the future has been dropped.
fn bury<F: Future>(
    future: F,
    above: impl FnOnce(oneshot::Receiver<()>) + Send + 'static,
) -> F::Output {
    let ((wake, woken), (alive, ended)) = (oneshot::channel::<()>(), oneshot::channel());
    ts::spawn(|| (drop(wake), above(ended)).1);
    block_on(async {
        let _alive = alive;
        _ = woken.await;
        future.await
    })
}

fn await_end(ended: oneshot::Receiver<()>) {
    block_on(ended).unwrap_err();
}

#[test]
fn a_fork_a_yield_or_a_self_waking_future_above_polls_it_too() {
    let _watchdog = watchdog();
    let other = Arc::new(pool(1));
    let in_other_pool = move |ended| other.install(|| await_end(ended));
    let spinning = |mut ended: oneshot::Receiver<()>| {
        block_on(async {
            while ended.try_recv().is_ok() {
                ts::task::yield_now().await;
            }
        })
    };
    let yielding = |mut ended: oneshot::Receiver<()>| {
        while ended.try_recv().is_ok() {
            ts::yield_local();
        }
    };
    default_pool(1).install(|| {
        assert_eq!(bury(async { 0 }, yielding), 0);
        assert_eq!(bury(async { 1 }, in_other_pool), 1);
        assert_eq!(bury(async { 2 }, spinning), 2);
    });
}

#[test]
fn it_keeps_its_pool_and_context_and_its_panic_is_its_own() {
    let _watchdog = watchdog();
    let (pool, other) = (default_pool(1), default_pool(3));
    let above = |ended| {
        let token = ts::CancelToken::new();
        let cancelled = || (token.cancel(), await_end(ended));
        _ = ts::with_priority(Priority::Low, || token.run(cancelled));
    };
    let surroundings = async {
        ts::checkpoint();
        (ts::current_priority(), ts::current_num_threads())
    };
    let entered = || {
        let ((wake, woken), (alive, ended)) = (oneshot::channel::<()>(), oneshot::channel::<()>());
        ts::spawn(move || (drop(wake), above(ended)).1);
        other.block_on(async move { (woken.await, surroundings.await, drop(alive)).1 })
    };
    let seen = pool.install(|| ts::with_priority(Priority::High, entered));
    assert_eq!(seen, (Priority::High, 3));

    let fail = || bury(async { throw(7_u8) }, await_end);
    let payload = pool.install(|| caught(fail));
    assert_eq!(payload.downcast_ref(), Some(&7_u8));
}

#[test]
fn a_panic_in_its_drop_does_not_replace_that_of_its_poll() {
    let _watchdog = watchdog();
    let ((wake, woken), (alive, ended)) = (oneshot::channel::<()>(), oneshot::channel());
    let mut owned = (woken, alive, Bomb);
    let future = poll_fn(move |context| {
        let (woken, _alive, _bomb) = &mut owned;
        Pin::new(woken).poll(context).map(|_| throw("poll"))
    });
    let payload = default_pool(1).install(|| {
        ts::spawn(|| (wake.send(()), await_end(ended)).1);
        caught(|| block_on(future))
    });
    assert_eq!(payload.downcast_ref(), Some(&"poll"));
}

#[test]
fn a_future_that_has_ended_is_dropped_at_once() {
    let _watchdog = watchdog();
    let ((wake, woken), (alive, ended)) = (oneshot::channel::<()>(), oneshot::channel());
    let mut owned = (woken, alive);
    // Unlike an async block, this keeps what it owns when it is ready.
    let future = poll_fn(move |context| {
        let (woken, _alive) = &mut owned;
        Pin::new(woken).poll(context)
    });
    let result = default_pool(1).install(|| {
        ts::spawn(|| (wake.send(()), await_end(ended)).1);
        block_on(future)
    });
    assert_eq!(result, Ok(()));
}

#[test]
fn a_buried_future_may_itself_block_on_the_call_above() {
    let _watchdog = watchdog();
    let ((ask, asked), (answer, answered)) = (oneshot::channel(), oneshot::channel());
    let above = |ended| {
        block_on(async {
            answer.send(asked.await.map(|n: u32| n + 1)).unwrap();
            _ = ended.await;
        })
    };
    let future = async { (ask.send(1), block_on(answered)).1 };
    assert_eq!(default_pool(1).install(|| bury(future, above)), Ok(Ok(2)));
}

#[test]
fn it_is_not_polled_from_above_within_its_first_second() {
    let _watchdog = watchdog();
    let (began, above_ended) = (Instant::now(), Flag::default());
    let end = above_ended.raiser();
    let above = move |_| (block_on(ts::task::yield_now()), end()).1;
    let was_on_top = default_pool(1).install(|| bury(async { above_ended.is_raised() }, above));
    assert!(was_on_top || began.elapsed() >= Duration::from_secs(1));
}

/// Well over the second after which a stuck job polls the call below.
const LONGER_THAN_GRACE: Duration = Duration::from_millis(1300);

fn await_timer() {
    block_on(async_io::Timer::after(Duration::from_millis(1)));
}

/// Keeps the thread from the scheduler, as a computation does.
fn compute() {
    std::thread::sleep(Duration::from_millis(50));
}

/// A job that `wait`s once, with the next such job on top of it, and so on.
fn pile_up(began: Instant, wait: fn()) {
    compute();
    if began.elapsed() < LONGER_THAN_GRACE {
        ts::spawn(move || pile_up(began, wait));
    }
    wait();
}

/// A job that waits a little, and is followed by the next such job.
fn one_after_another(began: Instant, last: oneshot::Sender<()>) {
    block_on(async_io::Timer::after(Duration::from_millis(50)));
    if began.elapsed() < LONGER_THAN_GRACE {
        ts::spawn(move || one_after_another(began, last));
    } else {
        drop(last);
    }
}

#[test]
fn jobs_above_that_are_not_stuck_leave_it_alone_however_long_they_take() {
    let _watchdog = watchdog();
    let programs: [fn(); 4] = [
        || pile_up(Instant::now(), await_timer),
        || {
            let (last, ended) = oneshot::channel();
            ts::spawn(|| one_after_another(Instant::now(), last));
            await_end(ended);
        },
        || pile_up(Instant::now(), || _ = ts::yield_now()),
        || {
            let began = Instant::now();
            while began.elapsed() < LONGER_THAN_GRACE {
                compute();
                ts::yield_now();
            }
        },
    ];
    thread_local!(static IS_ABOVE: Cell<bool> = const { Cell::new(false) });
    let sees_local_of_job_above = |program: fn()| {
        let above = move |_| (IS_ABOVE.set(true), program(), IS_ABOVE.set(false)).1;
        default_pool(1).install(|| bury(async { IS_ABOVE.get() }, above))
    };
    assert_eq!(programs.map(sees_local_of_job_above), [false; 4]);
}

#[test]
fn a_job_that_waits_again_and_again_counts_as_stuck_even_among_other_jobs() {
    let _watchdog = watchdog();
    let above = |mut ended: oneshot::Receiver<()>| {
        let done = Flag::default();
        keep_busy(done.clone());
        while ended.try_recv().is_ok() {
            await_timer();
        }
        done.raise();
    };
    assert_eq!(default_pool(1).install(|| bury(async { 1 }, above)), 1);
}

#[test]
fn an_isolated_wait_polls_no_call_from_outside_its_region() {
    let _watchdog = watchdog();
    let ((polled, was_polled), (wake, woken)) = (oneshot::channel(), oneshot::channel());
    let isolation_ended = Flag::default();
    let end = isolation_ended.raiser();
    let above = move |_| {
        // After this the call below is overdue.
        block_on(was_polled).unwrap();
        wake.send(()).unwrap();
        ts::isolate(|| block_on(ts::task::yield_now()));
        end();
    };
    let future = async {
        polled.send(()).unwrap();
        woken.await.unwrap();
        isolation_ended.is_raised()
    };
    assert!(default_pool(1).install(|| bury(future, above)));
}

#[test]
fn one_that_keeps_waking_itself_keeps_no_job_from_the_wait_above() {
    let _watchdog = watchdog();
    let (pool, other, done) = (Arc::new(default_pool(1)), pool(1), Flag::default());
    let ((polled, was_polled), inner, finish) = (oneshot::channel(), pool.clone(), done.raiser());
    let above = move |_| {
        block_on(was_polled).unwrap();
        other.install(|| inner.install(finish));
    };
    let future = async {
        polled.send(()).unwrap();
        while !done.is_raised() {
            ts::task::yield_now().await;
        }
        1
    };
    assert_eq!(pool.install(|| bury(future, above)), 1);
}

#[test]
fn a_cancelled_install_is_withdrawn_above_one_that_keeps_waking_itself() {
    let _watchdog = watchdog();
    let (busy, started, done) = (pool(1), Flag::default(), Flag::default());
    let (start, wait, finish) = (started.raiser(), done.waiter(), done.raiser());
    busy.spawn(move || (start(), wait()).1);
    started.wait();
    let ((polled, was_polled), token) = (oneshot::channel(), ts::CancelToken::new());
    let (canceller, installing) = (token.clone(), Flag::default());
    let install = installing.raiser();
    let above = move |_| {
        block_on(was_polled).unwrap();
        let result = token.run(|| (install(), busy.install(|| ())));
        assert_eq!(result, Err(ts::Cancelled));
        finish();
    };
    let future = async {
        polled.send(()).unwrap();
        while !done.is_raised() {
            // On this one thread, the install is waiting by now.
            if installing.is_raised() {
                canceller.cancel();
            }
            ts::task::yield_now().await;
        }
    };
    default_pool(1).install(|| bury(future, above));
}
