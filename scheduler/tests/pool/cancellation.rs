//! Cancelling a tree of work.

use crate::{
    Counter, Flag, builder, caught, default_pool, fib, join_stolen, keep_busy, pool, throw,
};
use std::future::pending;
use std::sync::Mutex;
use testkit::{Drops, OnDrop, wait_until, watchdog};
use ts_scheduler::{self as ts, CancelToken, Cancelled, block_on};

#[test]
fn an_endless_tree_stops_at_any_kind_of_fork_and_leaks_nothing() {
    fn tree(depth: u32, made: &Counter, drops: &Drops) {
        made.bump();
        let held = drops.track();
        let child = move || _ = (&held, (depth > 0).then(|| tree(depth - 1, made, drops)));
        match depth % 3 {
            0 => _ = ts::join(&child, &child),
            1 => ts::scope(|scope| (0..2).for_each(|_| scope.spawn(|_| child()))),
            _ => _ = ts::broadcast(|_| child()),
        }
    }
    let _watchdog = watchdog();
    for workers in [1, 4] {
        let (pool, token, made, drops) = (
            pool(workers),
            CancelToken::new(),
            Counter::default(),
            Drops::default(),
        );
        std::thread::scope(|threads| {
            threads.spawn(|| (made.wait_for(5000), token.cancel()));
            assert_eq!(
                token.run(|| pool.install(|| tree(90, &made, &drops))),
                Err(Cancelled)
            );
            assert_eq!(made.get(), drops.count());
        });
        assert_eq!(pool.install(|| fib(15)), 610);
    }
}

#[test]
fn queued_closures_are_dropped_and_no_handler_hears_of_it() {
    let _watchdog = watchdog();
    let (ran, drops, token) = (Counter::default(), Drops::default(), CancelToken::new());
    let bump = ran.bumper();
    let pool = builder(1).panic_handler(move |_| bump()).build().unwrap();
    let job = || {
        let (held, bump) = (drops.track(), ran.bumper());
        move || _ = (&held, bump())
    };
    let mut computed = None;
    let outcome = pool.install(|| {
        token.run(|| {
            ts::spawn(job());
            ts::spawn_fifo(job());
            computed = Some(ts::spawn_compute(job()));
            ts::scope(|scope| {
                let (queued, everywhere) = (job(), job());
                scope.spawn(move |_| queued());
                scope.spawn_broadcast(move |_, _| everywhere());
                ts::join(|| token.cancel(), job());
                ran.bump();
            });
        })
    });
    assert!(block_on(computed.unwrap()).unwrap_err().is_cancelled());
    let (running, started) = (CancelToken::new(), Flag::default());
    let start = started.raiser();
    let endless = move || wait_until(|| (start(), ts::checkpoint(), false).2);
    running.run(|| pool.spawn(endless)).unwrap();
    started.wait();
    running.cancel();
    pool.shutdown();
    assert_eq!((outcome, ran.get(), drops.count()), (Err(Cancelled), 0, 6));
}

#[test]
fn the_result_says_whether_the_token_was_cancelled_in_time() {
    let token = CancelToken::new();
    assert_eq!(token.run(|| 1), Ok(1));
    assert_eq!(token.run(|| token.clone().cancel()), Err(Cancelled));
    assert_eq!(token.run(|| throw("must not run")), Err(Cancelled));
    assert!(token.is_cancelled());
}

#[test]
fn futures_are_aborted_whenever_they_were_spawned() {
    let _watchdog = watchdog();
    let (pool, outer, drops, polled) = (
        default_pool(2),
        CancelToken::new(),
        Drops::default(),
        Counter::default(),
    );
    let spawn = || {
        let (held, bump) = (drops.track(), polled.bumper());
        pool.spawn_future(async move { _ = (held, bump(), pending::<()>().await) })
    };
    let untouched = spawn();
    let nested = || CancelToken::new().run(spawn).unwrap();
    let mut handles = Vec::from(outer.run(|| [spawn(), nested()]).unwrap());
    polled.wait_for(3);
    _ = outer.run(|| (outer.cancel(), handles.push(spawn())));
    assert!(
        handles
            .into_iter()
            .all(|h| block_on(h).unwrap_err().is_cancelled())
    );
    assert!(drops.count() == 3 && !untouched.is_finished());
}

