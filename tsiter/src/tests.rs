//! Decisions that depend on time, under a clock that only the items advance.

use crate::call::drive_by_clock;
use crate::pace::{FullPool, HAND_OVER};
use crate::prelude::*;
use crate::site::Site;
use rayon::iter::plumbing::UnindexedConsumer;
use rayon::prelude::*;
use std::panic::Location;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Barrier, Mutex};
use std::thread;
use testkit::{wait_until, watchdog};
use ts_scheduler::{ThreadPool, ThreadPoolBuilder, current_thread_index};
use tscore::time::TimeSource;

const MILLISECOND: u64 = 1_000_000;

#[derive(Debug, Default)]
struct Clock(AtomicU64);

impl Clock {
    fn advance(&self, nanos: u64) {
        self.0.fetch_add(nanos, SeqCst);
    }
}

impl TimeSource for Clock {
    fn now(&self) -> u64 {
        self.0.load(SeqCst)
    }
}

/// An adaptive loop that reads this clock.
struct OnClock<'a, I>(&'a Clock, crate::Adaptive<I>);

impl<I: IndexedParallelIterator> ParallelIterator for OnClock<'_, I> {
    type Item = I::Item;

    fn drive_unindexed<C: UnindexedConsumer<I::Item>>(self, consumer: C) -> C::Result {
        let (clock, unchanged) = (self.0, (|| (), |(): &mut (), item| item));
        drive_by_clock(clock, self.1.base, &self.1.settings, &unchanged, consumer)
    }
}

fn pool(threads: usize) -> ThreadPool {
    (ThreadPoolBuilder::new().num_threads(threads).build()).unwrap()
}

/// Runs 1,000 items at one site for each type of `item`, which gets the index and whether the loop has offered
/// itself to another worker. With the pool's other worker held up, that offer stays in the caller's queue.
fn with_no_helper(pool: &ThreadPool, clock: &Clock, item: impl Fn(usize, bool) + Sync) {
    let (is_held, is_over) = (AtomicBool::new(false), AtomicBool::new(false));
    pool.scope(|scope| {
        scope.spawn(|_| {
            is_held.store(true, SeqCst);
            wait_until(|| is_over.load(SeqCst));
        });
        wait_until(|| is_held.load(SeqCst));
        let _release = testkit::OnDrop::new(|| is_over.store(true, SeqCst));
        let is_shared = || pool.current_thread_has_pending_tasks().unwrap();
        OnClock(clock, (0..1000).into_par_iter().adaptive())
            .for_each(|index| item(index, is_shared()));
    });
}

#[test]
fn a_site_is_shared_while_it_is_new_or_slow_and_not_while_it_is_quick() {
    let (_watchdog, pool, clock) = (watchdog(), pool(2), Clock::default());
    let items_alone = |nanos_each| {
        let alone = AtomicUsize::new(0);
        clock.advance(MILLISECOND);
        with_no_helper(&pool, &clock, |_, is_shared| {
            clock.advance(nanos_each);
            alone.fetch_add(usize::from(!is_shared), SeqCst);
        });
        alone.into_inner()
    };
    assert_eq!(items_alone(1), 0);
    assert_eq!(items_alone(1), 1000);
    assert_eq!(items_alone(50), 1000);
    // It recovers within the call, and remembers that through a quick one.
    assert_eq!(items_alone(MILLISECOND), 1);
    assert_eq!(items_alone(1), 0);
    assert_eq!(items_alone(MILLISECOND), 0);
    let quick_calls = Vec::from_iter((0..8).map(|_| items_alone(1)));
    assert_eq!(quick_calls.last(), Some(&1000), "{quick_calls:?}");
}

#[test]
fn a_loop_of_middling_length_is_shared_only_in_a_series() {
    let (_watchdog, pool, clock) = (watchdog(), pool(2), Clock::default());
    let is_shared_after = |pause| {
        let shared = AtomicBool::new(false);
        clock.advance(pause);
        with_no_helper(&pool, &clock, |_, is_shared| {
            clock.advance(40);
            shared.fetch_or(is_shared, SeqCst);
        });
        shared.into_inner()
    };
    // Within one job, so that the same thread makes each call.
    let shared = pool.install(|| [0, MILLISECOND, 0, 0, MILLISECOND].map(is_shared_after));
    assert_eq!(shared, [true, false, true, true, false]);

    let in_full_pool = pool.install(|| {
        let _full = FullPool::enter();
        [0, 0].map(is_shared_after)
    });
    assert_eq!(in_full_pool, [false, false]);
}

