//! `isolate`.

use crate::{
    Counter, Flag, POLICIES, builder, caught, fib, from_outside, join_stolen, pool, throw,
};
use std::cell::RefCell;
use std::sync::{Arc, Mutex};
use testkit::{wait_until, watchdog};
use ts_scheduler::{self as ts, ThreadPool, isolate};

/// Makes this worker wait in a join until it has looked at every queue and gone to sleep, or until
/// `give_up`. `meanwhile` runs first, on the thief.
fn wait_thoroughly(pool: &ThreadPool, meanwhile: impl FnOnce() + Send, give_up: &Flag) {
    let me = ts::current_thread_index().unwrap();
    let parks = || pool.stats().workers[me].parks;
    let (before, queued) = (parks(), Flag::default());
    join_stolen(queued.waiter(), || {
        meanwhile();
        queued.raise();
        wait_until(|| parks() > before || give_up.is_raised());
    });
}

/// Whether an unrelated job ran within the wait that `around` is given.
fn is_interrupted(around: impl FnOnce(&(dyn Fn() + Sync)) + Send) -> bool {
    let (pool, interrupted) = (pool(2), Flag::default());
    let wait = || {
        let (me, ran_here) = (std::thread::current().id(), Flag::default());
        let raise = ran_here.raiser();
        let job = move || _ = (std::thread::current().id() == me).then(raise);
        wait_thoroughly(&pool, || from_outside(|| pool.spawn(job)), &ran_here);
        ran_here.is_raised().then(interrupted.raiser());
    };
    pool.install(|| around(&wait));
    interrupted.is_raised()
}

#[test]
fn only_an_isolated_wait_returns_without_running_an_unrelated_job() {
    let _watchdog = watchdog();
    assert!(is_interrupted(|wait| wait()));
    assert!(!is_interrupted(|wait| isolate(wait)));
    assert!(!is_interrupted(|wait| isolate(|| {
        isolate(|| fib(5));
        wait()
    })));
    assert!(!is_interrupted(|wait| isolate(
        || _ = join_stolen(|| (), wait)
    )));
    assert!(is_interrupted(|wait| {
        caught(|| isolate(|| ts::join(|| throw(()), || ())));
        wait();
    }));
}

#[test]
fn a_mutex_and_a_thread_local_can_be_held_across_forks() {
    thread_local!(static SCRATCH: RefCell<u64> = const { RefCell::new(0) });
    let _watchdog = watchdog();
    for policy in POLICIES {
        let (pool, total) = (builder(4).policy(policy).build().unwrap(), Mutex::new(0));
        let other = crate::pool(1);
        let forks = || {
            ts::scope(|scope| {
                scope.spawn(|_| _ = fib(12));
                other.install(|| ());
                fib(12)
            })
        };
        pool.scope(|scope| {
            for _ in 0..300 {
                scope.spawn(|_| {
                    let mut total = total.lock().unwrap();
                    *total += isolate(forks);
                });
                scope.spawn(|_| SCRATCH.with_borrow_mut(|scratch| *scratch += isolate(forks)));
            }
        });
        assert_eq!(*total.lock().unwrap(), 300 * 144);
        assert_eq!(
            pool.broadcast(|_| SCRATCH.take()).iter().sum::<u64>(),
            300 * 144
        );
    }
}

#[test]
fn the_waiter_leaves_its_own_earlier_jobs_alone() {
    let _watchdog = watchdog();
    let (other, ran) = (pool(1), Counter::default());
    let first = |scope: &ts::ScopeFifo<'_>| {
        ts::spawn(ran.bumper());
        let bump = ran.bumper();
        scope.spawn_fifo(move |_| bump());
        isolate(|| {
            ts::join(|| scope.spawn_fifo(|_| ()), || ());
            other.install(|| ());
            assert_eq!(ts::yield_now(), Some(ts::Yield::Idle));
            assert_eq!(ran.get(), 0);
        });
    };
    pool(1).scope_fifo(|scope| ts::join(|| first(scope), ran.bumper()));
    ran.wait_for(3);
}

