//! Which jobs may start on top of another, and so see its thread-locals and keep it from resuming.

use crate::{Counter, Flag, builder, default_pool, fib, from_outside, join_stolen, pool};
use async_io::Timer;
use std::cell::Cell;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use testkit::{wait_until, watchdog};
use ts_scheduler::Priority::{High, Normal};
use ts_scheduler::{self as ts, ThreadPool, ThreadPoolBuilder, block_on, with_priority};

tokio::task_local!(static TENANT: u32);

fn tenant() -> Option<u32> {
    TENANT.try_with(|tenant| *tenant).ok()
}

/// A wait ends its holding back after this, so a test that was held up for as long proves nothing.
const STALL: Duration = Duration::from_secs(1);

fn settings() -> [ThreadPoolBuilder; 2] {
    let plain = || ThreadPoolBuilder::new().num_threads(2);
    [plain(), plain().time_slice(Duration::from_micros(1))]
}

/// Has its closure run on another thread, and waits for it.
type Fork = fn(&(dyn Fn() + Sync));

const FORKS: [Fork; 5] = [
    |away| _ = join_stolen(|| (), away),
    |away| _ = ts::join(|| join_stolen(|| fib(12), away), || ()),
    |away| {
        let started = Flag::default();
        ts::scope(|scope| (scope.spawn(|_| (started.raise(), away()).1), started.wait()).1);
    },
    |away| {
        let here = ts::current_thread_index();
        ts::broadcast(|context| (Some(context.index()) != here).then(away));
    },
    |away| pool(1).install(away),
];

/// Returns once the worker has slept again, or `other` has run.
fn let_waiter_look(pool: &ThreadPool, other: &ts::JoinHandle<Option<u32>>) {
    let (parks, began) = (pool.stats().total.parks, Instant::now());
    wait_until(|| {
        let has_slept = pool.stats().total.parks > parks;
        other.is_finished() || has_slept || began.elapsed() > Duration::from_millis(20)
    });
}

#[test]
fn no_other_job_sees_the_task_locals_of_a_poll_that_waits_in_a_fork() {
    let _watchdog = watchdog();
    for (fork, priority) in FORKS.into_iter().flat_map(|f| [(f, Normal), (f, High)]) {
        for builder in settings() {
            let (pool, began) = (Arc::new(builder.build().unwrap()), Instant::now());
            let inner = Arc::clone(&pool);
            let task = move || {
                let others = Mutex::new(vec![ts::spawn_compute(tenant)]);
                fork(&|| {
                    let spawn = || {
                        [
                            inner.spawn_compute(tenant),
                            inner.spawn_future(async { tenant() }),
                        ]
                    };
                    let spawned = from_outside(|| with_priority(priority, spawn));
                    let_waiter_look(&inner, &spawned[0]);
                    others.lock().unwrap().extend(spawned);
                });
                others.into_inner().unwrap()
            };
            let others = block_on(pool.spawn_future(TENANT.scope(7, async move { task() })));
            let seen = Vec::from_iter(others.unwrap().into_iter().map(|h| block_on(h).unwrap()));
            assert!(
                seen.iter().all(Option::is_none) || began.elapsed() >= STALL,
                "{seen:?}"
            );
        }
    }
}

#[test]
fn a_poll_gives_way_at_a_checkpoint_and_not_at_a_fork() {
    let _watchdog = watchdog();
    let pool = Arc::new(pool(1));
    let inner = Arc::clone(&pool);
    let task = move || {
        let spawn = || inner.spawn_future(async {});
        let urgent = from_outside(|| with_priority(High, spawn));
        fib(15);
        ts::scope(|scope| scope.spawn(|_| _ = fib(5)));
        let at_forks = urgent.is_finished();
        ts::join(
            || wait_until(|| (ts::checkpoint(), urgent.is_finished()).1),
            || (),
        );
        at_forks
    };
    // A closure first, which leaves the gate open.
    pool.install(|| fib(15));
    assert!(!pool.install(|| block_on(async { task() })));
    assert!(!block_on(pool.spawn_future(async move { task() })).unwrap());
}

#[test]
fn a_poll_takes_the_unrelated_closure_that_its_fork_needs_in_the_end() {
    let _watchdog = watchdog();
    let (pool, done) = (Arc::new(default_pool(2)), Flag::default());
    let (inner, finish) = (Arc::clone(&pool), done.raiser());
    let needs_outside = move || from_outside(|| inner.install(|| ()));
    pool.spawn_future(async move {
        join_stolen(|| (), needs_outside);
        finish();
    });
    // Polls are no progress for closures.
    wait_until(|| (block_on(pool.spawn_future(async {})), done.is_raised()).1);
}

#[test]
fn a_stall_with_nothing_queued_lets_no_later_closure_in() {
    let _watchdog = watchdog();
    let pool = Arc::new(default_pool(2));
    let inner = Arc::clone(&pool);
    let away = move || {
        let began = Instant::now();
        wait_until(|| began.elapsed() > STALL + STALL / 4);
        let other = from_outside(|| inner.spawn_compute(tenant));
        let_waiter_look(&inner, &other);
        (other, began.elapsed())
    };
    let task = TENANT.scope(7, async { join_stolen(|| (), away).1 });
    let (other, waited) = block_on(pool.spawn_future(task)).unwrap();
    assert!(block_on(other).unwrap().is_none() || waited >= STALL * 19 / 10);
}

