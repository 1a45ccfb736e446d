//! `Scope::spawn_future`.

use crate::{Bomb, Counter, Flag, caught, default_pool, from_outside, pool, throw};
use std::future::pending;
use testkit::{Drops, wait_until, watchdog};
use tokio::sync::Barrier;
use ts_scheduler::{self as ts, Scope, block_on, task};

#[test]
fn two_thousand_borrowing_futures_meet_on_one_worker() {
    let _watchdog = watchdog();
    let meet = |in_place: Option<&ts::ThreadPool>| {
        fn spawn_all<'a>(scope: &Scope<'a>, all: &'a Barrier, slots: &'a mut [usize]) {
            for (n, slot) in slots.iter_mut().enumerate() {
                scope.spawn_future(async move { *slot = (all.wait().await, n).1 });
            }
        }
        let (all, mut slots) = (Barrier::new(2000), vec![0; 2000]);
        match in_place {
            Some(pool) => pool.in_place_scope(|scope| spawn_all(scope, &all, &mut slots)),
            None => ts::scope(|scope| spawn_all(scope, &all, &mut slots)),
        }
        assert!(slots.into_iter().eq(0..2000));
    };
    for pool in [default_pool(1), pool(1)] {
        pool.install(|| meet(None));
        meet(Some(&pool));
        block_on(pool.spawn_future(async move { meet(None) })).unwrap();
    }
}

#[test]
fn a_future_may_come_while_the_scope_is_already_waiting() {
    let _watchdog = watchdog();
    for pool in [default_pool(1), pool(1)] {
        let ran = Counter::default();
        let future = || async {
            task::yield_now().await;
            ran.bump();
        };
        pool.scope(|scope| scope.spawn(|scope| scope.spawn_future(future())));
        pool.scope(|scope| scope.spawn(|scope| from_outside(|| scope.spawn_future(future()))));
        assert_eq!(ran.get(), 2);
    }
}

#[test]
fn a_panic_arrives_after_the_other_futures_have_ended() {
    let _watchdog = watchdog();
    let (pool, threw, ended) = (default_pool(2), Flag::default(), Flag::default());
    let payload = caught(|| {
        pool.scope(|scope| {
            scope.spawn_future(async {
                threw.raise();
                throw(7u8)
            });
            scope.spawn_future(async {
                while !threw.is_raised() {
                    task::yield_now().await;
                }
                ended.raise();
            });
        });
    });
    assert!(payload.downcast_ref() == Some(&7u8) && ended.is_raised());
    let bomb = Bomb;
    let panics_when_dropped = std::future::poll_fn(move |_| (&bomb, std::task::Poll::Ready(())).1);
    let payload = caught(|| pool.scope(|scope| scope.spawn_future(panics_when_dropped)));
    assert_eq!(payload.downcast_ref(), Some(&"bomb"));
}

#[test]
fn a_shutdown_or_a_token_drops_the_futures_before_the_scope_ends() {
    let _watchdog = watchdog();
    for (pool, cancels) in [
        (default_pool(1), false),
        (pool(1), false),
        (default_pool(2), true),
    ] {
        let (token, polled) = (ts::CancelToken::new(), Counter::default());
        let (in_scope, count) = (token.clone(), polled.clone());
        let dropped = pool.spawn_compute(move || {
            let drops = Drops::default();
            let future = || async { _ = (drops.track(), count.bump(), pending::<()>().await) };
            let outcome =
                in_scope.run(|| ts::scope(|s| (0..100).for_each(|_| s.spawn_future(future()))));
            (outcome.is_err(), drops.count())
        });
        polled.wait_for(100);
        if cancels {
            token.cancel();
            wait_until(|| dropped.is_finished());
        }
        pool.shutdown();
        assert_eq!(block_on(dropped).unwrap(), (cancels, 100));
    }
}
