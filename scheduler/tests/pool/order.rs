//! The order in which a worker starts its closures.

use crate::{Counter, Flag, Log, POLICIES, builder, fib, from_outside, join_stolen, pool};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use testkit::watchdog;
use ts_scheduler::{self as ts, Policy, Priority, ThreadPool, Yield};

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
fn a_broadcast_comes_before_a_later_closure_from_outside() {
    thread_local!(static ROUND: std::cell::Cell<usize> = const { std::cell::Cell::new(0) });
    let _watchdog = watchdog();
    for pool in newest_first_pools(1) {
        let is_stale = |&round: &usize| {
            pool.spawn_broadcast(move |_| ROUND.set(round));
            pool.install(|| ROUND.get()) != round
        };
        assert_eq!((1..=2000).filter(is_stale).count(), 0);
    }
}

/// Runs a closure in some context.
type Wrap = fn(&mut dyn FnMut());

const PLAIN: Wrap = |body| body();
const ISOLATED: Wrap = |body| ts::isolate(body);
const URGENT: Wrap = |body| ts::with_priority(Priority::High, body);
const CANCELLABLE: Wrap = |body| ts::CancelToken::new().run(body).unwrap();

#[test]
fn a_yield_under_a_lock_runs_the_helper_and_not_the_other_half() {
    let _watchdog = watchdog();
    let around_spawn = [PLAIN, ISOLATED, URGENT, CANCELLABLE].map(|wrap| (wrap, PLAIN));
    let around_yields = [(PLAIN, URGENT), (PLAIN, CANCELLABLE), (URGENT, CANCELLABLE)];
    for (spawning, yielding) in around_spawn.into_iter().chain(around_yields) {
        for step in [ts::yield_local, ts::yield_now] {
            let helped = Mutex::new(0);
            let half = || {
                let (mut helped, ran) = (helped.try_lock().unwrap(), Flag::default());
                spawning(&mut || ts::spawn(ran.raiser()));
                yielding(&mut || {
                    while !ran.is_raised() {
                        assert_eq!(step(), Some(Yield::Executed));
                    }
                });
                *helped += 1;
            };
            pool(1).join(half, half);
            assert_eq!(*helped.lock().unwrap(), 2);
        }
    }
}

#[test]
fn yields_keep_the_orders_of_closures_whatever_their_contexts() {
    let _watchdog = watchdog();
    let drain = &mut || while ts::yield_local() == Some(Yield::Executed) {};
    for pool in newest_first_pools(1) {
        let log = Log::default();
        pool.install(|| {
            CANCELLABLE(&mut || ts::spawn(log.writer(8)));
            ts::spawn(log.writer(7));
            CANCELLABLE(&mut || ts::spawn(log.writer(6)));
            let inner = || {
                CANCELLABLE(&mut || (2..4).for_each(|event| ts::spawn_fifo(log.writer(event))));
                CANCELLABLE(&mut || ts::spawn_fifo(log.writer(4)));
                CANCELLABLE(&mut || {
                    ts::spawn(log.writer(1));
                    CANCELLABLE(&mut || ts::spawn(log.writer(0)));
                    CANCELLABLE(drain);
                });
            };
            ts::join(inner, log.writer(5));
        });
        assert_eq!(log.events(), Vec::from_iter(0..9));
    }
}

#[test]
fn a_scope_whose_jobs_were_spawned_in_isolation_runs_no_others_for_them() {
    let _watchdog = watchdog();
    let (pool, log) = (pool(1), Log::default());
    let spawn_in = |scope: &ts::ScopeFifo<'_>, event| {
        let write = log.writer(event);
        ts::isolate(|| scope.spawn_fifo(move |_| write()));
    };
    pool.scope_fifo(|outer| {
        ts::spawn_fifo(log.writer(3));
        spawn_in(outer, 2);
        ts::scope_fifo(|inner| spawn_in(inner, 0));
        log.writer(1)();
    });
    assert_eq!(log.wait_for(4), [0, 1, 2, 3]);
}

