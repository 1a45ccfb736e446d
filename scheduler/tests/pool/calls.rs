//! `spawn_blocking`.

use crate::{Counter, Flag, builder, default_pool, fib, throw};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use testkit::{wait_until, watchdog};
use ts_scheduler::{self as ts, Priority, ThreadPoolBuilder, block_on};

#[test]
fn calls_block_side_by_side_on_threads_that_go_away() {
    let _watchdog = watchdog();
    // With standby threads on and off.
    for standby_threads in [2, 0] {
        let builder = crate::builder(1).standby_threads(standby_threads);
        let pool = builder
            .thread_keep_alive(std::time::Duration::from_millis(1))
            .build()
            .unwrap();
        let all = Arc::new(Barrier::new(33));
        let call = |_| {
            let all = Arc::clone(&all);
            pool.spawn_blocking(move || {
                (
                    all.wait(),
                    ts::current_thread_index(),
                    fib(10),
                    ts::current_num_threads(),
                )
            })
        };
        let handles = Vec::from_iter((0..32).map(call));
        assert_eq!(
            (pool.install(|| fib(10)), pool.stats().blocking_calls),
            (55, 32)
        );
        assert_eq!(
            pool.install(|| block_on(ts::spawn_future(async { 1 })))
                .unwrap(),
            1
        );
        all.wait();
        for (_, index, sum, workers) in handles.into_iter().map(|handle| block_on(handle).unwrap())
        {
            assert_eq!((index, sum, workers), (None, 55, 1));
        }
        wait_until(|| pool.stats().standby_threads == 0);
    }
}

#[test]
fn a_flood_stays_within_the_limit_and_shutdown_waits_for_it() {
    let _watchdog = watchdog();
    for (builder, limit) in [
        (builder(1), 512),
        (builder(1).max_blocking_threads(3), 3),
        (builder(1).max_blocking_threads(0), 1),
    ] {
        let (started, stopped, ended) =
            (Counter::default(), Counter::default(), Counter::default());
        let pool = builder
            .on_thread_start(started.bumper())
            .on_thread_stop(stopped.bumper());
        let (pool, gate) = (pool.build().unwrap(), Arc::new(std::sync::RwLock::new(())));
        let (shut, running, most) = (
            gate.write().unwrap(),
            Arc::new(AtomicUsize::new(0)),
            Arc::new(AtomicUsize::new(0)),
        );
        for _ in 0..2000 {
            let (gate, running, most, end) = (
                Arc::clone(&gate),
                Arc::clone(&running),
                Arc::clone(&most),
                ended.bumper(),
            );
            pool.spawn_blocking(move || {
                most.fetch_max(running.fetch_add(1, SeqCst) + 1, SeqCst);
                drop(gate.read());
                running.fetch_sub(1, SeqCst);
                ts::spawn(end);
            });
        }
        wait_until(|| running.load(SeqCst) == limit);
        drop(shut);
        pool.shutdown();
        assert_eq!((ended.get(), most.load(SeqCst)), (2000, limit));
        assert_eq!(started.get(), stopped.get());
    }
}

#[test]
fn futures_that_fill_the_limit_may_all_block_on_calls() {
    let _watchdog = watchdog();
    let limited = ThreadPoolBuilder::new()
        .num_threads(2)
        .max_blocking_threads(2);
    for (pool, futures) in [(default_pool(2), 1500), (limited.build().unwrap(), 100)] {
        let all = Arc::new(tokio::sync::Barrier::new(futures));
        let spawn = |n| {
            let all = Arc::clone(&all);
            let body = async move { (all.wait().await, ts::spawn_blocking(move || n).await).1 };
            pool.spawn_future(async { block_on(body).unwrap() })
        };
        let handles = Vec::from_iter((0..futures).map(spawn));
        assert!(
            handles
                .into_iter()
                .map(|h| block_on(h).unwrap())
                .eq(0..futures)
        );
    }
}

