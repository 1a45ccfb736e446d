//! `map_in_order`.

use crate::{Crowd, beside, fail, panic_message, pool, spin, while_busy};
use rayon::prelude::*;
use std::cell::Cell;
use std::rc::Rc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use testkit::{Drops, wait_until, watchdog};
use ts_scheduler::{CancelToken, Cancelled, block_on, isolate};
use tsiter::map_in_order;
use tsiter::prelude::*;

/// Streams `len` uneven items, and checks the order, the window and the thread.
fn stream(len: usize, window: usize) {
    let (caller, delivered) = (thread::current().id(), Rc::new(Cell::new(0)));
    let items = (0..len).inspect(|index| assert!(index - delivered.get() < window));
    let map = |index| {
        spin(if index % 17 == 0 { 5000 } else { 10 });
        index
    };
    map_in_order(items, window, map, |index| {
        assert_eq!((index, thread::current().id()), (delivered.get(), caller));
        delivered.set(index + 1);
    });
    assert_eq!(delivered.get(), len);
}

#[test]
fn results_come_in_order_on_the_caller_within_the_window() {
    let _watchdog = watchdog();
    for pool in [1, 2, 5].map(pool) {
        for (len, window) in [
            (0, 1),
            (1, 1),
            (100, 1),
            (300, 2),
            (3000, 16),
            (3000, usize::MAX),
        ] {
            pool.install(|| stream(len, window));
            beside(&pool, || stream(len, window));
            block_on(pool.spawn_future(async move { stream(len, window) })).unwrap();
        }
    }
}

#[test]
fn every_worker_maps_unless_the_window_is_smaller() {
    let (_watchdog, pool) = (watchdog(), pool(4));
    for window in [3, 4, 50] {
        let run = || {
            let (crowd, expected) = (Crowd::default(), window.min(4));
            let map = |_| crowd.enter(|| wait_until(|| crowd.most() >= expected));
            map_in_order(0..200, window, map, |()| ());
            assert_eq!(crowd.most(), expected);
        };
        pool.install(run);
        beside(&pool, run);
    }
}

#[test]
fn a_slow_item_holds_back_a_flood() {
    let (_watchdog, pool) = (watchdog(), pool(3));
    let (mapped, mut delivered) = (AtomicUsize::new(0), 0);
    let map = |index| {
        if index == 0 {
            wait_until(|| mapped.load(SeqCst) == 7);
        }
        mapped.fetch_add(1, SeqCst);
    };
    let each = |()| {
        assert!(mapped.load(SeqCst) <= delivered + 8);
        delivered += 1;
    };
    beside(&pool, || map_in_order(0..20_000, 8, map, each));
    assert_eq!(delivered, 20_000);
}

#[test]
fn it_runs_inside_a_loop_and_inside_itself() {
    let _watchdog = watchdog();
    for pool in [1, 2, 4].map(pool) {
        let nested = |_| map_in_order(0..6, 3, |_| stream(20, 4), |()| stream(3, 2));
        pool.install(|| (0..40).into_par_iter().adaptive().for_each(nested));
        beside(&pool, || {
            (0..40).into_par_iter().adaptive().for_each(nested)
        });
    }
}

#[test]
fn a_caller_that_waits_still_serves_its_pool() {
    let (_watchdog, pool, mut workers) = (watchdog(), pool(3), 0);
    let map = |_| ts_scheduler::broadcast(|_| ()).len();
    pool.install(|| map_in_order(0..20, 4, map, |count| workers += count));
    assert_eq!(workers, 60);
}

#[test]
fn an_isolated_call_ends_although_every_worker_is_blocked() {
    let (_watchdog, pool) = (watchdog(), pool(2));
    while_busy(&pool, || beside(&pool, || isolate(|| stream(50, 4))));
}

#[test]
fn a_panic_or_a_cancellation_anywhere_ends_an_endless_stream_and_drops_all() {
    let (_watchdog, mut rng) = (watchdog(), fastrand::Rng::with_seed(3));
    let pools = [1, 2, 4].map(pool);
    for _ in 0..600 {
        let (pool, window) = (&pools[rng.usize(..3)], rng.usize(1..10));
        let (troubled, cancels) = ((rng.u8(..3), rng.usize(..30)), rng.bool());
        let (token, drops, made) = (CancelToken::new(), Drops::default(), AtomicUsize::new(0));
        let visit = |stage, index| match (stage, index) == troubled {
            true if cancels => token.cancel(),
            true => fail(),
            false => spin(200),
        };
        let item = |index| {
            visit(0, index);
            made.fetch_add(1, SeqCst);
            (index, drops.track())
        };
        let map = |item: (usize, _)| {
            visit(1, item.0);
            item
        };
        let each = |(index, _)| visit(2, index);
        let run = || token.run(|| map_in_order((0..).map(item), window, map, each));
        let message = panic_message(|| {
            let outcome = if rng.bool() {
                pool.install(run)
            } else {
                beside(pool, run)
            };
            assert_eq!(outcome, Err(Cancelled));
        });
        assert_eq!(message, (!cancels).then_some("an item has failed"));
        assert_eq!(drops.count(), made.into_inner());
    }
}

#[test]
fn an_empty_window_is_an_error() {
    let message = panic_message(|| map_in_order(0..1, 0, |n| n, drop));
    assert_eq!(
        message,
        Some("the window of map_in_order must be at least 1")
    );
}