#[test]
fn tokens_nest_and_other_work_is_untouched() {
    let _watchdog = watchdog();
    let (pool, outer, inner, ran) = (
        pool(1),
        CancelToken::new(),
        CancelToken::new(),
        Counter::default(),
    );
    let cancel_inner = || {
        ts::scope(|scope| {
            scope.spawn(|_| ran.bump());
            let outcome = inner.run(|| {
                scope.spawn(|_| throw("must not run"));
                inner.cancel();
                fib(10)
            });
            (outcome, fib(10))
        })
    };
    assert_eq!(
        pool.install(|| outer.run(cancel_inner)),
        Ok((Err(Cancelled), 55))
    );

    // An unrelated job that runs in a cancelled job's wait.
    let (other, mut of_inner) = (crate::pool(1), None);
    let unrelated =
        || crate::from_outside(|| (outer.cancel(), pool.install(|| (fib(10), ran.bump()))));
    let cancel_outer =
        || of_inner = Some(CancelToken::new().run(|| (other.install(unrelated), fib(10))));
    assert_eq!(pool.install(|| outer.run(cancel_outer)), Err(Cancelled));
    assert_eq!((of_inner, ran.get()), (Some(Err(Cancelled)), 2));
}

#[test]
fn a_real_panic_still_arrives() {
    let _watchdog = watchdog();
    let pool = pool(2);
    type Half<'a> = &'a (dyn Fn() + Sync);
    let forks: [fn(Half<'_>, Half<'_>); 3] = [
        |a, b| _ = ts::join(a, b),
        |a, b| ts::scope(|scope| (scope.spawn(|_| b()), a()).1),
        |a, b| _ = ts::broadcast(|context| [a, b][context.index()]()),
    ];
    for fork in forks {
        let (token, both) = (CancelToken::new(), std::sync::Barrier::new(2));
        let cancels = || (both.wait(), token.cancel(), ts::checkpoint()).2;
        let panics = || {
            both.wait();
            wait_until(|| token.is_cancelled());
            throw(7u8)
        };
        let payload = caught(|| token.run(|| pool.install(|| fork(&cancels, &panics))));
        assert_eq!(payload.downcast_ref(), Some(&7u8));
    }
}

#[test]
fn destructors_may_fork_and_locks_are_released() {
    let _watchdog = watchdog();
    let (pool, token, lock, forked) = (
        pool(2),
        CancelToken::new(),
        Mutex::new(()),
        Counter::default(),
    );
    let forks_when_dropped = || {
        let forked = forked.clone();
        OnDrop::new(move || {
            ts::checkpoint();
            let (a, b) = join_stolen(|| fib(10), || ts::scope(|_| fib(10)));
            (a + b == 110).then(|| forked.bump());
        })
    };
    let work = || {
        let _held = (lock.lock(), forks_when_dropped());
        token.cancel();
        let queued = forks_when_dropped();
        ts::join(|| (), move || drop(queued));
    };
    assert_eq!(token.run(|| pool.install(work)), Err(Cancelled));
    assert!(forked.get() == 2 && lock.is_poisoned() && lock.lock().is_err());

    // Those of a closure and of a future that are dropped in a queue.
    let (token, held) = (
        CancelToken::new(),
        [forks_when_dropped(), forks_when_dropped()],
    );
    let [a, b] = held;
    _ = token.run(|| {
        token.cancel();
        pool.spawn(move || drop(a));
        forked.wait_for(3);
        pool.spawn_future(async move { drop(b) });
    });
    forked.wait_for(4);
}

#[test]
fn the_destructor_of_a_value_that_a_cancellation_leaves_unused_may_fork() {
    let _watchdog = watchdog();
    let (pool, forked) = (pool(1), Counter::default());
    let value = || OnDrop::new(|| (assert_eq!(fib(10), 55), forked.bump()).0);
    let drops = |expected: usize, work: &(dyn Fn(&CancelToken) + Sync)| {
        let (token, before) = (CancelToken::new(), forked.get());
        assert_eq!(token.run(|| pool.install(|| work(&token))), Err(Cancelled));
        assert_eq!(forked.get() - before, expected);
    };
    drops(1, &|token| {
        _ = ts::join(|| (token.cancel(), value()), || ())
    });
    drops(1, &|token| _ = ts::scope(|_| (token.cancel(), value())));
    drops(1, &|token| {
        _ = CancelToken::new().run(|| (token.cancel(), value()))
    });
    drops(1, &|token| {
        let (held, ()) = (value(), token.cancel());
        _ = CancelToken::new().run(move || drop(held));
    });

    // The results of other threads.
    let (other, made) = (crate::pool(2), Flag::default());
    let stop = |token: &CancelToken| (made.wait(), token.cancel(), ts::checkpoint());
    drops(1, &|token| {
        other.broadcast(|on| match on.index() {
            0 => (made.raise(), Some(value())).1,
            _ => (stop(token), None).1,
        });
    });
    let made = Flag::default();
    let stop = |token: &CancelToken| (made.wait(), token.cancel(), ts::checkpoint());
    drops(1, &|token| {
        _ = other.join(|| stop(token), || (made.raise(), value()))
    });
}

