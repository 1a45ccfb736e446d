//! `enable_tokio`.

use crate::{Counter, Flag, POLICIES, builder, fib, join_stolen};
use std::sync::{Arc, mpsc};
use std::time::Duration;
use testkit::{Drops, wait_until, watchdog};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use ts_scheduler::{self as ts, ThreadPool, ThreadPoolBuilder, block_on};

fn pool(workers: usize) -> ThreadPool {
    let builder = ThreadPoolBuilder::new().num_threads(workers);
    builder.enable_tokio().build().unwrap()
}

fn without_standby(workers: usize) -> ThreadPool {
    builder(workers).enable_tokio().build().unwrap()
}

async fn timer() {
    tokio::time::sleep(Duration::from_millis(1)).await;
}

/// A timer, a socket with a task of tokio's at its other end, and a file.
async fn use_tokio() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut client = TcpStream::connect(listener.local_addr().unwrap())
        .await
        .unwrap();
    let server = tokio::spawn(async move {
        timer().await;
        let byte = ts::spawn_compute(|| fib(10) as u8).await.unwrap();
        listener
            .accept()
            .await
            .unwrap()
            .0
            .write_u8(byte)
            .await
            .unwrap();
    });
    assert_eq!(client.read_u8().await.unwrap(), 55);
    server.await.unwrap();
    assert!(tokio::fs::metadata(".").await.unwrap().is_dir());
}

#[test]
fn tokio_works_on_every_kind_of_thread() {
    let _watchdog = watchdog();
    for pool in [pool(1), pool(3), without_standby(1), without_standby(2)] {
        pool.block_on(use_tokio());
        block_on(pool.spawn_future(use_tokio())).unwrap();
        pool.broadcast(|_| block_on(use_tokio()));
        block_on(pool.spawn_blocking(|| block_on(use_tokio()))).unwrap();
        pool.scope(|scope| scope.spawn_future(use_tokio()));
        let forks = pool.block_on(async { tokio::spawn(async { fib(15) }).await });
        assert_eq!(forks.unwrap(), 610);
        pool.shutdown();
    }
    crate::from_outside(|| {
        let adopted = ThreadPoolBuilder::new().num_threads(1).use_current_thread();
        let _pool = adopted.enable_tokio().build().unwrap();
        block_on(use_tokio());
    });
}

#[cfg(unix)]
#[test]
fn the_global_pool_serves_a_plain_block_on_and_signals_arrive() {
    use tokio::signal::unix::{SignalKind, signal};
    testkit::in_own_process(|| {
        ThreadPoolBuilder::new()
            .enable_tokio()
            .build_global()
            .unwrap();
        block_on(async {
            let mut signals = signal(SignalKind::user_defined1()).unwrap();
            // SAFETY: the signal has a handler.
            unsafe { libc::raise(libc::SIGUSR1) };
            assert_eq!(signals.recv().await, Some(()));
            use_tokio().await;
        });
    });
}

#[test]
fn timers_fire_whatever_keeps_the_workers_busy() {
    let loads: [fn(Flag); 4] = [
        |fired| wait_until(|| (fib(10), fired.is_raised()).1),
        |fired| drop(ts::spawn_future(async move { fired.wait() })),
        |fired| {
            ts::spawn_future(async move {
                while !fired.is_raised() {
                    ts::task::yield_now().await;
                }
            });
        },
        |fired| {
            tokio::spawn(async move {
                while !fired.is_raised() {
                    tokio::task::yield_now().await;
                }
            });
        },
    ];
    let _watchdog = watchdog();
    for (load, policy) in loads
        .into_iter()
        .flat_map(|load| POLICIES.map(|p| (load, p)))
    {
        for busy in [1, 2] {
            let builder = ThreadPoolBuilder::new().num_threads(2).policy(policy);
            let (pool, fired) = (builder.enable_tokio().build().unwrap(), Flag::default());
            let flag = fired.clone();
            pool.spawn_broadcast(move |context| {
                _ = (context.index() < busy).then(|| load(flag.clone()))
            });
            for _ in 0..5 {
                block_on(pool.spawn_future(timer())).unwrap();
                pool.block_on(timer());
            }
            fired.raise();
            pool.install(|| join_stolen(|| (), || ()));
            pool.shutdown();
        }
    }
}

