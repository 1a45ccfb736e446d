//! What runs on the threads of a pool's own tokio runtime.

use crate::{Counter, Flag, fib};
use std::sync::{Arc, Barrier};
use std::time::Duration;
use testkit::{wait_until, watchdog};
use tokio::sync::{mpsc, oneshot};
use tokio::task::{JoinSet, LocalSet};
use ts_scheduler::{self as ts, Priority, ThreadPool, ThreadPoolBuilder, block_on};

fn pool(workers: usize) -> ThreadPool {
    let builder = ThreadPoolBuilder::new().num_threads(workers);
    builder.enable_tokio().build().unwrap()
}

async fn timer() {
    tokio::time::sleep(Duration::from_millis(1)).await;
}

fn is_on_tokio() -> bool {
    tokio::task::try_id().is_some()
}

/// Returns once one of tokio's threads is polling the calling future.
async fn move_to_tokio() {
    while !is_on_tokio() {
        timer().await;
    }
}

#[test]
fn tasks_run_side_by_side_and_may_block_in_place() {
    let _watchdog = watchdog();
    let (both, all) = (Arc::new(Barrier::new(2)), Arc::new(Barrier::new(20)));
    pool(2).block_on(async {
        let meet = |both: Arc<Barrier>| async move { _ = both.wait() };
        JoinSet::from_iter(vec![both; 2].into_iter().map(meet))
            .join_all()
            .await;
        let meet =
            |all: Arc<Barrier>| async move { _ = tokio::task::block_in_place(|| all.wait()) };
        JoinSet::from_iter(vec![all; 20].into_iter().map(meet))
            .join_all()
            .await;
    });
}

#[test]
fn the_closures_of_a_tasks_fork_are_outside_the_runtime() {
    let _watchdog = watchdog();
    let received = pool(1).block_on(async {
        let (sender, mut receiver) = mpsc::channel(1);
        let send = move || (0..100).for_each(|n| sender.blocking_send(n).unwrap());
        tokio::spawn(async move { ts::join(&send, &send) });
        let count = async move {
            let mut received = 0;
            while receiver.recv().await.is_some() {
                received += 1;
            }
            received
        };
        tokio::spawn(count).await
    });
    assert_eq!(received.unwrap(), 200);
}

#[test]
fn tasks_and_blocking_calls_fork_and_spawn_in_their_own_pool() {
    let _watchdog = watchdog();
    let here = || {
        block_on(ts::spawn_future(timer())).unwrap();
        ts::join(ts::current_num_threads, || fib(10))
    };
    pool(7).block_on(async {
        assert_eq!(tokio::task::spawn_blocking(here).await.unwrap(), (7, 55));
        assert_eq!(tokio::spawn(async move { here() }).await.unwrap(), (7, 55));
    });
}

#[test]
fn a_flood_of_tasks_that_wait_for_forks_or_in_block_on_holds_up_no_other() {
    const TASKS: usize = 100;
    let _watchdog = watchdog();
    pool(2).block_on(async {
        let (started, release) = (Counter::default(), Flag::default());
        let (open, gate) = tokio::sync::watch::channel(());
        let task = |number| {
            let (start, wait, mut gate) = (started.bumper(), release.waiter(), gate.clone());
            async move {
                start();
                match number % 2 {
                    0 => _ = ts::join(wait, || ()),
                    _ => block_on(gate.changed()).unwrap(),
                }
            }
        };
        let tasks = JoinSet::from_iter((0..TASKS).map(task));
        started.wait_for(TASKS);
        tokio::spawn(async move { (timer().await, release.raise(), open.send(())) });
        tasks.join_all().await;
    });
}

#[test]
fn a_blocking_call_may_wait_inside_a_local_set_or_another_runtime() {
    let _watchdog = watchdog();
    let slow = || async {
        ts::join(|| std::thread::sleep(Duration::from_millis(5)), || ());
        block_on(async_io::Timer::after(Duration::from_millis(5)));
        1
    };
    let call = move || {
        let other = tokio::runtime::Builder::new_current_thread()
            .build()
            .unwrap();
        let (ours, set) = (tokio::runtime::Handle::current(), LocalSet::new());
        let local = async { tokio::task::spawn_local(slow()).await.unwrap() };
        ours.block_on(set.run_until(local)) + other.block_on(slow())
    };
    let sum = pool(1).block_on(async { tokio::task::spawn_blocking(call).await });
    assert_eq!(sum.unwrap(), 2);
}