#[test]
fn a_panicking_destructor_may_fork_while_the_token_is_cancelled() {
    let _watchdog = watchdog();
    let (token, ran) = (CancelToken::new(), Counter::default());
    let work = || {
        fib(15);
        let _forks = OnDrop::new(|| _ = ts::join(|| token.cancel(), ran.bumper()));
        throw(7u8)
    };
    let payload = caught(|| token.run(|| pool(1).install(work)));
    assert_eq!((payload.downcast_ref(), ran.get()), (Some(&7u8), 1));
}

#[test]
fn the_thief_of_a_panicking_destructors_fork_is_not_cancelled_either() {
    let _watchdog = watchdog();
    let (token, ran) = (CancelToken::new(), Counter::default());
    let work = || {
        // Enough joins for the fast path.
        fib(20);
        let stolen = || (token.cancel(), ts::checkpoint(), ran.bump());
        let _forks = OnDrop::new(|| _ = join_stolen(|| (), stolen));
        throw(7u8)
    };
    let payload = caught(|| token.run(|| pool(2).install(work)));
    assert_eq!((payload.downcast_ref(), ran.get()), (Some(&7u8), 1));
}

#[test]
fn a_cancelled_install_does_not_wait_for_a_busy_pool() {
    let _watchdog = watchdog();
    let (pool, token, release, drops) = (
        pool(1),
        CancelToken::new(),
        Flag::default(),
        Drops::default(),
    );
    let (held, started) = (drops.track(), Flag::default());
    let (start, wait) = (started.raiser(), release.waiter());
    pool.spawn(move || (start(), wait()).1);
    started.wait();
    std::thread::scope(|threads| {
        threads.spawn(|| (wait_until(|| pool.stats().queued == 1), token.cancel()));
        assert_eq!(
            token.run(|| pool.install(move || drop(held))),
            Err(Cancelled)
        );
    });
    assert_eq!((drops.count(), pool.stats().queued), (1, 0));
    release.raise();
    pool.shutdown();
}

#[test]
fn a_cancelled_install_is_withdrawn_by_a_worker_that_is_too_busy_to_sleep() {
    let _watchdog = watchdog();
    let (own, busy, token) = (pool(1), pool(1), CancelToken::new());
    let (started, done) = (Flag::default(), Flag::default());
    let (start, wait) = (started.raiser(), done.waiter());
    busy.spawn(move || (start(), wait()).1);
    started.wait();
    std::thread::scope(|threads| {
        threads.spawn(|| (wait_until(|| busy.stats().queued == 1), token.cancel()));
        let install = || (keep_busy(done.clone()), token.run(|| busy.install(|| ()))).1;
        assert_eq!(own.install(install), Err(Cancelled));
    });
    done.raise();
}

#[test]
fn a_scopes_future_from_a_plain_thread_has_the_scopes_token() {
    let _watchdog = watchdog();
    let token = CancelToken::new();
    let body = |scope: &ts::Scope<'_>| {
        crate::from_outside(|| (scope.spawn_future(pending()), token.cancel()).1)
    };
    assert_eq!(token.run(|| pool(1).scope(body)), Err(Cancelled));
}

#[test]
fn a_destructors_fork_runs_no_unrelated_job_while_the_thread_unwinds() {
    let _watchdog = watchdog();
    let (pool, other, token) = (pool(1), pool(1), CancelToken::new());
    let mut unrelated = None;
    let submit = || crate::from_outside(|| pool.spawn_compute(std::thread::panicking));
    let work = || {
        let _forks = OnDrop::new(|| {
            unrelated = Some(ts::scope(|_| {
                (submit(), ts::yield_now(), other.install(|| ())).0
            }))
        });
        token.cancel();
        ts::checkpoint();
    };
    assert_eq!(pool.install(|| token.run(work)), Err(Cancelled));
    assert!(!block_on(unrelated.unwrap()).unwrap());
}