#[test]
fn a_flood_of_block_on_past_the_limit_still_gets_its_timers() {
    let _watchdog = watchdog();
    let builder = ThreadPoolBuilder::new()
        .num_threads(2)
        .max_blocking_threads(2);
    for (pool, futures) in [
        (pool(2), 1500),
        (builder.enable_tokio().build().unwrap(), 100),
    ] {
        let mutex = Arc::new(tokio::sync::Mutex::new(0));
        let spawn = |_| {
            let mutex = Arc::clone(&mutex);
            let body = async move {
                let mut holders = mutex.lock().await;
                if *holders % 10 == 0 {
                    timer().await;
                }
                *holders += 1;
            };
            pool.spawn_future(async { block_on(body) })
        };
        Vec::from_iter((0..futures).map(spawn))
            .into_iter()
            .for_each(|h| block_on(h).unwrap());
        assert_eq!(*mutex.try_lock().unwrap(), futures);
    }
}

#[test]
fn futures_in_tokios_block_in_place_get_their_timers_and_are_replaced() {
    const FUTURES: usize = 12;
    let _watchdog = watchdog();
    for workers in [1, 2] {
        let (pool, all) = (pool(workers), Arc::new(std::sync::Barrier::new(FUTURES)));
        let spawn = |_| {
            let all = Arc::clone(&all);
            let bridge = move || {
                let leads = all.wait().is_leader();
                tokio::runtime::Handle::current().block_on(timer());
                leads
            };
            pool.spawn_future(async { tokio::task::block_in_place(bridge) })
        };
        let handles = Vec::from_iter((0..FUTURES).map(spawn));
        let leaders = handles.into_iter().map(|handle| block_on(handle).unwrap());
        assert_eq!(leaders.filter(|&leads| leads).count(), 1);
        wait_until(|| pool.stats().standby_threads == 0);
    }
}

#[test]
fn the_budget_makes_futures_on_a_ready_channel_yield() {
    let _watchdog = watchdog();
    let (pool, started) = (without_standby(2), Counter::default());
    let hog = |_| {
        let (start, (sender, mut receiver)) = (started.bumper(), tokio::sync::mpsc::channel(1));
        pool.spawn_future(async move {
            start();
            loop {
                sender.send(()).await.unwrap();
                receiver.recv().await;
            }
        })
    };
    let hogs = [0, 1].map(hog);
    started.wait_for(2);
    pool.install(|| join_stolen(|| (), || ()));
    hogs.iter().for_each(ts::JoinHandle::abort);
    assert!(
        hogs.map(block_on)
            .into_iter()
            .all(|r| r.unwrap_err().is_cancelled())
    );

    // A budget that has run out is refilled for `block_on`, and none is left for closures.
    let many = || async {
        for _ in 0..1000 {
            tokio::task::consume_budget().await;
        }
    };
    block_on(pool.spawn_future(async move { block_on(many()) })).unwrap();
    let is_unlimited = || futures::FutureExt::now_or_never(many()).is_some();
    assert_eq!(pool.broadcast(|_| is_unlimited()), [true; 2]);
}

#[test]
fn the_runtime_ends_with_the_pool() {
    let _watchdog = watchdog();
    for end in [ThreadPool::shutdown, drop] {
        let (pool, drops, slept) = (pool(2), Drops::default(), Flag::default());
        let (held, raise) = (drops.track(), slept.raiser());
        pool.install(|| {
            drop(tokio::spawn(async move {
                (held, std::future::pending::<()>().await)
            }))
        });
        // A closure that is still running keeps its timers.
        pool.spawn(move || (block_on(timer()), raise()).1);
        end(pool);
        wait_until(|| drops.count() == 1);
        assert!(slept.is_raised());
    }
}

#[cfg(target_os = "linux")]
#[test]
fn an_idle_pool_with_a_runtime_makes_no_context_switches() {
    testkit::in_own_process(|| {
        let builder = ThreadPoolBuilder::new().num_threads(4);
        let pool = builder
            .thread_name(|i| format!("ts-{i}"))
            .enable_tokio()
            .build()
            .unwrap();
        pool.broadcast(|_| block_on(use_tokio()));
        let listener = pool.block_on(TcpListener::bind("127.0.0.1:0")).unwrap();
        pool.spawn_future(async move { listener.accept().await });
        crate::idling::wait_for_silence(4 + 5);
        assert_eq!(pool.stats().standby_threads, 0);
    });
}

