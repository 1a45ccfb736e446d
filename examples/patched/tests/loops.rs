//! Rayon's loops split by time where somebody gains from it, and only there.
//!
//! The tests count items. A leaf may take a few times as long as the quickest, so it has few of them however slow
//! the machine is. The scheduler's own tests check the rule under exact times.

use rayon::prelude::*;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread::sleep;
use std::time::Duration;
use testkit::watchdog;
use ts_scheduler::{CancelToken, Priority, ThreadPool, ThreadPoolBuilder, with_priority};

const LENGTH: usize = 1024;
/// Rayon alone makes two leaves on one thread.
const FEW: usize = 32;

fn one_worker() -> ThreadPool {
    ThreadPoolBuilder::new().num_threads(1).build().unwrap()
}

fn sliced() -> ThreadPool {
    let builder = ThreadPoolBuilder::new().num_threads(1);
    builder
        .time_slice(Duration::from_millis(1))
        .build()
        .unwrap()
}

fn slow<T>(_: T) {
    sleep(Duration::from_micros(60));
}

fn leaf_lengths(items: impl ParallelIterator) -> Vec<usize> {
    items.map(slow).fold(|| 0, |n, ()| n + 1).collect()
}

fn longest_leaf() -> usize {
    let lengths = leaf_lengths((0..LENGTH).into_par_iter());
    assert_eq!(lengths.iter().sum::<usize>(), LENGTH);
    lengths.into_iter().max().unwrap()
}

#[test]
fn leaves_are_short_under_a_slice_priorities_or_a_token_that_stops_forks() {
    let _watchdog = watchdog();
    assert!(sliced().install(longest_leaf) <= FEW);
    assert!(with_priority(Priority::Low, || one_worker().install(longest_leaf)) <= FEW);
    let under_token = CancelToken::new().run(|| one_worker().install(longest_leaf));
    assert!(under_token.unwrap() <= FEW);

    let unindexed = || leaf_lengths("x".repeat(LENGTH).par_chars());
    assert!(sliced().install(unindexed).into_iter().all(|n| n <= FEW));
}

#[test]
fn elsewhere_a_loop_splits_as_on_rayon() {
    let _watchdog = watchdog();
    let pool = one_worker();
    assert_eq!(pool.install(longest_leaf), LENGTH / 2);
    let cooperative = CancelToken::cooperative().run(|| pool.install(longest_leaf));
    assert_eq!(cooperative, Ok(LENGTH / 2));
    let after_a_token = || CancelToken::new().run(|| ()).map(|()| longest_leaf());
    assert_eq!(pool.install(after_a_token), Ok(LENGTH / 2));
}

#[test]
fn the_least_length_holds() {
    let _watchdog = watchdog();
    let lengths = sliced().install(|| leaf_lengths((0..LENGTH).into_par_iter().with_min_len(100)));
    assert!(
        lengths[0] == 128 && lengths.iter().all(|&n| n >= 128),
        "{lengths:?}"
    );
}

#[test]
fn other_callers_are_told_the_truth() {
    fn any_migrated(depth: u32) -> bool {
        let half = |context: rayon::FnContext| {
            slow(());
            context.migrated() || depth > 0 && any_migrated(depth - 1)
        };
        rayon::join_context(half, half) != (false, false)
    }
    let _watchdog = watchdog();
    let in_items = || (0..4).into_par_iter().any(|_| any_migrated(5));
    assert!(!sliced().install(|| any_migrated(5) || in_items()));
}

#[test]
fn the_loop_of_an_item_splits_by_its_own_time() {
    let _watchdog = watchdog();
    let item = |is_long| if is_long { longest_leaf() } else { 0 };
    let nested = || [false, true, true].into_par_iter().map(item).max();
    assert!(sliced().install(nested).unwrap() <= FEW);
}

#[test]
fn a_cancelled_loop_stops_within_a_few_items() {
    let _watchdog = watchdog();
    let (token, calls) = (CancelToken::new(), AtomicUsize::new(0));
    let item = |index| {
        slow(calls.fetch_add(1, Relaxed));
        if index == 600 {
            token.cancel();
        }
    };
    let outcome = token.run(|| one_worker().install(|| (0..LENGTH).into_par_iter().for_each(item)));
    assert!(outcome.is_err() && calls.into_inner() <= 600 + FEW);
}

#[test]
fn a_request_on_top_of_a_short_part_does_not_inherit_its_estimate() {
    let _watchdog = watchdog();
    let (pool, longest) = (one_worker(), Arc::new(Mutex::new(Vec::new())));
    // Its site has had only short loops by then, unless the machine was busy.
    let item = |round: usize| {
        if round % 100 == 99 {
            let longest = Arc::clone(&longest);
            let urgent = move || longest.lock().unwrap().push(longest_leaf());
            with_priority(Priority::High, || ts_scheduler::spawn(urgent));
            ts_scheduler::checkpoint();
        }
    };
    let rounds = || (0..100).for_each(|round| [0, round].into_par_iter().for_each(item));
    with_priority(Priority::Low, || pool.install(rounds));
    assert!(matches!(longest.lock().unwrap()[..], [..=FEW]));
}

#[test]
fn a_costly_state_is_not_made_for_each_item() {
    let _watchdog = watchdog();
    let states = AtomicUsize::new(0);
    let init = || {
        states.fetch_add(1, Relaxed);
        sleep(Duration::from_millis(2));
    };
    sliced().install(|| (0..20_000).into_par_iter().for_each_init(init, |(), _| ()));
    assert!(states.into_inner() < 2000);
}
