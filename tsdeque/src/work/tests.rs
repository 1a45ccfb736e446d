use super::{Owner, Pushed, Steal, Thief, steal_oldest};
use proptest::prelude::*;
use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread;
use testkit::{Drops, watchdog};
use tscore::time::TimeSource;

/// Moves by `step`, which may wrap it backward, at each reading.
#[derive(Clone, Debug, Default)]
struct TestTime {
    now: Arc<AtomicU64>,
    step: u64,
}

impl TestTime {
    fn set(&self, now: u64) {
        self.now.store(now, SeqCst);
    }
}

impl TimeSource for TestTime {
    fn now(&self) -> u64 {
        self.now.fetch_add(self.step, SeqCst)
    }
}

fn taken(thief: &Thief<usize>) -> Option<usize> {
    match thief.steal() {
        Steal::Taken(item, _) => Some(item),
        Steal::Empty => None,
        Steal::Retry => panic!("nobody else is using the deque"),
    }
}

proptest! {
    /// An item is the time of its push, which its stamp must contain.
    #[test]
    fn acts_as_a_deque_whose_stamps_hold_the_time_of_the_push(
        steps in prop::collection::vec((0..8u8, 1..200usize), 0..40),
    ) {
        let time = TestTime::default();
        let owner = Owner::with_time(time.clone()).with_bias();
        let (thief, mut model, mut now) = (owner.thief(), VecDeque::new(), 0);
        for (step, repeats) in steps {
            for _ in 0..repeats {
                now += 1;
                time.set(now as u64);
                match step {
                    0 => {
                        owner.push_all([now; 3]);
                        model.extend([now; 3]);
                    }
                    1 | 2 => {
                        owner.push(now);
                        model.push_back(now);
                    }
                    3 => prop_assert_eq!(owner.pop(), model.pop_back()),
                    4 => prop_assert_eq!(owner.pop_left(), model.pop_front()),
                    5 => prop_assert_eq!(taken(&thief), model.pop_front()),
                    6 => owner.refresh(),
                    _ => owner.shrink_to_fit(),
                }
                prop_assert_eq!(owner.len(), model.len());
                if let Some(&pushed_at) = model.front() {
                    let stamp = thief.left_stamp().unwrap();
                    prop_assert!(stamp.contains(pushed_at as u64), "{pushed_at} {stamp:?}");
                    prop_assert!(step != 6 || !stamp.is_open());
                }
            }
        }
    }
}

#[test]
fn a_thief_takes_the_oldest_from_any_start() {
    for start in 0..4 {
        let time = TestTime::default();
        let owners: Vec<_> = (0..4).map(|_| Owner::with_time(time.clone())).collect();
        for (item, victim) in [2, 0, 3, 3, 1, 0].into_iter().enumerate() {
            time.set(item as u64 * 10);
            owners[victim].refresh();
            owners[victim].push(item);
            time.set(item as u64 * 10 + 1);
            owners[victim].refresh();
        }
        let victims: Vec<_> = owners.iter().map(Owner::thief).collect();
        let order: Vec<_> = std::iter::from_fn(|| steal_oldest(&victims, start)).collect();
        assert_eq!(order, [0, 1, 2, 3, 4, 5]);
    }
}

#[test]
fn ties_spread_thieves_over_victims() {
    let owners: Vec<_> = (0..3)
        .map(|_| Owner::with_time(TestTime::default()))
        .collect();
    let victims: Vec<_> = owners.iter().map(Owner::thief).collect();
    for (index, owner) in owners.iter().enumerate() {
        owner.push(index);
        owner.push(index);
    }
    assert_eq!(
        [2, 0, 1].map(|start| steal_oldest(&victims, start)),
        [Some(2), Some(0), Some(1)]
    );
    assert_eq!(steal_oldest::<usize>(&[], 7), None);
}

#[test]
fn a_silent_biased_owner_is_robbed_all_the_same() {
    let owner = Owner::new().with_bias();
    (0..999).for_each(|item| _ = owner.push(item));
    let last = owner.push(999);
    if super::barrier::is_available() {
        assert_eq!(last, Pushed::Biased);
    }
    assert_eq!(taken(&owner.thief()), Some(0));
    assert_eq!(owner.push(1000), Pushed::Fenced);
}

#[test]
fn marks_and_exact_pops_leave_other_items_alone() {
    let owner = Owner::new();
    owner.push(1usize);
    let mark = owner.mark();
    owner.push(2);
    assert_eq!(owner.pop_exact(std::ptr::without_provenance_mut(1)), None);
    assert_eq!(
        [owner.pop_above(mark), owner.pop_above(mark)],
        [Some(2), None]
    );
    assert_eq!(
        owner.pop_exact(std::ptr::without_provenance_mut(1)),
        Some(1)
    );
    assert_eq!(owner.pop_exact(std::ptr::without_provenance_mut(1)), None);
}

#[test]
fn a_biased_owner_does_not_pop_what_it_took_on_the_left() {
    let owner = Owner::new().with_bias();
    (0..50).for_each(|item| _ = owner.push(item));
    assert!(std::iter::from_fn(|| owner.pop_left()).eq(0..50));
    assert_eq!(owner.pop_exact(std::ptr::without_provenance_mut(49)), None);
}

#[test]
fn the_ring_shrinks_under_a_light_load() {
    let owner = Owner::new();
    (0..100_000).for_each(|item| _ = owner.push(item));
    while owner.pop().is_some() {}
    for item in 0..300_000 {
        owner.push(item);
        assert_eq!(owner.pop(), Some(item));
    }
    assert_eq!(owner.capacity(), 1024);
}

#[test]
fn leftovers_are_dropped_with_the_last_handle() {
    let (drops, owner) = (Drops::default(), Owner::new());
    (0..100).for_each(|_| _ = owner.push(Box::new(drops.track())));
    let thief = owner.thief();
    drop((owner.pop(), owner));
    assert_eq!(drops.count(), 1);
    drop(thief);
    assert_eq!(drops.count(), 100);
}

#[test]
fn every_item_is_taken_once_whatever_the_clock_does() {
    const ITEMS: usize = 200_000;
    let _watchdog = watchdog();
    let (frozen, forward, backward, erratic) = (0, 1, u64::MAX, 0x9E37_79B9_7F4A_7C15);
    for step in [frozen, forward, backward, erratic] {
        let owner = Owner::with_time(TestTime {
            step,
            ..TestTime::default()
        })
        .with_bias();
        let (victims, finished) = ([owner.thief()], AtomicBool::new(false));
        let steal = || {
            let mut loot = Vec::new();
            while !finished.load(SeqCst) {
                loot.extend((0..50).filter_map(|_| steal_oldest(&victims, 0)));
                thread::yield_now();
            }
            loot
        };
        let mut all: Vec<Box<usize>> = Vec::new();
        thread::scope(|scope| {
            let thieves: Vec<_> = (0..3).map(|_| scope.spawn(steal)).collect();
            for item in 0..ITEMS {
                owner.push(Box::new(item));
                // Long bursts grow the ring; short ones fight over the last item.
                let burst = if item / 10_000 % 2 == 0 { 5000 } else { 3 };
                if item % burst == 0 {
                    all.extend(std::iter::from_fn(|| owner.pop()));
                    owner.shrink_to_fit();
                }
            }
            all.extend(std::iter::from_fn(|| owner.pop()));
            finished.store(true, SeqCst);
            all.extend(thieves.into_iter().flat_map(|thief| thief.join().unwrap()));
        });
        all.sort_unstable();
        assert!(all.into_iter().map(|item| *item).eq(0..ITEMS));
    }
}