#[test]
fn futures_that_wait_for_forks_take_no_room_from_calls() {
    const FUTURES: usize = 600;
    let _watchdog = watchdog();
    let (pool, forked, ended) = (default_pool(2), Counter::default(), Counter::default());
    let (all_ended, all_forked, busy) = (ended.clone(), forked.clone(), Counter::default());
    let lasting = pool.spawn_blocking(move || all_ended.wait_for(FUTURES));
    let start = busy.bumper();
    pool.spawn_broadcast(move |_| (start(), all_forked.wait_for(FUTURES)).1);
    busy.wait_for(2);
    for _ in 0..FUTURES {
        let (fork, end) = (forked.bumper(), ended.bumper());
        pool.spawn_future(async move {
            fork();
            ts::join(|| block_on(ts::spawn_blocking(end)).unwrap(), || ());
        });
    }
    block_on(lasting).unwrap();
    assert_eq!(ended.get(), FUTURES);
}

#[test]
fn a_future_may_await_its_closure_or_call_however_many_do() {
    const FUTURES: usize = 600;
    let _watchdog = watchdog();
    let (pool, ended) = (default_pool(2), Counter::default());
    let all_ended = ended.clone();
    let lasting = pool.spawn_blocking(move || all_ended.wait_for(2 * FUTURES));
    let all = Arc::new(tokio::sync::Barrier::new(FUTURES));
    for _ in 0..FUTURES {
        let (all, closure, call) = (Arc::clone(&all), ended.bumper(), ended.bumper());
        pool.spawn_future(async move {
            all.wait().await;
            block_on(ts::spawn_compute(closure)).unwrap();
            ts::spawn_blocking(call).await.unwrap();
        });
    }
    block_on(lasting).unwrap();
    assert_eq!(ended.get(), 2 * FUTURES);
}

#[test]
fn panics_aborts_tokens_and_priorities_are_as_for_other_handles() {
    let _watchdog = watchdog();
    let (pool, release) = (
        builder(1).max_blocking_threads(1).build().unwrap(),
        Flag::default(),
    );
    let (first, token) = (
        pool.spawn_blocking(release.waiter()),
        ts::CancelToken::new(),
    );
    let aborted = pool.spawn_blocking(|| throw("must not run"));
    let cancelled = token
        .run(|| pool.spawn_blocking(|| throw("must not run")))
        .unwrap();
    let panicked = pool.spawn_blocking(|| throw(7u8));
    let high = ts::with_priority(Priority::High, || pool.spawn_blocking(ts::current_priority));
    aborted.abort();
    token.cancel();
    release.raise();
    block_on(first).unwrap();
    assert!(
        [aborted, cancelled]
            .map(block_on)
            .into_iter()
            .all(|r: Result<(), _>| r.unwrap_err().is_cancelled())
    );
    let error: Result<(), _> = block_on(panicked);
    assert_eq!(error.unwrap_err().into_panic().downcast_ref(), Some(&7u8));
    assert_eq!(block_on(high).unwrap(), Priority::High);
}

#[test]
fn a_program_on_tokio_awaits_our_handles() {
    let _watchdog = watchdog();
    let (pool, runtime) = (default_pool(2), tokio::runtime::Runtime::new().unwrap());
    let request = async move {
        let computed = pool.spawn_compute(|| fib(20)).await.unwrap();
        computed + pool.spawn_blocking(|| 1).await.unwrap()
    };
    assert_eq!(runtime.block_on(runtime.spawn(request)).unwrap(), 6766);
}

#[cfg(target_os = "linux")]
#[test]
fn a_thread_is_kept_for_the_next_call_and_sleeps_until_then() {
    testkit::in_own_process(|| {
        let builder = crate::builder(1).thread_name(|_| "ts-worker".into());
        let pool = builder
            .thread_keep_alive(std::time::Duration::MAX)
            .build()
            .unwrap();
        let call = || block_on(pool.spawn_blocking(|| std::thread::current().id())).unwrap();
        let first = call();
        // That takes ten times as long as a thread that has only polled would stay.
        crate::idling::wait_for_silence(2);
        assert_eq!(call(), first);
        pool.shutdown();
    });
}
