//! The states of `map_init`, `fold` and `map_with`.

use crate::{Crowd, beside, fail, panic_message, pool, spin};
use rayon::prelude::*;
use std::collections::HashSet;
use std::rc::Rc;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;
use testkit::{Drops, OnDrop, wait_until, watchdog};
use tsiter::prelude::*;

#[test]
fn each_thread_makes_one_state_and_keeps_it() {
    let (_watchdog, pool) = (watchdog(), pool(8));
    let (makers, crowd) = (Mutex::new(Vec::new()), Crowd::default());
    let init = || {
        let maker = thread::current().id();
        makers.lock().unwrap().push(maker);
        Rc::new(OnDrop::new(move || {
            assert_eq!(thread::current().id(), maker)
        }))
    };
    let items = (0..4000)
        .into_par_iter()
        .adaptive()
        .map_init(init, |_, index| {
            crowd.enter(|| wait_until(|| crowd.most() == 8));
            spin(index % 100 * 100);
            index
        });
    let collected: Vec<_> = pool.install(|| items.collect());
    assert_eq!(collected, Vec::from_iter(0..4000));
    let makers = makers.into_inner().unwrap();
    assert_eq!(
        (makers.len(), HashSet::<_>::from_iter(makers).len()),
        (8, 8)
    );
}

#[test]
fn an_empty_loop_makes_no_state() {
    let items = (0..0).into_par_iter().adaptive();
    assert_eq!(items.map_init(|| fail(), |(), item: i32| item).count(), 0);
}

#[test]
fn a_thread_that_joins_its_own_loop_inside_an_item_gets_another_state() {
    let (_watchdog, pool) = (watchdog(), pool(2));
    let (is_held, states) = (AtomicBool::new(false), AtomicUsize::new(0));
    let seen = Mutex::new(Vec::new());
    pool.scope(|scope| {
        scope.spawn(|_| {
            is_held.store(true, SeqCst);
            wait_until(|| seen.lock().unwrap().len() == 3);
        });
        wait_until(|| is_held.load(SeqCst));
        let items = (0..3).into_par_iter().adaptive();
        items.for_each_init(
            || states.fetch_add(1, SeqCst),
            |&mut state, index| {
                if index == 0 {
                    // This runs the loop's offer to a second thread, on top of the item.
                    ts_scheduler::yield_local();
                }
                seen.lock().unwrap().push((index, state));
            },
        );
    });
    assert_eq!(seen.into_inner().unwrap(), [(2, 1), (1, 1), (0, 0)]);
}

#[test]
fn every_state_is_dropped_after_a_panic_in_an_item_or_in_init() {
    let (_watchdog, pool) = (watchdog(), pool(4));
    for failing_state in [0, 1, usize::MAX] {
        let (drops, calls, made) = (Drops::default(), AtomicUsize::new(0), AtomicUsize::new(0));
        let init = || {
            if calls.fetch_add(1, SeqCst) == failing_state {
                fail();
            }
            made.fetch_add(1, SeqCst);
            drops.track()
        };
        let item = |_: &mut _, index| {
            spin(1000);
            if index == 999 {
                fail();
            }
        };
        let run = || {
            (0..1000)
                .into_par_iter()
                .adaptive()
                .for_each_init(init, item)
        };
        assert_eq!(
            panic_message(|| beside(&pool, run)),
            Some("an item has failed")
        );
        assert_eq!(drops.count(), made.into_inner());
    }
}

#[test]
fn a_fold_keeps_its_state_from_block_to_block() {
    let items = (0..100_000).into_par_iter().with_max_len(10).adaptive();
    let folds = items.fold(|| 0, |count, _| count + 1);
    assert_eq!(pool(1).install(|| folds.collect::<Vec<_>>()), [100_000]);
}

/// A loop splits its consumer under a lock, and `map_with` clones its value then.
#[test]
fn a_clone_may_run_other_jobs_or_panic() {
    struct Value<'a>(Box<usize>, &'a AtomicUsize);
    impl Clone for Value<'_> {
        fn clone(&self) -> Self {
            ts_scheduler::yield_now();
            if self.1.fetch_add(1, SeqCst) == *self.0 {
                fail();
            }
            Self(self.0.clone(), self.1)
        }
    }
    let (_watchdog, pool) = (watchdog(), pool(3));
    for failing_clone in (0..40).chain([usize::MAX; 40]) {
        let clones = AtomicUsize::new(0);
        let items = (0..300).into_par_iter().adaptive().inspect(|_| spin(3000));
        let items = items.map_with(Value(Box::new(failing_clone), &clones), |_, index| index);
        let run = || {
            assert_eq!(
                pool.install(|| items.collect::<Vec<_>>()),
                Vec::from_iter(0..300)
            )
        };
        assert_eq!(
            panic_message(run).is_some(),
            clones.into_inner() > failing_clone
        );
    }
}
