//! Cancelling rayon's iterators and sorts, which were not written with that in mind.

use rayon::prelude::*;
use std::cmp::Ordering;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use testkit::{Drops, watchdog};
use ts_scheduler::{CancelToken, Cancelled, ThreadPool, ThreadPoolBuilder, checkpoint};

/// Rayon merges in parallel from 5,000 elements on, so this gives nested parallel merges.
const SORT_LENGTH: usize = 12_000;
/// At how many of its comparisons each sort is cancelled.
const CANCEL_POINTS: usize = 40;

fn pools() -> [ThreadPool; 2] {
    [1, 3].map(|workers| {
        let builder = ThreadPoolBuilder::new().num_threads(workers);
        builder.build().unwrap()
    })
}

#[test]
fn a_cancelled_par_iter_drops_every_input_and_output_once() {
    const LENGTH: usize = 1000;
    let _watchdog = watchdog();
    for pool in pools() {
        for cancel_at in (0..LENGTH).step_by(37) {
            let (token, calls) = (CancelToken::new(), AtomicUsize::new(0));
            let (inputs, outputs) = (Drops::default(), Drops::default());
            let items: Vec<_> = (0..LENGTH).map(|_| inputs.track()).collect();
            let convert = |_input| {
                if calls.fetch_add(1, Relaxed) == cancel_at {
                    token.cancel();
                }
                outputs.track()
            };
            let collect = || -> Vec<_> {
                let items = items.into_par_iter().with_max_len(10);
                items.map(convert).collect()
            };
            let outcome = token.run(|| pool.install(collect));

            assert_eq!(outcome.err(), Some(Cancelled));
            let calls = calls.into_inner();
            assert_eq!((inputs.count(), outputs.count()), (LENGTH, calls));
            // Other workers go on for as long as the cancelling one takes to set the token.
            if pool.current_num_threads() == 1 {
                assert!(calls <= cancel_at + 10, "{calls} calls for {cancel_at}");
            }
        }
        let sum: u32 = pool.install(|| (1..=100).into_par_iter().sum());
        assert_eq!(sum, 5050);
    }
}

#[test]
fn checkpoints_end_a_par_iter_whose_leaves_are_too_long_to_finish() {
    let _watchdog = watchdog();
    for pool in pools() {
        let token = CancelToken::new();
        let visit = |number| {
            if number == 1000 {
                token.cancel();
            }
            checkpoint();
        };
        let outcome = token.run(|| pool.install(|| (0..u64::MAX).into_par_iter().for_each(visit)));
        assert_eq!(outcome, Err(Cancelled));
    }
}

/// Has a counter of its own, so that a lost element cannot make up for one that is dropped twice.
struct Element<'a> {
    key: usize,
    drops: &'a AtomicUsize,
}

impl Drop for Element<'_> {
    fn drop(&mut self) {
        self.drops.fetch_add(1, Relaxed);
    }
}

type Compare<'a> = &'a (dyn Fn(&Element<'_>, &Element<'_>) -> Ordering + Sync);
type Sort = fn(&mut [Element<'_>], Compare<'_>);

/// Sorts, cancels in the comparison numbered `cancel_at`, and checks that no element was lost,
/// duplicated or dropped. Returns the number of comparisons.
fn sort_and_check(pool: &ThreadPool, sort: Sort, cancel_at: Option<usize>) -> usize {
    let drops: Vec<_> = (0..SORT_LENGTH).map(|_| AtomicUsize::new(0)).collect();
    // The factor is coprime to the length, so each key comes once.
    let keys = (0..SORT_LENGTH).map(|index| index * 7919 % SORT_LENGTH);
    let mut elements: Vec<_> = (keys.zip(&drops))
        .map(|(key, drops)| Element { key, drops })
        .collect();

    let (token, comparisons) = (CancelToken::new(), AtomicUsize::new(0));
    let compare: Compare<'_> = &|a, b| {
        if Some(comparisons.fetch_add(1, Relaxed)) == cancel_at {
            token.cancel();
        }
        a.key.cmp(&b.key)
    };
    let outcome = token.run(|| pool.install(|| sort(&mut elements, compare)));
    assert_eq!(outcome.is_err(), cancel_at.is_some());

    let mut keys: Vec<_> = elements.iter().map(|element| element.key).collect();
    if outcome.is_err() {
        keys.sort_unstable();
    }
    let is_intact = keys.into_iter().eq(0..SORT_LENGTH);
    assert!(is_intact, "wrong elements, cancelled at {cancel_at:?}");
    let all_dropped = |times| drops.iter().all(|drops| drops.load(Relaxed) == times);
    assert!(all_dropped(0), "a drop, cancelled at {cancel_at:?}");
    drop(elements);
    assert!(all_dropped(1));
    comparisons.into_inner()
}

fn cancel_throughout(sort: Sort) {
    for pool in pools() {
        let _watchdog = watchdog();
        let total = sort_and_check(&pool, sort, None);
        let cancel_at = |point| sort_and_check(&pool, sort, Some(point * total / CANCEL_POINTS));
        let fewest = (0..CANCEL_POINTS).map(cancel_at).min().unwrap();
        assert!(fewest < total / 2, "cancelling did not stop the sort");
    }
}

#[test]
fn a_cancelled_par_sort_keeps_every_element_once() {
    cancel_throughout(|elements, compare| elements.par_sort_by(compare));
}

#[test]
fn a_cancelled_par_sort_unstable_keeps_every_element_once() {
    cancel_throughout(|elements, compare| elements.par_sort_unstable_by(compare));
}

#[test]
fn iterators_without_an_index_stop_too() {
    let _watchdog = watchdog();
    for pool in pools() {
        let (token, text, words) = (CancelToken::new(), "a b ".repeat(1000), AtomicUsize::new(0));
        let count = || {
            text.par_split(' ')
                .for_each(|_| _ = words.fetch_add(1, Relaxed))
        };
        assert!(
            token
                .run(|| pool.install(|| (token.cancel(), count())))
                .is_err()
        );
        assert_eq!(words.into_inner(), 0);
    }
}