#[test]
fn a_task_of_tokios_may_fork_while_the_pool_finishes() {
    let _watchdog = watchdog();
    for pool in [pool(1), pool(2)] {
        let (started, dropped, forked) = (Flag::default(), Flag::default(), Flag::default());
        let (start, wait, finish, seen) = (
            started.raiser(),
            dropped.waiter(),
            forked.raiser(),
            started.waiter(),
        );
        let task = async move {
            start();
            wait();
            (0..100).for_each(|_| _ = (ts::broadcast(|_| fib(5)), std::thread::yield_now()));
            finish();
        };
        pool.install(|| (tokio::spawn(task), seen()).1);
        drop(pool);
        dropped.raise();
        forked.wait();
    }
}

#[test]
fn the_threads_of_tokios_blocking_calls_are_set_up_as_the_pools_own() {
    #[cfg(target_os = "linux")]
    use crate::threads::own_cpus;
    #[cfg(not(target_os = "linux"))]
    let own_cpus = || ();
    thread_local!(static IS_SET_UP: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });
    let _watchdog = watchdog();
    let (started, stopped) = (Counter::default(), Counter::default());
    let start = started.bumper();
    let pool = (builder(1).enable_tokio().pin_workers(true))
        .on_thread_start(move || (IS_SET_UP.set(true), start()).1)
        .on_thread_stop(stopped.bumper());
    let pool = pool.build().unwrap();
    let call = pool.install(|| tokio::task::spawn_blocking(move || (IS_SET_UP.get(), own_cpus())));
    assert_eq!(ts_scheduler::block_on(call).unwrap(), (true, own_cpus()));
    pool.shutdown();
    // The worker, two of tokio's, and one for the call.
    assert_eq!((started.get(), stopped.get()), (4, 4));
}

#[test]
fn one_of_tokios_blocking_calls_may_shut_the_pool_down() {
    let _watchdog = watchdog();
    let (pool, (give, take)) = (pool(1), mpsc::channel::<ThreadPool>());
    let started = Flag::default();
    let start = started.raiser();
    let shut_down = move || (start(), take.recv().unwrap().shutdown(), 1).2;
    let call = pool.install(|| tokio::task::spawn_blocking(shut_down));
    started.wait();
    give.send(pool).unwrap();
    assert_eq!(block_on(call).unwrap(), 1);
}

#[test]
fn block_on_works_in_a_destructor_that_outlives_tokios_thread_locals() {
    testkit::in_own_process(|| {
        let builder = ThreadPoolBuilder::new().num_threads(1);
        builder.enable_tokio().build_global().unwrap();
        let (pool, ran) = (Arc::new(pool(1)), Counter::default());
        let (bump, inner) = (ran.bumper(), Arc::clone(&pool));
        let thread = std::thread::spawn(move || {
            testkit::at_thread_exit(move || {
                block_on(ts::spawn_future(timer())).unwrap();
                inner.block_on(async { bump() });
            });
            // tokio's come later, and so are destroyed first.
            block_on(timer());
        });
        thread.join().unwrap();
        assert_eq!(ran.get(), 1);
    });
}

#[tokio::test(start_paused = true)]
async fn a_test_with_paused_time_may_lend_its_runtime() {
    let _watchdog = watchdog();
    let (runtime, began) = (
        tokio::runtime::Handle::current(),
        tokio::time::Instant::now(),
    );
    let builder = ThreadPoolBuilder::new().num_threads(2);
    let pool = builder.tokio_handle(runtime).build().unwrap();
    let hour = Duration::from_secs(3600);
    let naps = async move {
        for _ in 0..3 {
            tokio::time::sleep(hour).await;
        }
        ts::spawn_compute(|| tokio::spawn(async { fib(10) })).await
    };
    let task = pool.spawn_future(naps).await.unwrap().unwrap();
    assert_eq!(task.await.unwrap(), 55);
    assert_eq!(began.elapsed().as_secs(), 3 * 3600);
    pool.shutdown();
    // The runtime is still ours.
    tokio::spawn(timer()).await.unwrap();
}

#[test]
fn the_runtime_of_a_pool_whose_only_worker_is_adopted_ends_too() {
    let _watchdog = watchdog();
    let drops = Drops::default();
    crate::from_outside(|| {
        let adopted = ThreadPoolBuilder::new().num_threads(1).use_current_thread();
        let (pool, held) = (adopted.enable_tokio().build().unwrap(), drops.track());
        tokio::spawn(async move { (held, std::future::pending::<()>().await) });
        pool.shutdown();
    });
    wait_until(|| drops.count() == 1);
}
