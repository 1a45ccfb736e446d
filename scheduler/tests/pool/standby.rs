//! Standby threads.

use crate::{Counter, Flag, POLICIES, builder, fib, join_stolen};
use testkit::{wait_until, watchdog};
use ts_scheduler::{self as ts, ThreadPool, block_on};

/// Keeps every worker in a closure until the flag is raised.
fn occupy(pool: &ThreadPool) -> Flag {
    let (started, release) = (Counter::default(), Flag::default());
    let (start, wait) = (started.bumper(), release.waiter());
    pool.spawn_broadcast(move |_| {
        start();
        wait()
    });
    started.wait_for(pool.current_num_threads());
    release
}

#[test]
fn futures_run_while_all_workers_are_in_closures_and_closures_do_not() {
    let _watchdog = watchdog();
    for policy in POLICIES {
        let pool = builder(3)
            .policy(policy)
            .standby_threads(1)
            .build()
            .unwrap();
        let (release, closure_ran) = (occupy(&pool), Flag::default());
        pool.spawn(closure_ran.raiser());
        let place = pool.spawn_future(async {
            ts::task::yield_now().await;
            let size = ts::spawn_future(async { ts::current_num_threads() })
                .await
                .unwrap();
            (size, ts::current_thread_index(), ts::yield_now())
        });
        assert_eq!(block_on(place).unwrap(), (3, None, None));
        assert!(!closure_ran.is_raised() && pool.stats().standby_polls >= 4);
        release.raise();
        wait_until(|| pool.stats().standby_threads == 0);
        closure_ran.wait();
    }
}

#[test]
fn a_join_on_a_standby_thread_moves_to_a_worker() {
    let _watchdog = watchdog();
    let pool = builder(1).standby_threads(2).build().unwrap();
    let (release, polled) = (occupy(&pool), Flag::default());
    let raise = polled.raiser();
    let joined = pool.spawn_future(async move {
        raise();
        ts::join(ts::current_thread_index, || fib(10))
    });
    polled.wait();
    // The first standby thread is blocked, so this takes a second.
    block_on(pool.spawn_future(async {})).unwrap();
    assert!(!joined.is_finished());
    release.raise();
    assert_eq!(block_on(joined).unwrap(), (Some(0), 55));
}

#[test]
fn long_polls_bring_in_standby_threads_up_to_the_bound() {
    let _watchdog = watchdog();
    let pool = builder(1).standby_threads(2).build().unwrap();
    let (started, release) = (Counter::default(), Flag::default());
    let blocking = |_| {
        let (start, wait) = (started.bumper(), release.waiter());
        pool.spawn_future(async move {
            start();
            wait();
        })
    };
    let handles: Vec<_> = (0..6).map(blocking).collect();
    started.wait_for(3);
    let stats = pool.stats();
    assert_eq!((stats.standby_threads, stats.queued), (2, 3));
    release.raise();
    handles
        .into_iter()
        .for_each(|handle| block_on(handle).unwrap());
}

#[test]
fn a_lone_future_behind_the_only_workers_long_poll_runs() {
    let _watchdog = watchdog();
    let (pool, ran) = (
        builder(1).standby_threads(1).build().unwrap(),
        Flag::default(),
    );
    let (raise, wait) = (ran.raiser(), ran.waiter());
    block_on(pool.spawn_future(async move {
        ts::spawn_future(async move { raise() });
        wait()
    }))
    .unwrap();
    // And one that an isolated worker may not poll.
    assert_eq!(
        pool.install(|| ts::isolate(|| block_on(ts::spawn_future(async { 1 }))))
            .unwrap(),
        1
    );
}

