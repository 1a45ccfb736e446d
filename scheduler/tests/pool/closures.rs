//! Joins, scopes, spawns, broadcasts and yields.

use crate::{Counter, Flag, POLICIES, builder, fib, join_stolen, pool};
use std::sync::atomic::{AtomicU8, Ordering::SeqCst};
use std::sync::{Barrier, Mutex, mpsc};
use std::thread;
use testkit::watchdog;
use ts_scheduler::{self as ts, FnContext, Policy, Scope, Yield};

/// Marks each cell once, by a mix of joins and scopes.
fn mark_all<'a>(scope: &Scope<'a>, cells: &'a [AtomicU8]) {
    let (front, back) = cells.split_at(cells.len() / 2);
    match cells.len() {
        1 => _ = cells[0].fetch_add(1, SeqCst),
        n if n % 3 == 0 => _ = ts::join(|| mark_all(scope, front), || mark_all(scope, back)),
        n if n % 3 == 1 => [front, back]
            .into_iter()
            .for_each(|half| scope.spawn(|s| mark_all(s, half))),
        _ => ts::scope_fifo(|inner| {
            inner.spawn_fifo(|_| mark_all(scope, front));
            inner.spawn_fifo(|_| mark_all(scope, back));
        }),
    }
}

#[test]
fn every_job_runs_once_with_16_workers() {
    let _watchdog = watchdog();
    for policy in POLICIES {
        let pool = builder(16).policy(policy).build().unwrap();
        for size in [1, 7, 1000, 100_003] {
            let cells: Vec<_> = (0..size).map(|_| AtomicU8::new(0)).collect();
            pool.scope(|scope| mark_all(scope, &cells));
            pool.scope(|scope| {
                cells
                    .chunks(1)
                    .for_each(|cell| scope.spawn(|s| mark_all(s, cell)))
            });
            assert!(cells.iter().all(|cell| cell.load(SeqCst) == 2));
        }
        assert_eq!(pool.install(|| fib(24)), 46_368);
    }
}

#[test]
fn the_second_closure_is_stolen_while_the_first_blocks_at_any_depth() {
    fn at_depth(depth: u32) {
        match depth {
            0 => _ = join_stolen(|| (), || ()),
            _ => _ = ts::join(|| at_depth(depth - 1), || ()),
        }
    }
    let _watchdog = watchdog();
    for depth in [0, 1, 5, 70, 1000] {
        let (pool, thief_is_busy, release) = (pool(2), Flag::default(), Flag::default());
        pool.install(|| at_depth(depth));
        // Again, after enough undisturbed joins that the lane has dropped its fences.
        let (busy, wait) = (thief_is_busy.raiser(), release.waiter());
        pool.spawn(move || {
            busy();
            wait();
        });
        thief_is_busy.wait();
        pool.install(|| {
            let stolen = Flag::default();
            let first = || {
                fib(22);
                ts::join(
                    || {
                        release.raise();
                        stolen.wait();
                    },
                    || stolen.raise(),
                )
            };
            ts::join(first, || ());
        });
        assert!(pool.stats().total.steals >= 3);
    }
}

#[test]
fn joins_nest_100_000_deep() {
    fn depth(n: u32, leftward: bool) -> u32 {
        match (n, leftward) {
            (0, _) => 0,
            (_, true) => ts::join(|| depth(n - 1, true), || ()).0 + 1,
            (_, false) => ts::join(|| (), || depth(n - 1, false)).1 + 1,
        }
    }
    // Alone, because on 32 bits the other tests' threads leave no room for these stacks.
    testkit::in_own_process(|| {
        let pool = builder(2).stack_size(1 << 30).build().unwrap();
        assert_eq!(
            pool.join(|| depth(100_000, true), || depth(100_000, false)),
            (100_000, 100_000)
        );
    });
}