#[test]
fn polls_may_broadcast_at_once_while_a_third_worker_keeps_starting_closures() {
    let _watchdog = watchdog();
    let (pool, both, done) = (pool(3), std::sync::Barrier::new(2), Counter::default());
    let broadcast = || block_on(async { (both.wait(), ts::broadcast(|_| ()), done.bump()) });
    let stream = || {
        wait_until(|| {
            (
                ts::spawn(|| ()),
                ts::yield_now(),
                ts::yield_now(),
                done.get() == 2,
            )
                .3
        })
    };
    let all = std::sync::Barrier::new(3);
    pool.broadcast(|context| match (all.wait(), context.index()).1 {
        0 => stream(),
        _ => _ = broadcast(),
    });
}

#[test]
fn a_lock_may_be_held_across_a_scopes_spawn() {
    let _watchdog = watchdog();
    let pool = builder(1).time_slice(Duration::ZERO).build().unwrap();
    let (lock, found_held) = (Arc::new(Mutex::new(())), Counter::default());
    pool.scope(|scope| {
        let _held = lock.lock().unwrap();
        let (lock, count) = (Arc::clone(&lock), found_held.bumper());
        let rival = move || _ = lock.try_lock().is_err().then(count);
        from_outside(|| with_priority(High, || pool.spawn(rival)));
        (0..100).for_each(|_| scope.spawn(|_| ()));
    });
    pool.shutdown();
    assert_eq!(found_held.get(), 0);
}

#[test]
fn a_short_block_on_is_not_buried_under_its_siblings() {
    thread_local!(static IS_WAITING: Cell<bool> = const { Cell::new(false) });
    let _watchdog = watchdog();
    let item = || {
        block_on(async {
            let (began, was_waiting) = (Instant::now(), IS_WAITING.replace(true));
            ts::task::yield_now().await;
            Timer::after(Duration::from_micros(500)).await;
            IS_WAITING.set(was_waiting);
            (was_waiting, began.elapsed())
        })
    };
    let (pool, calls) = (default_pool(1), Arc::new(Mutex::new(Vec::new())));
    let record = || {
        let calls = Arc::clone(&calls);
        move || {
            let call = item();
            calls.lock().unwrap().push(call);
        }
    };
    pool.install(|| {
        ts::join(record(), record());
        ts::scope(|scope| (0..8).for_each(|_| scope.spawn(|_| record()())));
        (0..8).for_each(|_| ts::spawn(record()));
    });
    pool.shutdown();
    let calls = calls.lock().unwrap();
    let buried = calls.iter().filter(|(was_waiting, _)| *was_waiting).count();
    let long = calls.iter().any(|(_, took)| took.as_millis() >= 10);
    assert!(calls.len() == 18 && (buried == 0 || long), "{calls:?}");
}

#[test]
fn block_on_runs_what_its_caller_has_spawned_at_once() {
    let _watchdog = watchdog();
    for builder in settings() {
        // Holding back would take over three minutes.
        let compute = || (0..20_000).for_each(|_| block_on(ts::spawn_compute(|| ())).unwrap());
        builder.num_threads(1).build().unwrap().install(compute);
    }
}

#[test]
fn a_loop_of_short_calls_of_block_on_strands_no_closure() {
    let _watchdog = watchdog();
    let waits: [fn(); 2] = [
        || _ = block_on(Timer::after(Duration::from_micros(100))),
        || block_on(ts::task::yield_now()),
    ];
    for wait in waits {
        let (pool, ran) = (default_pool(1), Counter::default());
        let poll = || {
            from_outside(|| pool.spawn(ran.bumper()));
            wait_until(|| (wait(), ran.get() == 2).1);
        };
        pool.join(poll, ran.bumper());
    }
}

#[cfg(feature = "tokio")]
#[test]
fn the_closures_of_a_poll_get_no_budget() {
    fn many_locks() {
        let lock = tokio::sync::Mutex::new(());
        let take = || futures::FutureExt::now_or_never(lock.lock()).is_some();
        assert!((0..1000).all(|_| take()));
    }
    let _watchdog = watchdog();
    let pool = builder(1).enable_tokio().build().unwrap();
    let forks = || async {
        ts::join(many_locks, many_locks);
        ts::scope(|scope| (scope.spawn(|_| many_locks()), many_locks()));
        ts::broadcast(|_| many_locks());
        // The poll still has its own.
        let spend = async {
            (0..1000)
                .for_each(|_| _ = futures::FutureExt::now_or_never(tokio::task::consume_budget()))
        };
        spend.await;
        tokio::task::coop::has_budget_remaining()
    };
    assert!(!block_on(pool.spawn_future(forks())).unwrap());
    assert!(!pool.install(|| block_on(forks())));
}

#[test]
fn a_joins_first_closure_begins_before_its_second_however_it_gives_way() {
    let _watchdog = watchdog();
    let (pool, log) = (pool(1), crate::Log::default());
    pool.install(|| {
        // It runs any closure that it can reach.
        let urgent = || _ = ts::yield_local();
        from_outside(|| with_priority(High, || pool.spawn(urgent)));
        ts::join(log.writer(1), log.writer(2));
    });
    assert_eq!(log.events(), [1, 2]);
}
