//! Priorities, and giving way.

use crate::{
    Counter, Flag, Log, POLICIES, builder, default_pool, fib, from_outside, join_stolen, pool,
};
use futures::channel::oneshot;
use std::sync::Arc;
use testkit::{wait_until, watchdog};
use ts_scheduler::Priority::{High, Low, Normal};
use ts_scheduler::{self as ts, Priority, ThreadPool, block_on, current_priority, with_priority};

fn submit(pool: &ThreadPool, priority: Priority, job: impl FnOnce() + Send + 'static) {
    from_outside(|| with_priority(priority, || pool.spawn(job)));
}

#[test]
fn everything_that_is_forked_inherits_the_priority() {
    let _watchdog = watchdog();
    let (pool, other) = (default_pool(2), default_pool(1));
    for priority in [Low, High, Normal] {
        let seen = Counter::default();
        let look = {
            let seen = seen.clone();
            move || _ = (current_priority() == priority).then(|| seen.bump())
        };
        let fork_everything = || {
            join_stolen(&look, &look);
            ts::scope(|scope| from_outside(|| scope.spawn(|_| look())));
            ts::scope_fifo(|scope| scope.spawn_fifo(|_| ts::isolate(&look)));
            ts::broadcast(|_| look());
            other.install(|| pool.install(&look));
            ts::spawn(look.clone());
            let ((sender, receiver), look) = (oneshot::channel(), look.clone());
            let future = ts::spawn_future(async move {
                look();
                receiver.await.unwrap();
                look();
                ts::spawn_compute(look).await.unwrap();
            });
            wait_until(|| seen.get() == 9);
            from_outside(|| sender.send(())).unwrap();
            block_on(future).unwrap();
        };
        with_priority(priority, || pool.install(fork_everything));
        assert_eq!(seen.get(), 11);
        assert_eq!(pool.broadcast(|_| current_priority()), [Normal; 2]);
    }
    let total = pool.stats().total;
    assert!(total.high_priority_jobs >= 8 && total.low_priority_jobs >= 8);
}

#[test]
fn a_busy_worker_gives_way_at_every_kind_of_fork() {
    let forks: [fn(); 5] = [
        || _ = ts::join(|| (), || ()),
        || ts::scope(|scope| scope.spawn(|_| ())),
        ts::checkpoint,
        || _ = ts::yield_now(),
        || block_on(ts::task::yield_now()),
    ];
    let _watchdog = watchdog();
    for (policy, fork) in POLICIES
        .into_iter()
        .flat_map(|p| forks.map(|fork| (p, fork)))
    {
        for (busy, urgent) in [(Low, Normal), (Normal, High)] {
            let (pool, ran) = (
                builder(1).policy(policy).build().unwrap(),
                Counter::default(),
            );
            let work = || {
                // Enough joins to open the gate.
                fib(15);
                submit(&pool, urgent, ran.bumper());
                fork();
                let bump = ran.bumper();
                from_outside(|| with_priority(urgent, || pool.spawn_future(async move { bump() })));
                fork();
                ran.get()
            };
            assert_eq!(with_priority(busy, || pool.install(work)), 2);
        }
    }
}

#[test]
fn a_busy_worker_helps_with_the_forks_of_more_urgent_work() {
    let _watchdog = watchdog();
    let (pool, started, done) = (pool(2), Flag::default(), Flag::default());
    let (start, stop) = (started.raiser(), done.clone());
    pool.spawn(move || wait_until(|| (fib(10), start(), stop.is_raised()).2));
    started.wait();
    with_priority(High, || pool.install(|| join_stolen(|| (), || ())));
    done.raise();
    assert!(pool.stats().total.gave_way >= 1);
}

#[test]
fn nobody_gives_way_inside_isolate_or_without_priorities() {
    let _watchdog = watchdog();
    let (pool, ran) = (pool(1), Counter::default());
    let fork = || (fib(15), ts::checkpoint(), ts::scope(|s| s.spawn(|_| ())));
    pool.install(|| {
        submit(&pool, Normal, ran.bumper());
        fork();
        assert_eq!(pool.stats().total.gave_way, 0);
        ts::isolate(|| (submit(&pool, High, ran.bumper()), fork()));
        assert_eq!(ran.get(), 0);
        ts::checkpoint();
        assert_eq!((ran.get(), pool.stats().total.gave_way), (1, 1));
    });
}

#[test]
fn a_scope_keeps_its_order_and_does_not_hold_back_from_its_own_lower_jobs() {
    let _watchdog = watchdog();
    let (pool, log) = (pool(1), Log::default());
    // Holding back would take over three minutes.
    for _ in 0..2000 {
        pool.scope(|scope| with_priority(Low, || scope.spawn(|_| ())));
    }
    pool.scope_fifo(|scope| {
        let spawn = |write: Box<dyn Fn() + Send>| scope.spawn_fifo(move |_| write());
        with_priority(High, || (0..5).for_each(|n| spawn(Box::new(log.writer(n)))));
    });
    assert_eq!(log.events(), [0, 1, 2, 3, 4]);
}