#[test]
fn there_is_none_without_futures_or_when_turned_off() {
    let _watchdog = watchdog();
    let pool = builder(2).standby_threads(4).build().unwrap();
    let threads = pool.install(|| {
        let busy = || {
            ts::spawn(|| ());
            ts::spawn_compute(|| ());
            pool.stats().standby_threads
        };
        join_stolen(busy, busy)
    });
    assert_eq!(threads, (0, 0));

    let off = crate::pool(1);
    let release = occupy(&off);
    let handle = off.spawn_future(async { ts::current_thread_index() });
    assert_eq!(off.stats().standby_threads, 0);
    release.raise();
    assert_eq!(block_on(handle).unwrap(), Some(0));
}

#[test]
fn the_hooks_run_on_every_thread_and_around_the_handlers() {
    thread_local!(static STAGE: std::cell::Cell<u32> = const { std::cell::Cell::new(0) });
    let _watchdog = watchdog();
    let (started, stopped, in_order) = (Counter::default(), Counter::default(), Counter::default());
    let (start, stop, count) = (started.bumper(), stopped.bumper(), in_order.bumper());
    let pool = builder(2)
        .standby_threads(1)
        .on_thread_start(move || (start(), STAGE.set(1)).1)
        .start_handler(|_| STAGE.set(STAGE.get() * 10))
        .exit_handler(|_| STAGE.set(STAGE.get() + 1))
        .on_thread_stop(move || {
            stop();
            (STAGE.get() == 11).then(&count);
        });
    let pool = pool.build().unwrap();
    let release = occupy(&pool);
    assert_eq!(
        block_on(pool.spawn_future(async { STAGE.get() })).unwrap(),
        1
    );
    release.raise();
    pool.shutdown();
    assert!(started.get() >= 3);
    assert_eq!((stopped.get(), in_order.get()), (started.get(), 2));
}

#[test]
fn an_exit_handler_may_await_a_future_which_is_then_cancelled() {
    let _watchdog = watchdog();
    let cancelled = Counter::default();
    for _ in 0..20 {
        let count = cancelled.bumper();
        let handler = move |_| _ = block_on(ts::spawn_future(async {})).map_err(|_| count());
        let builder = builder(2).standby_threads(2).exit_handler(handler);
        builder.build().unwrap().shutdown();
    }
    assert_eq!(cancelled.get(), 40);
}

#[test]
fn a_stop_hook_may_fork_and_spawn_after_the_workers_have_gone() {
    let _watchdog = watchdog();
    let (asked, ran) = (Counter::default(), Counter::default());
    for _ in 0..20 {
        let (ask, run) = (asked.bumper(), ran.clone());
        let hook = move || {
            ask();
            ts::spawn(run.bumper());
            ts::join(run.bumper(), || ());
        };
        let pool = builder(2).on_thread_stop(hook).build().unwrap();
        block_on(pool.spawn_blocking(|| ())).unwrap();
        pool.shutdown();
    }
    assert_eq!(asked.get(), 20 * 3);
    ran.wait_for(2 * asked.get());
}

#[cfg(target_os = "linux")]
#[test]
fn a_standby_thread_has_the_pools_cpus_whoever_starts_it() {
    use crate::threads::own_cpus;
    use rustix::thread::{CpuSet, sched_getcpu, sched_setaffinity};
    let _watchdog = watchdog();
    let confine = || {
        let mut only = CpuSet::new();
        only.set(sched_getcpu());
        sched_setaffinity(None, &only).unwrap();
        own_cpus()
    };
    let build = || builder(1).standby_threads(1).build().unwrap();
    let cpus_of_standby = |pool: &ThreadPool| {
        let (before, release) = (own_cpus(), occupy(pool));
        let cpus = block_on(pool.spawn_future(async { own_cpus() })).unwrap();
        release.raise();
        assert_eq!(own_cpus(), before);
        cpus
    };
    let wide = build();
    let seen = crate::from_outside(|| (confine(), cpus_of_standby(&wide)).1);
    assert_eq!(seen, own_cpus());
    let (cpu, narrow) = crate::from_outside(|| (confine(), build()));
    assert_eq!(cpus_of_standby(&narrow), cpu);
}