#[test]
fn the_waiter_runs_what_was_forked_inside_wherever_it_went() {
    let _watchdog = watchdog();
    let (pool, other, ran) = (pool(2), pool(1), Counter::default());
    // The thief blocks each time, so only the isolated waiter can go on.
    let on_the_thief = || {
        join_stolen(|| (), || ran.bump());
        isolate(|| join_stolen(|| (), || ran.bump()));
        ts::spawn(ran.bumper());
        ran.wait_for(3);
    };
    pool.install(|| isolate(|| join_stolen(|| (), on_the_thief)));

    let single = crate::pool(1);
    single.install(|| {
        isolate(|| {
            other.install(|| single.install(ran.bumper()));
            ts::scope(|scope| from_outside(|| scope.spawn(|_| ran.bump())));
            ts::scope(|scope| isolate(|| scope.spawn(|_| ran.bump())));
            ts::block_on(ts::spawn_compute(ran.bumper())).unwrap();
        });
    });
    assert_eq!(ran.get(), 7);
}

#[test]
fn isolation_follows_a_submission_from_outside() {
    let _watchdog = watchdog();
    let (pool, ran) = (pool(1), Flag::default());
    isolate(|| {
        pool.install(|| {
            from_outside(|| pool.spawn(ran.raiser()));
            assert_eq!(ts::yield_now(), Some(ts::Yield::Idle));
        });
    });
    ran.wait();
}

#[test]
fn a_broadcast_from_inside_runs_and_one_from_outside_waits() {
    let _watchdog = watchdog();
    let (pool, ran) = (pool(1), Flag::default());
    pool.install(|| {
        isolate(|| {
            let raise = ran.raiser();
            from_outside(|| pool.spawn_broadcast(move |_| raise()));
            assert_eq!(ts::broadcast(|context| context.index()), [0]);
            assert!(!ran.is_raised());
        });
    });
    ran.wait();
}

#[test]
fn regions_nest_deeply() {
    fn nest(depth: u32) -> u32 {
        if depth == 0 {
            0
        } else {
            isolate(|| ts::join(|| nest(depth - 1), || 1)).0 + 1
        }
    }
    let _watchdog = watchdog();
    assert_eq!(
        builder(2)
            .stack_size(256 << 20)
            .build()
            .unwrap()
            .install(|| nest(3000)),
        3000
    );
}

#[test]
fn what_an_ended_call_left_behind_keeps_its_order_and_its_worker() {
    let _watchdog = watchdog();
    let log = crate::Log::default();
    pool(1).scope(|scope| {
        for event in 0..40_000 {
            let write = log.writer(event);
            isolate(|| scope.spawn(move |_| write()));
        }
        assert_eq!(ts::yield_local(), Some(ts::Yield::Executed));
    });
    assert!(log.events().into_iter().eq((0..40_000).rev()));
}

#[test]
fn a_flood_of_ended_calls_from_outside_does_not_slow_an_isolated_worker() {
    // At a cost that grew with the flood, this would take hours.
    const JOBS: usize = 300_000;
    let _watchdog = watchdog();
    let (pool, ran) = (pool(1), Counter::default());
    pool.install(|| {
        from_outside(|| (0..JOBS).for_each(|_| isolate(|| pool.spawn(ran.bumper()))));
        isolate(|| (0..JOBS).for_each(|_| assert_eq!(ts::yield_now(), Some(ts::Yield::Idle))));
    });
    ran.wait_for(JOBS);
}

#[test]
fn a_job_that_outlives_its_call_can_still_be_called_back() {
    let _watchdog = watchdog();
    let (home, other) = (Arc::new(pool(1)), pool(1));
    let (started, ended, done) = (Flag::default(), Flag::default(), Flag::default());
    let (start, wait, finish, back) = (
        started.raiser(),
        ended.waiter(),
        done.raiser(),
        home.clone(),
    );
    isolate(|| {
        home.spawn(move || {
            start();
            wait();
            other.install(|| back.install(finish));
        });
        started.wait();
    });
    ended.raise();
    done.wait();
}
