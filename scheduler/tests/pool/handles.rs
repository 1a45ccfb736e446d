//! `Handle`, `AbortHandle` and `shutdown_timeout`.

use crate::{Counter, Flag, caught, default_pool, fib, from_outside, pool};
use futures::channel::oneshot;
use std::future::pending;
use std::sync::Arc;
use std::time::Duration;
use testkit::{wait_until, watchdog};
use ts_scheduler::{self as ts, Handle, ThreadState, block_on};

#[test]
fn a_handle_reaches_its_pool_from_any_thread() {
    let _watchdog = watchdog();
    let (pool, other) = (default_pool(3), pool(1));
    let workers = ts::current_num_threads;
    let use_all = move |handle: Handle| {
        let ran = Flag::default();
        handle.spawn(ran.raiser());
        let seen = [
            handle.install(workers),
            handle.block_on(async { workers() }),
            handle.stats().workers.len(),
            block_on(handle.spawn_future(async move { workers() })).unwrap(),
            block_on(handle.spawn_compute(workers)).unwrap(),
            block_on(handle.spawn_blocking(workers)).unwrap(),
        ];
        assert_eq!(seen, [3; 6]);
        ran.wait();
    };
    from_outside(|| use_all(pool.handle()));
    other.install(|| use_all(pool.handle()));
    pool.install(|| use_all(Handle::current()));
    block_on(pool.spawn_blocking(move || use_all(Handle::current()))).unwrap();
}

#[test]
fn after_the_shutdown_each_spawn_gives_a_clear_error() {
    let _watchdog = watchdog();
    let pool = default_pool(2);
    let (handle, owned) = (pool.handle(), Arc::new(()));
    pool.shutdown();
    let closure = || {
        let owned = Arc::clone(&owned);
        move || drop(owned)
    };
    let in_future = closure();
    let refused = [
        handle.spawn_future(async { in_future() }),
        handle.spawn_compute(closure()),
        handle.spawn_blocking(closure()),
        handle
            .block_on(async { [ts::spawn_compute(closure())] })
            .into_iter()
            .next()
            .unwrap(),
    ];
    for error in refused.map(|task| handle.block_on(task).unwrap_err()) {
        assert!(error.is_cancelled() && error.to_string().contains("shut down"));
    }
    let panics = [
        caught(|| handle.spawn(closure())),
        caught(|| handle.install(closure())),
        caught(|| handle.block_on(async { fib(5) })),
        caught(|| handle.block_on(async { ts::in_place_scope(|s| s.spawn(|_| ())) })),
    ];
    for payload in panics {
        assert!(
            payload
                .downcast_ref::<&str>()
                .unwrap()
                .contains("shut down")
        );
    }
    assert_eq!(
        (Arc::strong_count(&owned), handle.stats().live_futures),
        (1, 0)
    );
}

#[test]
fn spawns_that_race_with_the_shutdown_run_or_are_refused_and_do_not_prolong_it() {
    let _watchdog = watchdog();
    for round in 0..300 {
        let (pool, ran) = (default_pool(2), Counter::default());
        let handle = pool.handle();
        let spawn_until_refused = || {
            let spawn = || match round % 3 {
                0 => handle.spawn_compute(ran.bumper()),
                1 => handle.spawn_blocking(ran.bumper()),
                _ => {
                    let bump = ran.bumper();
                    handle.spawn_future(async move { bump() })
                }
            };
            while block_on(spawn()).is_ok() {}
        };
        std::thread::scope(|threads| {
            (0..3).for_each(|_| _ = threads.spawn(spawn_until_refused));
            ran.wait_for(round % 7);
            pool.shutdown();
        });
        assert_eq!(handle.stats().queued, 0);
    }
}

#[test]
fn a_pools_own_work_may_use_a_handle_during_the_shutdown() {
    let _watchdog = watchdog();
    let (pool, closed, ran) = (pool(1), Flag::default(), Flag::default());
    let (handle, wait, raise) = (pool.handle(), closed.waiter(), ran.raiser());
    pool.spawn_blocking(move || (wait(), handle.spawn(raise)));
    drop(pool);
    closed.raise();
    ran.wait();
}