#[test]
fn a_join_does_not_run_a_detached_job_to_reach_its_own() {
    let _watchdog = watchdog();
    for policy in POLICIES {
        let (pool, ran) = (
            builder(1).policy(policy).build().unwrap(),
            Counter::default(),
        );
        pool.install(|| {
            ts::join(
                || (ts::spawn(ran.bumper()), ts::spawn_fifo(ran.bumper())),
                || (),
            );
            assert_eq!(ran.get(), 0);
        });
        ran.wait_for(2);
    }
}

#[test]
fn a_join_does_not_mistake_a_later_job_for_its_own() {
    let _watchdog = watchdog();
    let (second, later) = (Counter::default(), Counter::default());
    pool(1).scope(|scope| {
        // Jobs below keep the join's position from moving when it is popped.
        (0..3).for_each(|_| scope.spawn(|_| ()));
        let first = || {
            ts::yield_local();
            scope.spawn(|_| later.bump());
        };
        ts::join(first, || second.bump());
    });
    assert_eq!((second.get(), later.get()), (1, 1));
}

#[test]
fn migrated_says_whether_the_thread_changed() {
    let _watchdog = watchdog();
    let migrated = |context: FnContext| context.migrated();
    let (single, other) = (pool(1), pool(1));
    assert_eq!(
        single.install(|| ts::join_context(migrated, migrated)),
        (false, false)
    );
    assert_eq!(
        single.block_on(async { ts::join_context(migrated, migrated) }),
        (true, true)
    );

    // The second closure runs in the first one's wait, and still on the same thread.
    let ran = Flag::default();
    let second = |context| (migrated(context), ran.raise()).0;
    assert!(
        !single
            .install(|| ts::join_context(|_| other.install(ran.waiter()), second))
            .1
    );

    let stolen = Flag::default();
    let first = |context| {
        stolen.wait();
        migrated(context)
    };
    let second = |context| {
        stolen.raise();
        migrated(context)
    };
    assert_eq!(
        pool(2).install(|| ts::join_context(first, second)),
        (false, true)
    );
}

#[test]
fn one_worker_keeps_the_documented_orders() {
    let _watchdog = watchdog();
    for (policy, plain) in [
        (Policy::Timestamp, [2, 1, 0]),
        (Policy::Lifo, [2, 1, 0]),
        (Policy::Fifo, [0, 1, 2]),
    ] {
        let pool = builder(1).policy(policy).build().unwrap();
        let log = Mutex::new(Vec::new());
        let note = &|n| log.lock().unwrap().push(n);
        pool.scope(|scope| (0..3).for_each(|n| scope.spawn(move |_| note(n))));
        pool.scope_fifo(|scope| (0..3).for_each(|n| scope.spawn_fifo(move |_| note(n))));
        assert_eq!(*log.lock().unwrap(), [plain, [0, 1, 2]].concat());

        let (sender, received) = mpsc::channel();
        let send = |n| {
            let sender = sender.clone();
            move || sender.send(n).unwrap()
        };
        pool.install(|| (0..3).for_each(|n| ts::spawn(send(n))));
        assert!(received.iter().take(3).eq(plain));
        pool.install(|| (0..3).for_each(|n| ts::spawn_fifo(send(n))));
        assert!(received.iter().take(3).eq(0..3));
        (0..5000).for_each(|n| pool.spawn_fifo(send(n)));
        assert!(received.iter().take(5000).eq(0..5000));
    }
}

#[test]
fn a_scope_returns_without_running_an_outer_job_that_it_need_not() {
    let _watchdog = watchdog();
    let (inner_ended, ran) = (Flag::default(), Counter::default());
    pool(1).scope(|outer| {
        ts::scope(|inner| {
            outer.spawn(|_| {
                inner_ended.wait();
                ran.bump()
            });
            inner.spawn(|_| ran.bump());
        });
        inner_ended.raise();
    });
    assert_eq!(ran.get(), 2);
}