#[test]
fn a_future_there_keeps_its_priority_its_token_and_its_abort() {
    let _watchdog = watchdog();
    let (pool, token, arrived) = (pool(2), ts::CancelToken::new(), Counter::default());
    let spawn = || {
        let arrive = arrived.bumper();
        pool.spawn_future(async move {
            move_to_tokio().await;
            let priority = ts::join(ts::current_priority, || ()).0;
            assert_eq!(
                (ts::current_priority(), priority),
                (Priority::Low, Priority::Low)
            );
            arrive();
            loop {
                timer().await;
            }
        })
    };
    let both = || [token.run(spawn).unwrap(), spawn()];
    let handles: [ts::JoinHandle<()>; 2] = ts::with_priority(Priority::Low, both);
    wait_until(|| arrived.get() == 2 || handles.iter().any(ts::JoinHandle::is_finished));
    token.cancel();
    handles[1].abort();
    assert!((handles.map(block_on).into_iter()).all(|end| end.unwrap_err().is_cancelled()));
    assert!(pool.stats().tokio_polls >= 2);
}

#[test]
fn futures_that_block_tokios_threads_stop_no_timer_and_hide_no_future() {
    let _watchdog = watchdog();
    for workers in [1, 2] {
        let (pool, fired, blocked) = (pool(workers), Flag::default(), Counter::default());
        let block = |_| {
            let ((wake, woken), ran) = (oneshot::channel(), Flag::default());
            let (wait, count, raise) = (fired.waiter(), blocked.bumper(), ran.raiser());
            pool.spawn_future(async move { woken.await.map(|()| raise()) });
            pool.spawn_future(async move {
                move_to_tokio().await;
                // tokio would keep this wake for the end of our poll.
                wake.send(()).unwrap();
                ran.wait();
                count();
                wait();
            })
        };
        let handles = Vec::from_iter((0..workers).map(block));
        blocked.wait_for(workers);
        // One more must not take the last thread.
        let wait = fired.waiter();
        let (late, arrive) = (Flag::default(), blocked.bumper());
        pool.spawn_future(async move { (timer().await, arrive(), wait(), late) });
        blocked.wait_for(workers + 1);
        block_on(pool.spawn_future(timer())).unwrap();
        fired.raise();
        handles.into_iter().for_each(|h| block_on(h).unwrap());
    }
}

#[test]
fn stats_count_tokios_waiting_tasks() {
    let _watchdog = watchdog();
    let (pool, started, release) = (pool(2), Counter::default(), Flag::default());
    let spawn = || {
        let (start, wait) = (started.bumper(), release.waiter());
        pool.block_on(async { drop(tokio::spawn(async move { (start(), wait()) })) });
    };
    (1..=2).for_each(|threads| (spawn(), started.wait_for(threads)).1);
    (0..100).for_each(|_| spawn());
    let stats = pool.stats();
    release.raise();
    assert_eq!((stats.queued, stats.tokio_tasks), (100, 102));
}

#[test]
fn a_blocking_call_may_fork_while_the_runtime_ends() {
    let _watchdog = watchdog();
    let (pool, started, forked) = (pool(1), Flag::default(), Counter::default());
    let (start, count, (alive, ended)) =
        (started.raiser(), forked.bumper(), oneshot::channel::<()>());
    pool.block_on(async {
        // The runtime drops this task as it begins to end.
        tokio::spawn(async move { (alive, std::future::pending::<()>().await) });
        tokio::task::spawn_blocking(move || {
            start();
            ended.blocking_recv().unwrap_err();
            ts::join(&count, &count);
            block_on(ts::spawn_compute(count)).unwrap();
            block_on(ts::spawn_blocking(|| ())).unwrap();
        });
    });
    started.wait();
    pool.shutdown();
    assert_eq!(forked.get(), 3);
}

#[test]
fn shutdown_ends_tasks_that_never_stop_submitting_work() {
    let _watchdog = watchdog();
    let (pool, started) = (pool(2), Counter::default());
    for number in 0..6 {
        let start = started.bumper();
        let nap = || std::thread::sleep(Duration::from_millis(5));
        let endless = async move {
            start();
            loop {
                match number % 2 {
                    0 => _ = ts::join(nap, nap),
                    _ => _ = ts::spawn_compute(nap).await,
                }
                tokio::task::yield_now().await;
            }
        };
        pool.block_on(async { drop(tokio::spawn(endless)) });
    }
    started.wait_for(6);
    pool.shutdown();
}
