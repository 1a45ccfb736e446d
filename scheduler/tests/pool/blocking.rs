//! Futures that call `block_on`.

use crate::{Counter, Flag, builder, default_pool, fib};
use async_io::Timer;
use futures::channel::oneshot;
use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;
use testkit::{wait_until, watchdog};
use tokio::sync::{Barrier, Mutex};
use ts_scheduler::{self as ts, ThreadPool, ThreadPoolBuilder, block_on};

/// Spawns futures that each block on a `body`, and returns the most standby threads that one saw.
fn flood<F: Future<Output = ()>>(
    pool: ThreadPool,
    futures: usize,
    body: impl Fn() -> F + Send + Sync + 'static,
) -> usize {
    let shared = Arc::new((pool, body, AtomicUsize::new(0)));
    let spawn = |_| {
        let inner = Arc::clone(&shared);
        shared.0.spawn_future(async move {
            let (pool, body, threads) = &*inner;
            threads.fetch_max(pool.stats().standby_threads, SeqCst);
            block_on(body());
        })
    };
    for handle in Vec::from_iter((0..futures).map(spawn)) {
        block_on(handle).unwrap();
    }
    shared.2.load(SeqCst)
}

async fn timer() {
    Timer::after(Duration::from_micros(200)).await;
}

async fn await_child() {
    ts::spawn_future(timer()).await.unwrap();
}

fn limited(max_blocking_threads: usize) -> ThreadPool {
    let builder = ThreadPoolBuilder::new().num_threads(2);
    (builder.max_blocking_threads(max_blocking_threads).build()).unwrap()
}

#[test]
fn futures_may_block_on_their_children() {
    let _watchdog = watchdog();
    flood(default_pool(2), 400, await_child);
    assert!(flood(default_pool(2), 2000, await_child) <= 2 + 512);
    for limit in [0, 4] {
        assert!(flood(limited(limit), 400, await_child) <= 2 + limit);
    }
    assert_eq!(flood(builder(2).build().unwrap(), 2000, await_child), 0);
}

#[test]
fn futures_may_block_on_a_mutex_that_is_held_across_a_timer() {
    let _watchdog = watchdog();
    for (pool, futures) in [
        (default_pool(2), 8),
        (default_pool(2), 1500),
        (limited(1), 100),
    ] {
        let mutex = Arc::new(Mutex::new(0));
        let shared = Arc::clone(&mutex);
        flood(pool, futures, move || {
            let mutex = Arc::clone(&shared);
            async move {
                let mut holders = mutex.lock().await;
                timer().await;
                *holders += 1;
            }
        });
        assert_eq!(*mutex.try_lock().unwrap(), futures);
    }
}

#[test]
fn more_futures_than_threads_may_block_on_each_other() {
    let _watchdog = watchdog();
    for (pool, futures, most) in [(default_pool(2), 1500, 2 + 512), (limited(3), 200, 2 + 3)] {
        let barrier = Arc::new(Barrier::new(futures));
        let meet = move || {
            let barrier = Arc::clone(&barrier);
            async move { _ = barrier.wait().await }
        };
        assert_eq!(flood(pool, futures, meet), most);
    }
}

#[test]
fn only_threads_past_the_limit_bury_calls_in_a_long_flood() {
    thread_local!(static CALLS: Cell<usize> = const { Cell::new(0) });
    let _watchdog = watchdog();
    let (barrier, burying) = (Arc::new(Barrier::new(300)), Counter::default());
    let bury = burying.bumper();
    flood(limited(8), 300, move || {
        if CALLS.replace(CALLS.get() + 1) == 1 {
            bury();
        }
        // The flood outlasts the second after which the threads within the limit look.
        std::thread::sleep(Duration::from_millis(10));
        let barrier = Arc::clone(&barrier);
        async move { _ = barrier.wait().await }
    });
    assert!((1..=2).contains(&burying.get()), "{burying:?}");
}

#[test]
fn a_blocked_worker_runs_closures_and_leaves_futures_to_others() {
    let _watchdog = watchdog();
    let places = default_pool(1).install(|| {
        block_on(async {
            let future = ts::spawn_future(async { ts::current_thread_index() });
            let closure = ts::spawn_compute(ts::current_thread_index);
            (future.await.unwrap(), closure.await.unwrap())
        })
    });
    assert_eq!(places, (None, Some(0)));
}

