//! Panics in closures.

use crate::{Bomb, Counter, Flag, builder, caught, fib, join_stolen, pool, throw};
use std::sync::mpsc;
use testkit::{Drops, wait_until, watchdog};
use ts_scheduler::{self as ts, ThreadPool};

/// Returns once a worker has gone to sleep since `parks`, as one does that waits for a long job.
fn until_a_worker_sleeps(pool: &ThreadPool, worker: usize, parks: u64) {
    wait_until(|| pool.stats().workers[worker].parks > parks);
}

#[test]
fn a_panic_waits_for_all_that_borrows_from_the_frame() {
    let _watchdog = watchdog();
    let pool = pool(2);
    for in_scope in [false, true] {
        pool.install(|| {
            let me = ts::current_thread_index().unwrap();
            let (parks, started) = (pool.stats().workers[me].parks, Flag::default());
            let mut finished = false;
            let mut slow = || {
                started.raise();
                until_a_worker_sleeps(&pool, me, parks);
                finished = true;
            };
            let fail = || -> () {
                started.wait();
                throw("first")
            };
            let payload = match in_scope {
                false => caught(|| ts::join(fail, slow)),
                true => caught(|| ts::scope(|scope| (scope.spawn(|_| slow()), fail()))),
            };
            assert_eq!(payload.downcast_ref(), Some(&"first"));
            assert!(finished);
        });
    }
}

#[test]
fn a_join_runs_both_closures_and_leaks_nothing() {
    let _watchdog = watchdog();
    for (stolen, a_fails, b_fails) in (1..8).map(|n| (n & 4 != 0, n & 1 != 0, n & 2 != 0)) {
        if !a_fails && !b_fails {
            continue;
        }
        let (pool, drops, ran) = (
            pool(1 + usize::from(stolen)),
            Drops::default(),
            Counter::default(),
        );
        let side = |name: &'static str, fails: bool| {
            let (captured, result, ran) = (drops.track(), drops.track(), ran.bumper());
            move || {
                let _captured = captured;
                ran();
                assert!(!std::thread::panicking());
                if fails { throw((name, result)) } else { result }
            }
        };
        let (a, b) = (side("a", a_fails), side("b", b_fails));
        let payload = caught(|| {
            pool.install(|| {
                if stolen {
                    join_stolen(a, b)
                } else {
                    ts::join(a, b)
                }
            })
        });
        let (name, _) = *payload.downcast::<(&str, testkit::Tracked)>().unwrap();
        assert_eq!(
            (name, ran.get(), drops.count()),
            (if a_fails { "a" } else { "b" }, 2, 4)
        );
        assert_eq!(pool.broadcast(|_| fib(5)).len(), pool.current_num_threads());
    }
}

#[test]
fn scopes_and_broadcasts_run_everything_and_pass_on_one_panic() {
    let _watchdog = watchdog();
    let (pool, drops) = (pool(3), Drops::default());
    drop(caught(|| {
        pool.scope(|scope| {
            (0..100).for_each(|_| scope.spawn(|_| throw(drops.track())));
            drops.track()
        })
    }));
    assert_eq!(drops.count(), 101);
    drop(caught(|| {
        pool.broadcast(|c| {
            if c.index() == 1 {
                throw(drops.track())
            } else {
                drops.track()
            }
        })
    }));
    assert_eq!(drops.count(), 104);
}

#[test]
fn payloads_and_results_whose_drop_panics_harm_nothing() {
    let _watchdog = watchdog();
    let pool = pool(2);
    let defuse = |payload: Box<dyn std::any::Any + Send>| {
        assert!(payload.is::<Bomb>());
        std::mem::forget(payload);
    };
    defuse(caught(|| pool.join(|| throw(Bomb), || throw(Bomb))));
    defuse(caught(|| {
        pool.install(|| join_stolen(|| throw(Bomb), || Bomb))
    }));
    defuse(caught(|| {
        pool.install(|| join_stolen(|| Bomb, || throw(Bomb)))
    }));
    defuse(caught(|| pool.broadcast(|_| throw(Bomb))));
    defuse(caught(|| {
        pool.scope(|s| ((0..9).for_each(|_| s.spawn(|_| throw(Bomb))), Bomb))
    }));
    pool.spawn(|| throw(Bomb));
    let bomb = Bomb;
    pool.spawn_broadcast(move |_| _ = &bomb);
    assert_eq!(pool.broadcast(|_| fib(10)), [55, 55]);
    pool.shutdown();
}

#[test]
fn a_detached_panic_goes_to_the_handler_which_may_panic_too() {
    let _watchdog = watchdog();
    let (sender, received) = mpsc::channel();
    let handler = move |payload: Box<dyn std::any::Any + Send>| {
        sender.send(*payload.downcast::<i32>().unwrap()).unwrap();
        throw("handler");
    };
    let builder = builder(1).panic_handler(handler);
    let pool = builder
        .start_handler(|_| throw(0))
        .exit_handler(|_| throw(4))
        .build()
        .unwrap();
    pool.spawn(|| throw(1));
    pool.install(|| ts::spawn_fifo(|| throw(2)));
    pool.spawn_broadcast(|_| throw(3));
    pool.shutdown();
    assert!(received.try_iter().eq(0..5));
}

#[test]
fn without_a_handler_the_hook_reports_it_and_the_pool_goes_on() {
    let output = testkit::run_in_child(&[], || {
        let pool = pool(1);
        pool.spawn(|| panic!("nobody waits for this"));
        assert_eq!(pool.install(|| fib(10)), 55);
    });
    assert!(output.status.success());
    assert!(String::from_utf8_lossy(&output.stderr).contains("nobody waits for this"));
}
