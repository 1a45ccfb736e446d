//! Dropping and shutting down a pool.

use crate::{Counter, Flag, builder, fib, join_stolen, pool};
use futures::channel::oneshot;
use std::cell::Cell;
use std::future::{pending, poll_fn};
use std::sync::{Arc, mpsc};
use std::task::Poll;
use std::thread;
use testkit::{Drops, OnDrop, Tracked, wait_until, watchdog};
use ts_scheduler::{self as ts, JoinHandle, block_on};

fn assert_cancelled<T: std::fmt::Debug>(handle: JoinHandle<T>) {
    assert!(block_on(handle).unwrap_err().is_cancelled());
}

async fn hold(_held: impl Send) {
    pending().await
}

#[test]
fn a_dropped_pool_returns_at_once_and_keeps_every_worker_for_its_closures() {
    let _watchdog = watchdog();
    let (pool, dropped, done) = (pool(3), Flag::default(), Flag::default());
    let (wait, finish) = (dropped.waiter(), done.raiser());
    pool.spawn(move || {
        wait();
        ts::spawn(move || {
            join_stolen(|| (), || ());
            ts::broadcast(|_| ());
            finish();
        });
    });
    let computed = pool.spawn_compute(|| fib(10));
    drop(pool);
    dropped.raise();
    done.wait();
    assert_eq!(block_on(computed).unwrap(), 55);
}

#[test]
fn shutdown_waits_for_closures_futures_and_thread_locals() {
    thread_local!(static LOCAL: Cell<Option<Tracked>> = const { Cell::new(None) });
    let _watchdog = watchdog();
    let pool = builder(2).standby_threads(1).build().unwrap();
    let (ran, drops, polled) = (Counter::default(), Drops::default(), Flag::default());
    let all_busy = std::sync::Barrier::new(2);
    pool.broadcast(|context| {
        LOCAL.set(Some(drops.track()));
        all_busy.wait();
        if context.index() == 0 {
            let (tracked, raise) = (drops.track(), polled.raiser());
            ts::spawn_future(async move {
                LOCAL.set(Some(tracked));
                raise();
            });
        }
        polled.wait();
    });
    (0..1000).for_each(|_| pool.spawn(ran.bumper()));
    let handles: Vec<_> = (0..1000)
        .map(|_| pool.spawn_future(hold(drops.track())))
        .collect();
    pool.shutdown();
    assert_eq!((ran.get(), drops.count()), (1000, 1003));
    assert!(handles.iter().all(JoinHandle::is_finished));
    handles.into_iter().for_each(assert_cancelled);
}

#[test]
fn a_pool_finishes_after_a_future_that_joined() {
    let _watchdog = watchdog();
    let pool = pool(1);
    assert_eq!(
        block_on(pool.spawn_future(async { fib(20) })).unwrap(),
        6765
    );
    pool.shutdown();
}

#[test]
fn cancelled_futures_may_wake_and_spawn_as_they_drop() {
    let _watchdog = watchdog();
    let (pool, drops, ran) = (pool(2), Drops::default(), Counter::default());
    let (spawned, late_handles) = mpsc::channel();
    let (mut next, mut handles) = (oneshot::channel::<()>().0, Vec::new());
    for _ in 0..200 {
        let (spawned, drops, ran) = (spawned.clone(), drops.clone(), ran.clone());
        let (sender, receiver) = oneshot::channel();
        let held = (std::mem::replace(&mut next, sender), drops.track());
        let on_drop = OnDrop::new(move || {
            spawned.send(ts::spawn_future(hold(drops.track()))).unwrap();
            ts::spawn(ran.bumper());
        });
        handles.push(pool.spawn_future(async move {
            let _held = (held, on_drop);
            _ = receiver.await;
            pending::<()>().await;
        }));
    }
    pool.shutdown();
    assert_eq!((drops.count(), ran.get()), (400, 200));
    handles
        .into_iter()
        .chain(late_handles.try_iter())
        .for_each(assert_cancelled);
}

#[test]
fn a_wake_may_race_the_shutdown_or_come_after_it() {
    let _watchdog = watchdog();
    for _ in 0..300 {
        let (pool, drops, (sender, wakers)) = (pool(1), Drops::default(), mpsc::channel());
        let tracked = drops.track();
        let handle = pool.spawn_future(poll_fn(move |context| {
            _ = (&tracked, sender.send(context.waker().clone()));
            Poll::<()>::Pending
        }));
        let (waker, waking, over) = (wakers.recv().unwrap(), Flag::default(), Flag::default());
        thread::scope(|threads| {
            threads.spawn(|| {
                wait_until(|| {
                    waker.wake_by_ref();
                    waking.raise();
                    over.is_raised()
                })
            });
            waking.wait();
            pool.shutdown();
            assert_eq!(drops.count(), 1);
            over.raise();
        });
        assert_cancelled(handle);
        waker.wake();
    }
}

#[test]
fn the_pools_own_threads_may_drop_it_or_shut_it_down() {
    let _watchdog = watchdog();
    for place in ["closure", "future", "standby"] {
        for end in [drop, ts::ThreadPool::shutdown] {
            let (exited, ended) = (Counter::default(), Flag::default());
            let exit = exited.bumper();
            let pool = Arc::new(
                builder(1)
                    .standby_threads(1)
                    .exit_handler(move |_| exit())
                    .build()
                    .unwrap(),
            );
            let (pending, last, raise) = (
                pool.spawn_future(hold(())),
                Arc::clone(&pool),
                ended.raiser(),
            );
            let finish = move || {
                wait_until(|| Arc::strong_count(&last) == 1);
                end(Arc::into_inner(last).unwrap());
                raise();
            };
            match place {
                "closure" => pool.spawn(finish),
                "future" => drop(pool.spawn_future(async { finish() })),
                _ => pool.spawn(move || {
                    ts::spawn_future(async { finish() });
                    ended.wait()
                }),
            }
            drop(pool);
            assert_cancelled(pending);
            exited.wait_for(1);
        }
    }
}

#[test]
fn a_worker_that_shuts_another_pool_down_keeps_serving_its_own() {
    let _watchdog = watchdog();
    let (home, ran) = (Arc::new(pool(1)), Flag::default());
    home.install(|| {
        let (other, home, raise) = (pool(1), Arc::clone(&home), ran.raiser());
        other.spawn(move || home.install(raise));
        other.shutdown();
        assert!(ran.is_raised());
    });
}

#[cfg(target_os = "linux")]
#[test]
fn the_workers_exit_when_an_adopted_thread_drops_the_last_future() {
    let _watchdog = watchdog();
    let adopt = || {
        let (exited, holding, release) = (Counter::default(), Flag::default(), Flag::default());
        let exit = exited.bumper();
        let builder = builder(2)
            .use_current_thread()
            .thread_name(|_| "ts-last".into());
        let pool = builder.exit_handler(move |_| exit()).build().unwrap();
        // The other worker is kept busy until this thread is dropping the future.
        let (hold_worker, wait) = (holding.raiser(), release.waiter());
        pool.spawn(move || (hold_worker(), wait()).1);
        holding.wait();
        let on_drop = OnDrop::new(move || {
            release.raise();
            wait_until(|| {
                crate::threads::named("ts-last")
                    .iter()
                    .all(|s| s.contains("(sleeping)"))
            });
        });
        let handle = pool.spawn_future(hold(on_drop));
        block_on(ts::task::yield_now());
        drop(pool);
        assert_cancelled(handle);
        exited.wait_for(1);
    };
    thread::spawn(adopt).join().unwrap();
}