#[test]
fn a_shutdown_does_not_wait_for_a_handles_block_on() {
    let _watchdog = watchdog();
    let (pool, began, (send, receive)) = (pool(1), Flag::default(), oneshot::channel());
    let handle = pool.handle();
    std::thread::scope(|threads| {
        let waiter = threads.spawn(|| handle.block_on(async { (began.raise(), receive.await).1 }));
        began.wait();
        pool.shutdown();
        send.send(7).unwrap();
        assert_eq!(waiter.join().unwrap(), Ok(7));
    });
}

#[test]
fn shutdown_timeout_says_whether_all_has_ended() {
    let _watchdog = watchdog();
    for timeout in [Duration::from_secs(100), Duration::MAX] {
        let (pool, ran) = (default_pool(2), Counter::default());
        (0..10).for_each(|_| pool.spawn(ran.bumper()));
        pool.spawn_future(pending::<()>());
        assert_eq!((pool.shutdown_timeout(timeout), ran.get()), (true, 10));
    }

    let (pool, end, ran) = (pool(1), Flag::default(), Flag::default());
    let handle = pool.handle();
    pool.spawn(end.waiter());
    pool.spawn(ran.raiser());
    assert!(!pool.shutdown_timeout(Duration::from_millis(5)));
    wait_until(|| handle.stats().threads[0].current.state == ThreadState::RunningClosure);
    end.raise();
    ran.wait();
}

#[test]
fn shutdown_timeout_does_not_wait_for_a_destructor_that_hangs() {
    let _watchdog = watchdog();
    let (pool, end) = (pool(1), Flag::default());
    pool.install(|| testkit::at_thread_exit(end.waiter()));
    assert!(!pool.shutdown_timeout(Duration::from_millis(20)));
    end.raise();
}

#[test]
fn an_abort_handle_outlives_the_join_handle_and_keeps_no_result() {
    let _watchdog = watchdog();
    let (pool, owned) = (pool(2), Arc::new(()));
    let (held, result) = (Arc::clone(&owned), Arc::clone(&owned));
    let abort = pool
        .spawn_future(async { (held, pending::<()>().await) })
        .abort_handle();
    let finished = pool.spawn_future(async { result }).abort_handle();
    wait_until(|| finished.is_finished() && Arc::strong_count(&owned) == 2);
    assert!(!abort.is_finished());
    from_outside(|| abort.clone().abort());
    wait_until(|| abort.is_finished());
    assert_eq!(Arc::strong_count(&owned), 1);
    pool.shutdown();
    [abort, finished].iter().for_each(ts::AbortHandle::abort);
}

#[test]
fn an_abort_handle_that_races_with_the_futures_end_sees_it() {
    let _watchdog = watchdog();
    let pool = pool(2);
    for round in 0..20_000 {
        let handle = pool.spawn_future(async move {
            if round % 2 == 0 {
                pending::<()>().await;
            }
        });
        let (first, second) = (handle.abort_handle(), handle.abort_handle());
        second.abort();
        let outcome = block_on(handle);
        assert!(first.is_finished() && second.is_finished());
        assert!(round % 2 == 1 || outcome.unwrap_err().is_cancelled());
    }
}

#[test]
fn a_shutdown_inside_a_handles_block_on_returns() {
    let _watchdog = watchdog();
    let (pool, ran) = (pool(1), Flag::default());
    pool.spawn(ran.raiser());
    pool.handle().block_on(async { pool.shutdown() });
    ran.wait();
}

#[test]
fn the_thread_of_use_current_thread_is_refused_too() {
    let _watchdog = watchdog();
    from_outside(|| {
        let pool = crate::builder(1).use_current_thread().build().unwrap();
        let handle = pool.handle();
        pool.shutdown();
        let refused = [handle.spawn_compute(|| ()), handle.spawn_future(async {})];
        assert!(refused.iter().all(ts::JoinHandle::is_finished));
    });
}