#[test]
fn a_quick_site_that_turns_slow_in_the_middle_recovers_within_the_call() {
    let (_watchdog, pool, clock) = (watchdog(), pool(2), Clock::default());
    let slow_items_alone = |slow_from| {
        let alone = AtomicUsize::new(0);
        with_no_helper(&pool, &clock, |index, is_shared| {
            let is_slow = index >= slow_from;
            clock.advance(if is_slow { MILLISECOND } else { 10 });
            alone.fetch_add(usize::from(is_slow && !is_shared), SeqCst);
        });
        alone.into_inner()
    };
    assert_eq!(slow_items_alone(1000), 0);
    let alone = slow_items_alone(500);
    assert!((1..=100).contains(&alone), "{alone}");
}

#[test]
fn blocks_outlast_an_expensive_set_up() {
    let (_watchdog, clock, states) = (watchdog(), Clock::default(), AtomicUsize::new(0));
    let init = || {
        clock.advance(20_000);
        states.fetch_add(1, SeqCst);
    };
    // Rayon's own `map_init` before the adapter makes a state for each block.
    let items = (0..100_000)
        .into_par_iter()
        .map_init(init, |_, _| clock.advance(1000));
    assert_eq!(
        pool(1).install(|| OnClock(&clock, items.adaptive()).count()),
        100_000
    );
    let states = states.into_inner();
    assert!(states < 250, "{states}");
}

#[test]
fn a_caller_that_is_no_worker_begins_and_leaves_a_long_loop_to_the_pool() {
    let (_watchdog, clock, caller) = (watchdog(), Clock::default(), thread::current().id());
    let threads = Mutex::new(Vec::new());
    OnClock(&clock, (0..100).into_par_iter().adaptive().max_workers(1)).for_each(|index| {
        clock.advance(HAND_OVER / 10);
        let is_caller = thread::current().id() == caller;
        assert_eq!(is_caller, current_thread_index().is_none());
        threads.lock().unwrap().push((index, is_caller));
    });
    let expected = Vec::from_iter((0..100).map(|index| (index, index <= 10)));
    assert_eq!(threads.into_inner().unwrap(), expected);
}

#[test]
fn a_caller_that_has_done_everything_waits_for_no_worker() {
    let (_watchdog, pool, clock) = (watchdog(), pool(2), Clock::default());
    let (begin, end) = (Barrier::new(3), Barrier::new(3));
    pool.in_place_scope(|scope| {
        scope.spawn_broadcast(|_, _| _ = (begin.wait(), end.wait()));
        begin.wait();
        let items = OnClock(&clock, (0..100).into_par_iter().adaptive());
        let most_queued = pool.block_on(async { items.map(|_| pool.stats().queued).max() });
        let queued_after = pool.stats().queued;
        end.wait();
        assert_eq!((most_queued, queued_after), (Some(1), 0));
    });
}

#[test]
fn a_clock_that_stands_still_or_jumps_changes_no_result() {
    let (_watchdog, pool) = (watchdog(), pool(3));
    let steps: [fn(u64) -> u64; 4] = [
        |_| 0,
        |_| u64::MAX,
        |n| n << 50,
        |n| n.wrapping_mul(0x9e37_79b9_7f4a_7c15),
    ];
    for step in steps.repeat(20) {
        let clock = Clock::default();
        let items = OnClock(&clock, (0..5000_usize).into_par_iter().adaptive());
        let items = items.inspect(|&n| clock.advance(step(n as u64)));
        let collected: Vec<_> = pool.install(|| items.collect());
        assert_eq!(collected, Vec::from_iter(0..5000));
    }
}

/// In a process of its own, because it evicts the other tests' sites.
#[test]
fn a_flood_of_sites_leaves_room_for_the_next() {
    testkit::in_own_process(|| {
        let location = Location::caller();
        let site = |code| Site::find(location, code, 1);
        for code in 0..100_000 {
            site(code).record(code as u64 * MILLISECOND / 100);
            let expected = if code < 2 {
                0
            } else {
                code as u64 * MILLISECOND / 100
            };
            assert_eq!(site(code).expected_work(), expected);
        }
    });
}
