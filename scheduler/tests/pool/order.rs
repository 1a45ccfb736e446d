//! The order in which a worker starts its closures.

use crate::{Counter, Flag, Log, builder, fib, join_stolen, pool};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use testkit::watchdog;
use ts_scheduler::{self as ts, Policy, ThreadPool, Yield};

/// `Lifo` stops the clock, and must keep the same orders.
fn newest_first_pools(workers: usize) -> [ThreadPool; 2] {
    [Policy::Timestamp, Policy::Lifo].map(|policy| builder(workers).policy(policy).build().unwrap())
}

/// Queues 0 to 5 by all three means in turn, and calls `then`.
fn queue_every_kind(log: &Log, then: impl FnOnce() + Send) {
    ts::scope(|scope| {
        let in_scope = |event| {
            let write = log.writer(event);
            scope.spawn(move |_| write());
        };
        ts::spawn(log.writer(0));
        in_scope(1);
        let inner = || {
            ts::spawn(log.writer(3));
            in_scope(4);
            ts::join(then, log.writer(5));
        };
        ts::join(inner, log.writer(2));
    });
}

#[test]
fn a_yield_takes_the_newest_closure_of_any_kind() {
    let _watchdog = watchdog();
    // With the gate shut, and with it open after many joins.
    for (pool, joins) in newest_first_pools(1).iter().flat_map(|p| [(p, 0), (p, 15)]) {
        let log = Log::default();
        let drain = || while ts::yield_local() == Some(Yield::Executed) {};
        pool.install(|| (fib(joins), queue_every_kind(&log, drain)));
        assert_eq!(log.events(), [5, 4, 3, 2, 1, 0]);
    }
}

#[test]
fn a_thief_takes_the_oldest_closure_of_any_kind() {
    let _watchdog = watchdog();
    for pool in newest_first_pools(2) {
        let (log, queued) = (Log::default(), Flag::default());
        let block = || (queued.raise(), log.wait_for(6)).0;
        let victim = || (fib(15), queue_every_kind(&log, block));
        pool.install(|| join_stolen(victim, queued.waiter()));
        assert_eq!(log.events(), [0, 1, 2, 3, 4, 5]);
    }
}

#[test]
fn a_broadcast_comes_after_the_workers_own_closures() {
    let _watchdog = watchdog();
    for pool in newest_first_pools(1) {
        let log = Log::default();
        let write = log.writer(9);
        pool.install(|| queue_every_kind(&log, || _ = ts::broadcast(|_| write())));
        assert_eq!(log.events(), [5, 4, 3, 2, 1, 0, 9]);
    }
}

#[test]
fn a_yield_under_a_lock_runs_the_helper_and_not_the_other_half() {
    let _watchdog = watchdog();
    let helped = Mutex::new(0);
    let half = || {
        let (mut helped, ran) = (helped.lock().unwrap(), Flag::default());
        ts::spawn(ran.raiser());
        while !ran.is_raised() {
            ts::yield_local();
        }
        *helped += 1;
    };
    pool(1).join(half, half);
    assert_eq!(*helped.lock().unwrap(), 2);
}

/// Counts the jobs that have been spawned and have not started.
#[derive(Default)]
struct Queued {
    now: AtomicUsize,
    most: AtomicUsize,
    leaves: Counter,
}

fn tree(depth: u32, queued: Arc<Queued>, spawn: fn(Box<dyn FnOnce() + Send>)) {
    if depth == 0 {
        return queued.leaves.bump();
    }
    for queued in [Arc::clone(&queued), queued] {
        queued
            .most
            .fetch_max(queued.now.fetch_add(1, SeqCst), SeqCst);
        spawn(Box::new(move || {
            queued.now.fetch_sub(1, SeqCst);
            tree(depth - 1, queued, spawn);
        }));
    }
}

#[test]
fn hops_between_pools_change_no_order() {
    fn hop(hops: usize, pools: Arc<[ThreadPool; 2]>, then: Box<dyn FnOnce() + Send>) {
        match hops {
            0 => then(),
            _ => Arc::clone(&pools)[hops % 2].spawn(move || hop(hops - 1, pools, then)),
        }
    }
    let _watchdog = watchdog();
    let (log, queued) = (Log::default(), Arc::<Queued>::default());
    let (inner_log, inner_queued) = (log.clone(), Arc::clone(&queued));
    let then = move || {
        (0..3).for_each(|event| ts::spawn(inner_log.writer(event)));
        while ts::yield_local() == Some(Yield::Executed) {}
        inner_log.writer(9)();
        tree(16, inner_queued, ts::spawn);
    };
    hop(200, Arc::new([pool(1), pool(1)]), Box::new(then));
    assert_eq!(log.wait_for(4), [2, 1, 0, 9]);
    queued.leaves.wait_for(1 << 16);
    assert!(queued.most.load(SeqCst) <= 17);
}

#[test]
fn a_batch_of_computations_starts_oldest_first() {
    let _watchdog = watchdog();
    let (pool, log) = (pool(1), Log::default());
    let batch = |log: Log| async move {
        for handle in Vec::from_iter((0..200).map(|event| ts::spawn_compute(log.writer(event)))) {
            handle.await.unwrap();
        }
    };
    ts::block_on(pool.spawn_future(batch(log.clone()))).unwrap();
    pool.install(|| ts::block_on(batch(log.clone())));
    assert!(log.events().into_iter().eq((0..200).chain(0..200)));
}

#[test]
fn a_recursion_of_computations_unfolds_depth_first_also_inside_isolate() {
    let _watchdog = watchdog();
    let (pool, queued) = (pool(1), Arc::<Queued>::default());
    let start = || {
        let queued = Arc::clone(&queued);
        pool.spawn(|| tree(14, queued, |job| drop(ts::spawn_compute(job))));
    };
    start();
    queued.leaves.wait_for(1 << 14);
    ts::isolate(|| (start(), queued.leaves.wait_for(2 << 14)));
    assert!(queued.most.load(SeqCst) <= 15);
}

#[test]
fn a_join_under_a_scope_job_and_a_spawn_runs_the_newer_first() {
    let _watchdog = watchdog();
    let log = Log::default();
    let write = log.writer(1);
    let first = |scope: &ts::Scope<'_>| (scope.spawn(move |_| write()), ts::spawn(log.writer(0)));
    pool(1).scope(|scope| ts::join(|| first(scope), log.writer(2)));
    assert_eq!(log.events(), [0, 1, 2]);
}

#[test]
fn a_waiter_unfolds_the_spawns_of_another_context_depth_first() {
    let _watchdog = watchdog();
    let (pool, other, queued) = (pool(1), pool(1), Arc::<Queued>::default());
    let root = Arc::clone(&queued);
    let from_a_region = || {
        ts::isolate(|| {
            (
                pool.spawn(|| tree(14, root, ts::spawn)),
                queued.leaves.wait_for(1 << 14),
            )
        });
    };
    pool.install(|| other.install(from_a_region));
    assert!(queued.most.load(SeqCst) <= 15);
}
