//! Waits across pools, and the bound on how deep they nest.

use crate::{Counter, Flag, builder, join_stolen, pool};
use futures::channel::oneshot;
use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, mpsc};
use testkit::{wait_until, watchdog};
use ts_scheduler::{self as ts, ThreadPool};

const BOUND: usize = 32;

/// Finds the most calls of `around` that were on one stack at a time.
#[derive(Default)]
struct Depth(AtomicUsize);

impl Depth {
    fn around<R>(&self, body: impl FnOnce() -> R) -> R {
        thread_local!(static DEPTH: Cell<usize> = const { Cell::new(0) });
        DEPTH.set(DEPTH.get() + 1);
        self.0.fetch_max(DEPTH.get(), SeqCst);
        (body(), DEPTH.set(DEPTH.get() - 1)).0
    }

    fn deepest(&self) -> usize {
        self.0.load(SeqCst)
    }
}

#[test]
fn pools_of_one_thread_can_call_each_other() {
    fn bounce(here: &ThreadPool, there: &ThreadPool, times: u32) -> u32 {
        if times == 0 {
            0
        } else {
            there.install(|| bounce(there, here, times - 1)) + 1
        }
    }
    let _watchdog = watchdog();
    let big = || builder(1).stack_size(64 << 20).build().unwrap();
    assert_eq!(bounce(&big(), &big(), 300), 300);
}

#[test]
fn tens_of_thousands_of_jobs_that_wait_on_another_pool_fit_the_stack() {
    const JOBS: usize = 30_000;
    let _watchdog = watchdog();
    for way in ["scope", "spawn", "outside", "other pool", "block_on"] {
        let (pool, slow, third) = (pool(2), Arc::new(pool(1)), pool(1));
        let (depth, done) = (Arc::new(Depth::default()), Counter::default());
        let job = || {
            let (slow, depth, done) = (Arc::clone(&slow), Arc::clone(&depth), done.clone());
            move || {
                let answer = || wait_until(|| depth.deepest() >= BOUND);
                depth.around(|| match way {
                    "block_on" => {
                        let depth = Arc::clone(&depth);
                        let answer = move || wait_until(|| depth.deepest() >= BOUND);
                        ts::block_on(slow.spawn_compute(answer)).unwrap();
                    }
                    _ => slow.install(answer),
                });
                done.bump();
            }
        };
        let spawn_all = || (0..JOBS).for_each(|_| pool.spawn(job()));
        match way {
            "scope" => pool.scope(|scope| (0..JOBS).for_each(|_| scope.spawn(|_| job()()))),
            "spawn" => pool.install(spawn_all),
            "other pool" => third.install(spawn_all),
            _ => spawn_all(),
        }
        done.wait_for(JOBS);
        assert!(depth.deepest() <= BOUND + 8, "{way}: {}", depth.deepest());
    }
}

/// Runs `body` on a worker of `pool` that has nested as many jobs as it may.
fn at_the_bound(pool: &ThreadPool, body: impl FnOnce() + Send) {
    fn descend(
        levels: usize,
        partner: &ThreadPool,
        pool: &ThreadPool,
        body: Box<dyn FnOnce() + Send + '_>,
    ) {
        match levels {
            0 => body(),
            _ => partner.install(|| pool.install(|| descend(levels - 1, partner, pool, body))),
        }
    }
    // Every worker may take a share of the levels.
    let levels = (BOUND + 1) * pool.current_num_threads();
    descend(
        levels,
        &builder(1).stack_size(64 << 20).build().unwrap(),
        pool,
        Box::new(body),
    );
}

#[test]
fn at_the_bound_unrelated_work_waits_and_needed_work_runs() {
    let _watchdog = watchdog();
    let (pool, other, unrelated) = (pool(1), pool(2), Flag::default());
    let (needed, parks) = (Counter::default(), || pool.stats().total.parks);
    at_the_bound(&pool, || {
        std::thread::scope(|threads| _ = threads.spawn(|| pool.spawn(unrelated.raiser())));
        let before = parks();
        other.install(|| {
            wait_until(|| parks() > before);
            join_stolen(
                || pool.install(needed.bumper()),
                || pool.install(needed.bumper()),
            );
            pool.broadcast(|_| needed.bump());
            pool.in_place_scope(|scope| scope.spawn(|scope| scope.spawn(|_| needed.bump())));
            pool.spawn(needed.bumper());
            needed.wait_for(5);
        });
        ts::scope(|scope| other.install(|| scope.spawn(|_| needed.bump())));
        ts::block_on(ts::spawn_future(async { ts::spawn_compute(|| ()).await }))
            .unwrap()
            .unwrap();
        let (sender, receiver) = oneshot::channel();
        ts::join(
            || ts::block_on(receiver).unwrap(),
            || sender.send(()).unwrap(),
        );
        assert!(!unrelated.is_raised());
    });
    unrelated.wait();
    assert_eq!(needed.get(), 6);
}

#[test]
fn at_the_bound_a_waiter_still_helps_its_thief() {
    let _watchdog = watchdog();
    let (sender, received) = mpsc::channel();
    at_the_bound(&pool(2), || {
        let ran = Flag::default();
        join_stolen(
            || (),
            || {
                (
                    join_stolen(|| (), || ()),
                    ts::spawn(ran.raiser()),
                    ran.wait(),
                )
            },
        );
        sender.send(()).unwrap();
    });
    assert_eq!(received.try_recv(), Ok(()));
}

#[test]
fn at_the_bound_for_futures_a_standby_threads_join_is_still_run() {
    fn nest(levels: usize) {
        let inner = ts::spawn_future(async move {
            match levels {
                0 => assert_eq!(crate::fib(10), 55),
                _ => nest(levels - 1),
            }
        });
        ts::block_on(inner).unwrap();
    }
    let _watchdog = watchdog();
    let pool = builder(1).standby_threads(100).build().unwrap();
    pool.install(|| nest(2 * BOUND + 4));
    assert!(pool.stats().standby_polls > 0);
}

#[test]
fn two_flooded_pools_that_call_each_other_finish() {
    let _watchdog = watchdog();
    let (pools, done) = ([pool(1), pool(1)], Counter::default());
    let flood = |here: &ThreadPool, there: &ThreadPool| {
        here.scope(|scope| {
            (0..10_000)
                .for_each(|_| scope.spawn(|_| there.install(|| here.install(|| done.bump()))));
        });
    };
    std::thread::scope(|threads| {
        threads.spawn(|| flood(&pools[0], &pools[1]));
        flood(&pools[1], &pools[0]);
    });
    assert_eq!(done.get(), 20_000);
}

#[test]
fn jobs_that_yield_fit_the_stack() {
    let _watchdog = watchdog();
    let depth = Depth::default();
    pool(1)
        .scope(|scope| (0..30_000).for_each(|_| scope.spawn(|_| _ = depth.around(ts::yield_now))));
    assert!(
        (2..=3 * BOUND).contains(&depth.deepest()),
        "{}",
        depth.deepest()
    );
}
