//! The order of a worker's own closures, across the lanes that changes of context open.

use super::clocks::MILLISECOND;
use super::fixture::Fixture;
use crate::Priority::{High, Low, Normal};
use crate::{self as ts, with_priority};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use testkit::{wait_until, watchdog};

#[test]
fn a_broadcast_comes_after_the_workers_own_closures_of_that_urgency() {
    let _watchdog = watchdog();
    let f = Fixture::sliced(1);
    f.submit(Normal, |f| {
        let noter = |event| {
            let f = Arc::clone(f);
            move || (f.time.advance(MILLISECOND), f.note(event)).1
        };
        let note = noter(9);
        ts::spawn_broadcast(move |_| note());
        (0..4).for_each(|event| ts::spawn(noter(event)));
        f.time.advance(MILLISECOND);
    });
    assert_eq!(f.events(5), [3, 2, 1, 0, 9]);
}

#[test]
fn a_broadcast_under_a_token_comes_after_the_closures_from_before_the_token() {
    let _watchdog = watchdog();
    let f = Fixture::sliced(1);
    f.submit(Normal, |f| {
        let spawned = Arc::clone(f);
        ts::spawn(move || spawned.note(1));
        _ = ts::CancelToken::new().run(|| ts::broadcast(|_| f.note(2)));
    });
    assert_eq!(f.events(2), [1, 2]);
}

#[test]
fn a_thief_takes_a_closure_that_was_left_behind_before_later_ones() {
    let _watchdog = watchdog();
    for f in [Fixture::new(2, None), Fixture::sliced(2)] {
        let (queued, all_here) = (AtomicBool::new(false), std::sync::Barrier::new(2));
        let victim = |scope: &ts::Scope<'_>| {
            let (first, second) = (Arc::clone(&f), Arc::clone(&f));
            f.time.advance(60_000);
            _ = ts::CancelToken::new().run(|| ts::spawn(move || first.note(1)));
            scope.spawn(move |_| second.note(2));
            queued.store(true, SeqCst);
            f.events(2);
        };
        f.pool.broadcast(|context| {
            all_here.wait();
            match context.index() {
                0 => ts::scope(victim),
                _ => wait_until(|| queued.load(SeqCst)),
            }
        });
        assert_eq!(f.events(2), [1, 2]);
    }
}

fn tree(f: Arc<Fixture>, depth: u32) {
    f.note(depth);
    for f in [Arc::clone(&f), f].into_iter().filter(|_| depth < 2) {
        ts::spawn(move || tree(f, depth + 1));
    }
}

#[test]
fn a_tree_of_spawns_that_overtakes_queued_closures_unfolds_depth_first() {
    let _watchdog = watchdog();
    let f = Fixture::new(1, None);
    f.submit(Normal, |f| {
        let later = Arc::clone(f);
        ts::spawn(move || later.note(9));
        f.submit(High, |f| tree(Arc::clone(f), 0));
    });
    assert_eq!(f.events(8), [0, 1, 2, 2, 1, 2, 2, 9]);
}

#[test]
fn a_tree_of_spawns_that_is_given_way_to_unfolds_depth_first() {
    let _watchdog = watchdog();
    let f = Fixture::new(1, None);
    f.submit(Normal, |f| {
        f.submit(High, |f| tree(Arc::clone(f), 0));
        ts::checkpoint();
        f.note(9);
    });
    assert_eq!(f.events(8), [0, 1, 2, 2, 1, 2, 2, 9]);
}

#[test]
fn deep_changes_of_context_cover_few_lanes_and_lose_no_closure() {
    /// Returns how many second closures have run, and the lanes under the innermost call.
    fn nest(depth: u32, enter: fn(&mut dyn FnMut())) -> (u32, usize) {
        if depth == 0 {
            return (0, crate::worker::Worker::running().lane().level);
        }
        let mut inner = (0, 0);
        let first = || enter(&mut || inner = nest(depth - 1, enter));
        let ((), ran) = ts::join(first, || 1);
        (inner.0 + ran, inner.1)
    }
    let _watchdog = watchdog();
    let f = Fixture::new(1, None);
    let contexts: [fn(&mut dyn FnMut()); 2] =
        [|body| with_priority(Low, body), |body| ts::isolate(body)];
    for enter in contexts {
        assert_eq!(f.pool.install(|| nest(200, enter)), (200, 64));
    }
    // Also in a pool that has seen no priority.
    let in_token = || nest(200, |body| ts::CancelToken::new().run(body).unwrap());
    assert_eq!(Fixture::new(1, None).pool.install(in_token), (200, 64));
}

#[test]
fn a_join_tree_on_top_of_many_lanes_still_unfolds_depth_first() {
    fn tree(f: &Fixture, leaves: std::ops::Range<u32>) {
        let middle = leaves.start.midpoint(leaves.end);
        if leaves.len() == 1 {
            return ts::isolate(|| f.note(middle));
        }
        ts::join(
            || tree(f, leaves.start..middle),
            || tree(f, middle..leaves.end),
        );
    }
    fn nest(f: &Fixture, depth: u32) {
        match depth {
            0 => tree(f, 0..64),
            _ => ts::join(|| with_priority(Low, || nest(f, depth - 1)), || ()).0,
        }
    }
    let _watchdog = watchdog();
    let f = Fixture::new(1, None);
    with_priority(Low, || f.pool.install(|| nest(&f, 100)));
    assert_eq!(f.events(64), Vec::from_iter(0..64));
}

#[test]
fn after_a_heavy_fence_joins_are_counted_for_a_while_and_then_take_a_bias_again() {
    use crate::registry::queue::ListHead;
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
    let _watchdog = testkit::watchdog();
    let pool = crate::ThreadPoolBuilder::new()
        .num_threads(2)
        .build()
        .unwrap();
    let step = AtomicUsize::new(0);
    let reach = |number| testkit::wait_until(|| step.load(SeqCst) >= number);
    let is_counted_after = |joins| {
        (0..joins).for_each(|_| _ = crate::join(|| (), || ()));
        ListHead::is_gate_open() && ListHead::is_gate_watchful()
    };
    let blocked_owner = || {
        step.store(2, SeqCst);
        reach(3);
        let seen = [is_counted_after(100), is_counted_after(40_000)];
        step.store(4, SeqCst);
        seen
    };
    let owner = || {
        reach(1);
        assert!(!is_counted_after(40_000));
        crate::join(blocked_owner, || (step.store(3, SeqCst), reach(4))).0
    };
    // The thief is busy until the owner has its bias, and has stopped forking.
    let seen = pool.join(owner, || (step.store(1, SeqCst), reach(2))).0;
    assert_eq!(seen, [pool.uses_heavy_fences(), false]);
}