#[test]
fn two_scopes_that_get_jobs_in_turn_in_isolation_each_keep_their_order() {
    let _watchdog = watchdog();
    let log = Log::default();
    let spawn_in = |scope: &ts::ScopeFifo<'_>, event| {
        let write = log.writer(event);
        scope.spawn_fifo(move |_| write());
    };
    pool(1).scope_fifo(|a| {
        ts::scope_fifo(|b| ts::isolate(|| (spawn_in(a, 0), spawn_in(b, 1), spawn_in(a, 2)).0));
    });
    assert_eq!(log.events(), [0, 1, 2]);
}

#[test]
fn a_yield_takes_a_computation_under_a_token_before_an_older_batch() {
    let _watchdog = watchdog();
    let (pool, log) = (pool(1), Log::default());
    let compute = |event| CANCELLABLE(&mut || _ = ts::spawn_compute(log.writer(event)));
    let later_job = || (compute(0), ts::yield_local()).0;
    pool.install(|| (compute(1), ts::scope(|scope| scope.spawn(|_| later_job()))));
    assert_eq!(log.wait_for(2), [0, 1]);
}

#[test]
fn a_closure_from_outside_may_yield_until_those_that_it_overtook_have_run() {
    let _watchdog = watchdog();
    let (pool, ran) = (pool(1), Counter::default());
    pool.install(|| (0..10_000).for_each(|_| ts::spawn(ran.bumper())));
    pool.install(|| while ts::yield_local() == Some(Yield::Executed) {});
    assert_eq!(ran.get(), 10_000);
}

#[test]
fn a_local_yield_takes_what_the_worker_left_behind_and_nothing_from_outside() {
    let _watchdog = watchdog();
    let (pool, log) = (pool(1), Log::default());
    let spawn_with =
        |priority, event| ts::with_priority(priority, || pool.spawn(log.writer(event)));
    pool.install(|| {
        URGENT(&mut || spawn_with(Priority::Normal, 2));
        from_outside(|| spawn_with(Priority::Low, 3));
        spawn_with(Priority::Low, 1);
        let drain = || while ts::yield_local() == Some(Yield::Executed) {};
        ts::join(drain, log.writer(0));
        assert_eq!(log.events(), [0, 1, 2]);
    });
}

#[test]
fn jobs_that_start_oldest_first_do_so_when_each_is_spawned_in_isolation() {
    let _watchdog = watchdog();
    for policy in POLICIES {
        let (pool, log) = (builder(1).policy(policy).build().unwrap(), Log::default());
        pool.scope_fifo(|scope| {
            for write in (0..5).map(|event| log.writer(event)) {
                ts::isolate(|| scope.spawn_fifo(move |_| write()));
            }
        });
        pool.install(|| {
            (5..10).for_each(|event| ts::isolate(|| ts::spawn_fifo(log.writer(event))))
        });
        log.wait_for(10);
        let compute = |event| _ = ts::isolate(|| ts::spawn_compute(log.writer(event)));
        pool.install(|| (10..15).for_each(compute));
        assert_eq!(log.wait_for(15), Vec::from_iter(0..15), "{policy:?}");
    }
}

#[test]
fn a_job_that_queues_itself_again_in_isolation_lets_an_older_one_through() {
    fn until(done: Flag) {
        if !done.is_raised() {
            ts::isolate(|| ts::spawn_fifo(|| until(done)));
        }
    }
    let _watchdog = watchdog();
    let (pool, done) = (pool(1), Flag::default());
    pool.install(|| (ts::spawn_fifo(done.raiser()), until(done.clone())));
    pool.shutdown();
    assert!(done.is_raised());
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
fn a_batch_may_have_scopes_in_between() {
    let _watchdog = watchdog();
    let (pool, log) = (pool(1), Log::default());
    let batch = |log: Log, first| {
        for event in first..first + 20 {
            ts::spawn_compute(log.writer(event));
            ts::scope(|scope| scope.spawn(|_| ()));
        }
    };
    let for_future = log.clone();
    pool.spawn_future(async move { batch(for_future, 0) });
    log.wait_for(20);
    pool.install(|| batch(log.clone(), 20));
    assert_eq!(log.wait_for(40), Vec::from_iter(0..40));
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