#[test]
fn a_chain_of_blocked_futures_may_fork_at_its_end() {
    fn nest(levels: usize) -> u64 {
        let inner = async move {
            if levels == 0 {
                fib(10)
            } else {
                nest(levels - 1)
            }
        };
        block_on(ts::spawn_future(inner)).unwrap()
    }
    let _watchdog = watchdog();
    for pool in [default_pool(1), limited(2), builder(1).build().unwrap()] {
        assert_eq!(pool.install(|| nest(700)), 55);
        pool.shutdown();
    }
}

#[test]
fn within_the_limit_each_future_may_block_on_the_one_before() {
    let _watchdog = watchdog();
    let (pool, started, (open, gate)) = (limited(100), Counter::default(), oneshot::channel());
    let mut last = pool.spawn_future(async { block_on(gate).unwrap() });
    for start in (0..99).map(|_| started.bumper()) {
        last = pool.spawn_future(async move { (start(), block_on(last).unwrap() + 1).1 });
    }
    started.wait_for(99);
    open.send(1).unwrap();
    assert_eq!(block_on(last).unwrap(), 100);
}

#[test]
fn standby_threads_that_wait_for_joins_strand_no_future() {
    let _watchdog = watchdog();
    let (pool, started, release) = (default_pool(2), Counter::default(), Flag::default());
    let (start, wait) = (started.bumper(), release.waiter());
    pool.spawn_broadcast(move |_| (start(), wait()).1);
    started.wait_for(2);
    let joins = Vec::from_iter((0..20).map(|_| pool.spawn_future(async { fib(5) })));
    pool.spawn_future(async move { release.raise() });
    assert!(joins.into_iter().all(|join| block_on(join).unwrap() == 5));
    wait_until(|| pool.stats().standby_threads == 0);
}

#[test]
fn isolate_keeps_a_lock_that_is_held_across_block_on_safe() {
    let _watchdog = watchdog();
    let (pool, mutex) = (default_pool(1), Mutex::new(0));
    let body = || {
        let mut holders = block_on(mutex.lock());
        block_on(timer());
        *holders += 1;
    };
    pool.scope(|scope| (0..50).for_each(|_| scope.spawn(|_| ts::isolate(body))));
    assert_eq!(mutex.into_inner(), 50);
}

#[test]
fn a_closure_may_wait_for_a_task_that_forks_if_that_is_isolated() {
    let _watchdog = watchdog();
    let (pool, other, queued) = (default_pool(1), default_pool(1), Flag::default());
    let (forked, has_forked) = oneshot::channel();
    let wait = queued.waiter();
    let task = pool.spawn_compute(move || {
        ts::isolate(|| other.install(|| (forked.send(()).unwrap(), wait(), timer_done()).2))
    });
    block_on(has_forked).unwrap();
    let waiter = pool.spawn_compute(|| block_on(task).unwrap());
    queued.raise();
    assert_eq!(block_on(waiter).unwrap(), 1);
}

/// Leaves the waiting worker time to look for other jobs.
fn timer_done() -> u32 {
    block_on(timer());
    1
}

#[test]
fn at_the_limit_neither_passing_closures_nor_a_long_poll_keep_a_flood_stuck() {
    let _watchdog = watchdog();
    let (pool, barrier, done) = (limited(2), Arc::new(Barrier::new(200)), Flag::default());
    let (started, (release, released)) = (Flag::default(), std::sync::mpsc::channel::<()>());
    let start = started.raiser();
    let meet = |_| {
        let barrier = Arc::clone(&barrier);
        pool.spawn_future(async move { _ = block_on(barrier.wait()) })
    };
    // Both workers are in closures, so the long poll is a standby thread's.
    let long_poll = std::sync::Mutex::new(Some(async move { (start(), released.recv()) }));
    let both = std::sync::Barrier::new(2);
    pool.broadcast(|_| {
        both.wait();
        let future = long_poll.lock().unwrap().take();
        future.map(ts::spawn_future);
        started.wait();
    });
    std::thread::scope(|threads| {
        threads
            .spawn(|| wait_until(|| (pool.install(|| ()), block_on(timer()), done.is_raised()).2));
        Vec::from_iter((0..200).map(meet))
            .into_iter()
            .for_each(|h| block_on(h).unwrap());
        done.raise();
    });
    drop(release);
}