#[test]
fn a_waiter_takes_lower_work_in_the_end() {
    let _watchdog = watchdog();
    let (pool, other, ran) = (pool(1), pool(1), Flag::default());
    let needs_low_work = || (submit(&pool, Low, ran.raiser()), ran.wait());
    with_priority(High, || pool.install(|| other.install(needs_low_work)));
}

#[test]
fn no_priority_starves() {
    fn respawn(stop: Flag) {
        if !stop.is_raised() {
            ts::spawn(|| respawn(stop));
        }
    }
    let floods: [fn(Flag); 3] = [
        respawn,
        |stop| wait_until(|| (fib(5), stop.is_raised()).1),
        |stop| {
            ts::spawn_future(async move {
                while !stop.is_raised() {
                    ts::task::yield_now().await;
                }
            });
        },
    ];
    let _watchdog = watchdog();
    for (flood, (high, low)) in floods
        .into_iter()
        .flat_map(|f| [(f, (High, Normal)), (f, (Normal, Low))])
    {
        // The lower work is queued, and then it is already running.
        let (pool, stop, started) = (Arc::new(pool(1)), Flag::default(), Flag::default());
        let (flag, start) = (stop.clone(), started.raiser());
        submit(&pool, high, move || (start(), flood(flag)).1);
        started.wait();
        with_priority(low, || pool.install(stop.raiser()));
    }
    let (pool, stop) = (pool(1), Flag::default());
    let buried = || {
        let flag = stop.clone();
        submit(&pool, High, || respawn(flag));
        fib(10);
        stop.raise();
    };
    pool.install(buried);
}

#[test]
fn a_standby_thread_polls_the_highest_priority_first() {
    let _watchdog = watchdog();
    let (pool, log, queued) = (
        builder(1).standby_threads(1).build().unwrap(),
        Log::default(),
        Flag::default(),
    );
    let polled = Flag::default();
    let (start, wait) = (polled.raiser(), queued.waiter());
    pool.install(|| {
        ts::spawn_future(async move { (start(), wait()) });
        polled.wait();
        for (event, priority) in [Low, Normal, High].into_iter().enumerate() {
            let write = log.writer(event);
            with_priority(priority, || ts::spawn_future(async move { write() }));
        }
        queued.raise();
        // Only the first is sure: this thread could lose its core for as long as starvation takes.
        assert_eq!(log.wait_for(3)[0], 2);
    });
}

#[test]
fn a_scope_job_has_the_priority_of_its_spawner() {
    let _watchdog = watchdog();
    let (pool, seen) = (pool(1), std::sync::OnceLock::new());
    let note = |_: &ts::Scope<'_>| seen.set(current_priority()).unwrap();
    with_priority(High, || {
        pool.in_place_scope(|s| with_priority(Normal, || s.spawn(note)))
    });
    assert_eq!(seen.get(), Some(&Normal));
}

#[test]
fn giving_way_buries_no_future_that_is_blocked() {
    let _watchdog = watchdog();
    let (pool, mutex) = (default_pool(1), Arc::new(tokio::sync::Mutex::new(())));
    let places = pool.install(|| {
        block_on(async {
            let held = mutex.lock().await;
            let locker = |_| {
                let mutex = Arc::clone(&mutex);
                ts::spawn_future(async move {
                    (drop(block_on(mutex.lock())), ts::current_thread_index()).1
                })
            };
            let lockers = with_priority(High, || Vec::from_iter((0..20).map(locker)));
            for _ in 0..100 {
                ts::task::yield_now().await;
            }
            drop(held);
            futures::future::try_join_all(lockers).await.unwrap()
        })
    });
    assert_eq!(places, [None; 20]);
}

#[test]
fn a_setting_in_the_environment_that_is_no_number_gets_a_warning() {
    let warnings = |slice, fences| {
        let vars = [("TS_TIME_SLICE_US", slice), ("TS_HEAVY_FENCES", fences)];
        let output = testkit::run_in_child(&vars, || assert_eq!(pool(1).install(|| fib(5)), 5));
        assert!(output.status.success());
        String::from_utf8(output.stderr).unwrap()
    };
    let both = warnings("1ms", "off");
    assert!(
        both.contains(r#"ignoring TS_TIME_SLICE_US="1ms""#),
        "{both}"
    );
    assert!(both.contains(r#"ignoring TS_HEAVY_FENCES="off""#), "{both}");
    assert!(!warnings(" 1000 ", "").contains("ignoring"));
}
