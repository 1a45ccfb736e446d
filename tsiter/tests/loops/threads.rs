//! Which threads work on a loop.

use crate::{Crowd, beside, panic_message, pool, spin, while_busy};
use rayon::prelude::*;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use testkit::{wait_until, watchdog};
use ts_scheduler::isolate;
use tsiter::prelude::*;

#[test]
fn as_many_threads_work_at_once_as_max_workers_and_the_pool_allow() {
    let (_watchdog, pool) = (watchdog(), pool(6));
    for max_workers in [1, 2, 3, 6, 100] {
        let run = || {
            let (crowd, expected) = (Crowd::default(), max_workers.min(6));
            let items = (0..2000)
                .into_par_iter()
                .adaptive()
                .max_workers(max_workers);
            items.for_each(|_| {
                crowd.enter(|| {
                    spin(5000);
                    wait_until(|| crowd.most() >= expected);
                    thread::yield_now();
                });
            });
            assert_eq!(crowd.most(), expected);
        };
        pool.install(run);
        beside(&pool, run);
    }
}

#[test]
fn no_workers_is_an_error() {
    let message = panic_message(|| (0..1).into_par_iter().adaptive().max_workers(0));
    assert_eq!(message, Some("max_workers must be at least 1"));
}

#[test]
fn others_take_all_the_items_after_one_that_is_stuck() {
    let (_watchdog, pool, done) = (watchdog(), pool(2), AtomicUsize::new(0));
    pool.install(|| {
        (0..1000)
            .into_par_iter()
            .adaptive()
            .for_each(|index| match index {
                0 => wait_until(|| done.load(SeqCst) == 999),
                _ => _ = done.fetch_add(1, SeqCst),
            });
    });
    assert_eq!(done.into_inner(), 999);
}

#[test]
fn an_isolated_loop_ends_although_every_worker_is_blocked() {
    let (_watchdog, pool) = (watchdog(), pool(2));
    let row = |_| {
        (0..100)
            .into_par_iter()
            .adaptive()
            .inspect(|_| spin(5000))
            .count()
    };
    let run = || isolate(|| (0..300).into_par_iter().adaptive().map(row).sum::<usize>());
    assert_eq!(while_busy(&pool, || beside(&pool, run)), 30_000);
}

#[test]
fn a_flood_of_nested_loops_from_many_threads_ends() {
    fn leaves(depth: u32) -> usize {
        if depth == 0 {
            spin(300);
            return 1;
        }
        (0..4)
            .into_par_iter()
            .adaptive()
            .map(|_| leaves(depth - 1))
            .sum()
    }
    let (_watchdog, pool) = (watchdog(), pool(3));
    thread::scope(|scope| {
        for _ in 0..32 {
            scope.spawn(|| {
                for depth in 0..7 {
                    assert_eq!(beside(&pool, || leaves(depth)), 1 << (2 * depth));
                }
            });
        }
    });
}