#[test]
fn a_scope_ends_while_its_helper_is_stuck_in_another_job() {
    let _watchdog = watchdog();
    let (pool, helped, ended) = (pool(2), Flag::default(), Flag::default());
    let stuck = Flag::default();
    pool.scope(|outer| {
        ts::scope(|inner| {
            inner.spawn(|_| {
                outer.spawn(|_| {
                    stuck.raise();
                    ended.wait()
                });
                helped.raise();
            });
            stuck.wait();
        });
        ended.raise();
    });
    assert!(helped.is_raised());
}

#[test]
fn an_in_place_scope_takes_spawns_from_any_thread() {
    let _watchdog = watchdog();
    let (pool, other, ran) = (pool(1), pool(1), Counter::default());
    let caller = thread::current().id();
    pool.in_place_scope(|scope| {
        assert_eq!(thread::current().id(), caller);
        let spawn = || {
            scope.spawn(|_| {
                pool.current_thread_index()
                    .into_iter()
                    .for_each(|_| ran.bump())
            })
        };
        spawn();
        other.install(spawn);
        thread::scope(|threads| _ = threads.spawn(spawn));
    });
    assert_eq!(ran.get(), 3);
}

#[test]
fn a_broadcast_runs_on_every_worker_at_once() {
    let _watchdog = watchdog();
    let (pool, all, ran) = (pool(5), Barrier::new(5), Counter::default());
    let meet = |context: ts::BroadcastContext<'_>| {
        all.wait();
        assert_eq!(ts::current_thread_index(), Some(context.index()));
        context.index() * context.num_threads()
    };
    assert_eq!(pool.broadcast(meet), [0, 5, 10, 15, 20]);
    assert_eq!(pool.install(|| ts::broadcast(meet)), [0, 5, 10, 15, 20]);
    pool.scope(|scope| {
        scope.spawn_broadcast(|_, context| {
            meet(context);
            ran.bump()
        })
    });
    let bump = ran.bumper();
    pool.spawn_broadcast(move |_| bump());
    pool.broadcast(|_| ());
    assert_eq!(ran.get(), 10);
}

#[test]
fn yields_run_one_job_and_only_yield_now_steals() {
    let _watchdog = watchdog();
    let (pool, ran) = (pool(2), Counter::default());
    assert_eq!((ts::yield_now(), pool.yield_local()), (None, None));
    let (queued, done) = (Flag::default(), Flag::default());
    let victim = || {
        ts::spawn(ran.bumper());
        assert_eq!(ts::current_thread_has_pending_tasks(), Some(true));
        queued.raise();
        done.wait();
    };
    let thief = || {
        queued.wait();
        assert_eq!(ts::current_thread_has_pending_tasks(), Some(false));
        assert_eq!((ts::yield_local(), ran.get()), (Some(Yield::Idle), 0));
        assert_eq!((ts::yield_now(), ran.get()), (Some(Yield::Executed), 1));
        assert_eq!(ts::yield_now(), Some(Yield::Idle));
        (0..2).for_each(|_| ts::spawn(ran.bumper()));
        assert_eq!((ts::yield_local(), ran.get()), (Some(Yield::Executed), 2));
        done.raise();
    };
    pool.install(|| join_stolen(victim, thief));
}

#[test]
fn stats_count_jobs_and_show_the_queue() {
    let _watchdog = watchdog();
    let pool = pool(2);
    pool.install(|| join_stolen(|| (), || ()));
    let stats = pool.stats();
    assert_eq!((stats.total.jobs_run, stats.total.steals), (2, 1));
    assert!(stats.workers.iter().all(|worker| worker.jobs_run == 1));
    assert!(stats.total.victims_scanned >= 1);
    assert_eq!((stats.queued, stats.oldest_wait), (0, None));

    let pool = crate::pool(1);
    let stats = pool.install(|| {
        ts::spawn(|| ());
        ts::spawn_future(async {});
        ts::join(|| pool.stats(), || ()).0
    });
    assert_eq!(stats.queued, 3);
    assert!(stats.oldest_wait.is_some());
}
