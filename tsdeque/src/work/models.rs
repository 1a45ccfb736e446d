//! Loom models of the deque. Rings start with two slots and the bias is taken at once.

use super::sync::{AtomicUsize, fence};
use super::{Owner, Pushed, Steal, Thief};
use loom::thread;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use tscore::time::TimeSource;

#[derive(Debug)]
struct Frozen;

impl TimeSource for Frozen {
    fn now(&self) -> u64 {
        0
    }
}

type Deque = Owner<usize, Frozen>;

fn model(preemptions: usize, body: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(preemptions);
    builder.check(body);
}

fn rob(thief: Thief<usize>, tries: usize) -> thread::JoinHandle<Vec<usize>> {
    thread::spawn(move || (0..tries).filter_map(|_| thief.steal().taken()).collect())
}

/// Pushes `1..=items`, `early` of them before the thieves start, and pops what is left.
fn each_item_is_taken_once(owner: Deque, early: usize, items: usize, tries: &[usize]) {
    (1..=early).for_each(|item| _ = owner.push(item));
    let thieves: Vec<_> = tries
        .iter()
        .map(|&tries| rob(owner.thief(), tries))
        .collect();
    (early + 1..=items).for_each(|item| _ = owner.push(item));
    let mut all: Vec<_> = std::iter::from_fn(|| owner.pop()).collect();
    all.extend(thieves.into_iter().flat_map(|thief| thief.join().unwrap()));
    all.sort_unstable();
    assert_eq!(all, Vec::from_iter(1..=items));
}

#[test]
fn pops_race_two_thieves() {
    model(3, || {
        each_item_is_taken_once(Deque::with_time(Frozen), 2, 2, &[1, 1])
    });
}

#[test]
fn steals_race_growth_and_slot_reuse() {
    model(3, || {
        each_item_is_taken_once(Deque::with_time(Frozen), 1, 4, &[2])
    });
}

#[test]
fn steals_race_a_biased_owner() {
    model(3, || {
        each_item_is_taken_once(Deque::with_time(Frozen).with_bias(), 2, 2, &[2])
    });
}

#[test]
fn steals_race_an_owner_that_takes_the_bias() {
    model(3, || {
        each_item_is_taken_once(Deque::with_time(Frozen).with_bias(), 0, 3, &[2])
    });
}

#[test]
fn a_biased_owner_takes_from_the_left_too() {
    model(3, || {
        let owner = Deque::with_time(Frozen).with_bias();
        owner.push(1);
        let thief = rob(owner.thief(), 1);
        owner.push(2);
        owner.push(3);
        let mut all: Vec<_> = [owner.pop_left(), owner.pop_left(), owner.pop()]
            .into_iter()
            .flatten()
            .collect();
        all.extend(thief.join().unwrap());
        all.sort_unstable();
        assert_eq!(all, [1, 2, 3]);
    });
}

#[test]
fn two_thieves_revoke_together() {
    model(2, || {
        each_item_is_taken_once(Deque::with_time(Frozen).with_bias(), 2, 2, &[1, 1])
    });
}

#[test]
fn a_sleeper_sees_the_item_or_the_pusher_sees_the_sleeper() {
    for was_biased in [false, true] {
        model(3, move || {
            let owner = Deque::with_time(Frozen).with_bias();
            if was_biased {
                owner.push(0);
                owner.pop();
            }
            let (thief, asleep) = (owner.thief(), Arc::new(AtomicUsize::new(0)));
            let announcement = Arc::clone(&asleep);
            let sleeper = thread::spawn(move || {
                let stole = matches!(thief.steal(), Steal::Taken(..));
                announcement.store(1, Relaxed);
                fence(SeqCst);
                stole || thief.may_have_items()
            });
            let woke = owner.push(1) == Pushed::Fenced && asleep.load(Relaxed) == 1;
            assert!(sleeper.join().unwrap() || woke);
        });
    }
}