#[test]
fn any_token_of_a_long_line_of_spawns_cancels_its_end() {
    fn respawn(number: usize, kept: usize, token: CancelToken, stopped: Flag) {
        if number == 100 {
            token.cancel();
            drop(token);
            if CancelToken::new().run(|| ()).is_err() {
                stopped.raise();
            }
            return;
        }
        let own = if number == kept {
            token.clone()
        } else {
            CancelToken::new()
        };
        _ = own.run(|| ts::spawn(move || respawn(number + 1, kept, token, stopped)));
    }
    let _watchdog = watchdog();
    for kept in 0..100 {
        let (pool, stopped) = (pool(1), Flag::default());
        pool.install(|| respawn(0, kept, CancelToken::new(), stopped.clone()));
        pool.shutdown();
        assert!(stopped.is_raised());
    }
}

#[test]
fn a_cooperative_token_drops_no_closure_and_aborts_no_future() {
    let _watchdog = watchdog();
    let (pool, token, ran) = (
        default_pool(2),
        CancelToken::cooperative(),
        Counter::default(),
    );
    token.cancel();
    let everything = || {
        join_stolen(ran.bumper(), ran.bumper());
        ts::scope(|scope| scope.spawn(|_| ran.bump()));
        ts::broadcast(|_| ran.bump());
        ts::spawn(ran.bumper());
        block_on(ts::spawn_compute(ran.bumper())).unwrap();
        block_on(ts::spawn_future(ts::task::yield_now())).unwrap();
        ran.bump();
        ts::checkpoint();
        throw("must not go on");
    };
    assert_eq!(token.run(|| pool.install(everything)), Err(Cancelled));
    pool.shutdown();
    assert_eq!(ran.get(), 8);
}

#[test]
fn a_checkpoint_under_a_cooperative_token_unwinds_whatever_waits_for_it() {
    let _watchdog = watchdog();
    let (pool, token) = (pool(2), CancelToken::cooperative());
    token.cancel();
    let forks: [fn(); 3] = [
        || _ = join_stolen(|| (), ts::checkpoint),
        || ts::scope(|scope| scope.spawn(|_| ts::checkpoint())),
        || _ = ts::broadcast(|_| ts::checkpoint()),
    ];
    for fork in forks {
        let work = || -> () {
            fork();
            throw("must not go on")
        };
        assert_eq!(token.run(|| pool.install(work)).err(), Some(Cancelled));
    }
    let mut future = None;
    _ = token.run(|| future = Some(pool.spawn_future(async { ts::checkpoint() })));
    assert!(block_on(future.unwrap()).unwrap_err().is_cancelled());
}

#[test]
fn no_token_reaches_into_uncancellable_but_one_inside_it_works() {
    let _watchdog = watchdog();
    let pool = default_pool(2);
    for token in [CancelToken::new(), CancelToken::cooperative()] {
        let shielded = || {
            let inner = CancelToken::new();
            (
                join_stolen(|| fib(10), || (ts::checkpoint(), fib(10)).1),
                block_on(ts::spawn_future(async { ts::checkpoint() })).is_ok(),
                inner.run(|| (inner.cancel(), fib(10))),
            )
        };
        let mut seen = None;
        let work = || (token.cancel(), seen = Some(ts::uncancellable(shielded)));
        assert!(token.run(|| pool.install(work)).is_err());
        assert_eq!(seen, Some(((55, 55), true, Err(Cancelled))));
    }
}

#[test]
fn closures_keep_their_order_and_their_own_tokens_when_a_run_returns() {
    let _watchdog = watchdog();
    let (pool, log) = (pool(1), crate::Log::default());
    let (outer, inner) = (CancelToken::new(), CancelToken::new());
    let spawns = || {
        ts::uncancellable(|| ts::spawn(log.writer(1)));
        ts::spawn(log.writer(2));
        ts::uncancellable(|| inner.run(|| ts::spawn(log.writer(3)))).unwrap();
        outer.cancel();
    };
    pool.install(|| {
        ts::spawn(log.writer(0));
        outer.run(spawns).unwrap_err();
        ts::spawn(log.writer(4));
    });
    pool.shutdown();
    assert_eq!(log.events(), [4, 3, 1, 0]);
}

#[test]
fn a_drop_guard_cancels_unless_it_is_disarmed() {
    let token = CancelToken::new().drop_guard().disarm();
    assert!(!token.is_cancelled());
    drop(token.clone().drop_guard());
    assert!(token.is_cancelled());
}
