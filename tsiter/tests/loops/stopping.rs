//! Panics, cancellation and giving way.

use crate::{Crowd, beside, fail, panic_message, pool, spin};
use rayon::prelude::*;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use testkit::{OnDrop, wait_until, watchdog};
use ts_scheduler::{CancelToken, Cancelled, Priority, ThreadPoolBuilder, block_on, with_priority};
use tsiter::prelude::*;

fn endless() -> tsiter::Adaptive<rayon::range::Iter<usize>> {
    (0..usize::MAX).into_par_iter().adaptive()
}

#[test]
fn no_block_begins_once_a_panic_has_unwound() {
    let (_watchdog, pool, crowd) = (watchdog(), pool(4), Crowd::default());
    let (has_unwound, begun) = (AtomicBool::new(false), AtomicUsize::new(0));
    let run = || {
        // The state is dropped as its thread leaves the loop.
        let init = || OnDrop::new(|| has_unwound.store(true, SeqCst));
        (0..100_000)
            .into_par_iter()
            .adaptive()
            .for_each_init(init, |_, _| {
                let is_first = begun.fetch_add(1, SeqCst) == 0;
                crowd.enter(|| wait_until(|| crowd.most() == 4));
                if is_first {
                    fail();
                }
                wait_until(|| has_unwound.load(SeqCst));
            });
    };
    assert_eq!(
        panic_message(|| pool.install(run)),
        Some("an item has failed")
    );
    assert_eq!(begun.into_inner(), 4);
}

#[test]
fn a_cancellation_stops_every_thread() {
    let _watchdog = watchdog();
    for threads in [1, 4] {
        let pool = pool(threads);
        let run = || {
            let (token, crowd) = (CancelToken::new(), Crowd::default());
            token.run(|| {
                endless().for_each(|_| {
                    crowd.enter(|| wait_until(|| crowd.most() == threads));
                    token.cancel();
                });
            })
        };
        assert_eq!(pool.install(run), Err(Cancelled));
        assert_eq!(beside(&pool, run), Err(Cancelled));
    }
}

#[test]
fn even_a_short_loop_does_not_begin_under_a_cancelled_token() {
    let begun = AtomicUsize::new(0);
    let run = || {
        (0..1)
            .into_par_iter()
            .adaptive()
            .for_each(|_| _ = begun.fetch_add(1, SeqCst))
    };
    (0..10).for_each(|_| run());
    let token = CancelToken::new();
    let outcome = token.run(|| {
        token.cancel();
        run();
    });
    assert_eq!((outcome, begun.into_inner()), (Err(Cancelled), 10));
}

fn slow_count() -> usize {
    (0..1000)
        .into_par_iter()
        .adaptive()
        .inspect(|_| spin(1000))
        .count()
}

#[test]
fn a_cooperative_token_stops_a_loop_only_at_a_checkpoint() {
    let (_watchdog, pool) = (watchdog(), pool(3));
    let run = || {
        let (token, mut count) = (CancelToken::cooperative(), 0);
        let outcome = token.run(|| {
            token.cancel();
            count = slow_count();
            endless().for_each(|_| ts_scheduler::checkpoint());
        });
        (outcome, count)
    };
    assert_eq!(pool.install(run), (Err(Cancelled), 1000));
    assert_eq!(beside(&pool, run), (Err(Cancelled), 1000));
}

#[test]
fn a_loop_in_a_destructor_runs_to_its_end_during_a_cancellation() {
    let (_watchdog, pool) = (watchdog(), pool(3));
    let run = || {
        let (token, count) = (CancelToken::new(), AtomicUsize::new(0));
        let outcome = token.run(|| {
            let _tidy_up = OnDrop::new(|| count.store(slow_count(), SeqCst));
            endless().for_each(|_| token.cancel());
        });
        (outcome, count.into_inner())
    };
    assert_eq!(pool.install(run), (Err(Cancelled), 1000));
    assert_eq!(beside(&pool, run), (Err(Cancelled), 1000));
}

#[test]
fn a_loop_gives_way_to_a_higher_priority_and_to_a_new_request() {
    let _watchdog = watchdog();
    let sliced = || ThreadPoolBuilder::new().time_slice(Duration::from_millis(1));
    // Each call has another length, so that it is new, and shared from its first item.
    let mut len = usize::MAX;
    for threads in [1, 3] {
        let sliced = sliced().num_threads(threads).build().unwrap();
        for (pool, priority) in [(pool(threads), Priority::High), (sliced, Priority::Normal)] {
            let (crowd, was_served) = (Crowd::default(), AtomicBool::new(false));
            len /= 2;
            pool.in_place_scope(|scope| {
                scope.spawn(|_| {
                    (0..len).into_par_iter().adaptive().any(|_| {
                        if crowd.most() < threads {
                            crowd.enter(|| wait_until(|| crowd.most() == threads));
                        }
                        was_served.load(SeqCst)
                    });
                });
                wait_until(|| crowd.most() == threads);
                with_priority(priority, || pool.install(|| was_served.store(true, SeqCst)));
            });
        }
    }
}

#[test]
fn a_loop_in_a_poll_starts_no_other_job_on_top() {
    let _watchdog = watchdog();
    let pool = ThreadPoolBuilder::new()
        .num_threads(1)
        .standby_threads(0)
        .build()
        .unwrap();
    let events = Arc::new(Mutex::new(Vec::new()));
    let log = |event| {
        let events = Arc::clone(&events);
        move || events.lock().unwrap().push(event)
    };
    let (urgent, ended) = (log("urgent"), log("loop"));
    let task = pool.spawn_future(async move {
        with_priority(Priority::High, || ts_scheduler::spawn(urgent));
        assert_eq!(slow_count(), 1000);
        ended();
    });
    block_on(task).unwrap();
    pool.shutdown();
    assert_eq!(*events.lock().unwrap(), ["loop", "urgent"]);
}
