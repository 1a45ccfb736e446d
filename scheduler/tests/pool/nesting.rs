//! Waits across pools, and how deep they nest.

use crate::{Counter, builder, caught, default_pool, from_outside, pool, throw};
use std::cell::Cell;
use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use testkit::watchdog;
use ts_scheduler::{self as ts, ThreadPool};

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
    assert_eq!(bounce(&pool(1), &pool(1), 10_000), 10_000);
}

#[test]
fn tens_of_thousands_of_jobs_that_wait_on_another_pool_fit_the_stack() {
    const JOBS: usize = 30_000;
    let _watchdog = watchdog();
    for way in ["scope", "spawn", "outside", "other pool", "block_on"] {
        let (pool, slow, third) = (pool(2), Arc::new(pool(1)), pool(1));
        let (started, done) = (Counter::default(), Counter::default());
        let job = || {
            let (slow, started, done) = (Arc::clone(&slow), started.clone(), done.clone());
            move || {
                started.bump();
                // No job can end before all are on the two stacks.
                let answer = move || started.wait_for(JOBS);
                match way {
                    "block_on" => ts::block_on(slow.spawn_compute(answer)).unwrap(),
                    _ => slow.install(answer),
                }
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
    }
}

#[inline(never)]
fn with_frame<const BYTES: usize>(body: impl FnOnce()) {
    let mut frame = [0u8; BYTES];
    black_box(&mut frame);
    body();
    black_box(&mut frame);
}

#[test]
fn a_nested_job_has_most_of_a_stack_to_itself() {
    let _watchdog = watchdog();
    let (other, started) = (pool(1), Counter::default());
    let job = || {
        started.bump();
        other.install(|| started.wait_for(50));
    };
    let pool = builder(1).stack_size(4 << 20).build().unwrap();
    pool.scope(|scope| (0..50).for_each(|_| scope.spawn(|_| with_frame::<{ 3 << 20 }>(job))));
    assert_eq!(started.get(), 50);
}

#[cfg(any(target_os = "linux", target_os = "macos", windows))]
#[test]
fn nesting_goes_by_the_stack_that_a_spawn_handler_really_gave() {
    let _watchdog = watchdog();
    let small = |worker: ts::ThreadBuilder| {
        let thread = std::thread::Builder::new().stack_size(128 << 10);
        thread.spawn(|| worker.run()).map(drop)
    };
    let (pool, depth) = (
        builder(1).spawn_handler(small).build().unwrap(),
        Depth::default(),
    );
    let job = || with_frame::<4096>(|| _ = depth.around(ts::yield_now));
    pool.scope(|scope| (0..1000).for_each(|_| scope.spawn(|_| job())));
    assert_eq!(depth.deepest(), 1000);
}

#[test]
fn a_flood_of_computations_from_standby_threads_fits_the_stack() {
    const FUTURES: usize = 1000;
    let _watchdog = watchdog();
    let (pool, other, started) = (default_pool(2), Arc::new(pool(1)), Counter::default());
    let request = |n| {
        let (other, started) = (Arc::clone(&other), started.clone());
        started.wait_for(n);
        let compute = move || {
            started.bump();
            with_frame::<{ 16 << 10 }>(|| other.install(|| started.wait_for(FUTURES)));
        };
        pool.spawn_future(async { ts::spawn_compute(compute).await.unwrap() })
    };
    for handle in Vec::from_iter((0..FUTURES).map(request)) {
        ts::block_on(handle).unwrap();
    }
    assert!(pool.stats().standby_polls > 0);
}

#[test]
fn a_deep_waiter_runs_what_a_plain_thread_needs() {
    let _watchdog = watchdog();
    for jobs in [100, 1000] {
        let (first, second, sum) = (default_pool(2), default_pool(2), AtomicUsize::new(0));
        let job = || {
            let (a, b) = second.install(|| from_outside(|| first.join(|| 1, || 2)));
            sum.fetch_add(a + b, SeqCst);
        };
        first.scope(|scope| (0..jobs).for_each(|_| scope.spawn(|_| job())));
        assert_eq!(sum.into_inner(), 3 * jobs);
    }
}

#[test]
fn a_panic_on_a_segment_arrives_as_any_other() {
    let _watchdog = watchdog();
    let job = || {
        with_frame::<{ 64 << 10 }>(|| {
            ts::yield_now();
            throw(7u8)
        })
    };
    let flood = || pool(1).scope(|scope| (0..200).for_each(|_| scope.spawn(|_| job())));
    assert_eq!(caught(flood).downcast_ref(), Some(&7u8));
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
    assert_eq!(depth.deepest(), 30_000);
}

/// Whether the calling frame is in the upper part of the stack of 2 MiB whose top is near `top`. A segment
/// may be mapped right below that stack, and so begin a little less than 2 MiB from `top`.
fn is_on_stack(top: usize) -> bool {
    top.wrapping_sub(stack_address()) < 3 << 19
}

#[inline(never)]
fn stack_address() -> usize {
    let local = 0u8;
    std::ptr::from_ref(black_box(&local)).addr()
}

#[test]
fn without_segments_every_job_stays_on_its_threads_stack() {
    let stays = |builder: ts::ThreadPoolBuilder| {
        let mut stays = false;
        builder.stack_size(2 << 20).build().unwrap().install(|| {
            let top = stack_address();
            let job = |_: &ts::Scope<'_>| stays = is_on_stack(top);
            with_frame::<{ 1 << 19 }>(|| ts::scope(|scope| scope.spawn(job)));
        });
        stays
    };
    // In a process with other tests, a thread may be given the larger stack of one that has exited.
    for variable in ["0", ""] {
        let child = testkit::run_in_child(&[("TS_STACK_SEGMENTS", variable)], || {
            let is_off = std::env::var("TS_STACK_SEGMENTS").unwrap() == "0";
            assert_eq!(stays(builder(1)), is_off);
            assert!(stays(builder(1).stack_segments(false)));
            assert!(!stays(builder(1).stack_segments(true)));
        });
        assert!(child.status.success(), "{child:?}");
    }
}

#[test]
fn stacker_knows_how_much_room_a_nested_job_has() {
    fn recurse(levels: u32, bottom: &(dyn Fn() + Sync)) {
        stacker::maybe_grow(64 << 10, 1 << 20, || {
            with_frame::<1024>(|| {
                levels
                    .checked_sub(1)
                    .map_or_else(bottom, |n| recurse(n, bottom))
            });
        });
    }
    let _watchdog = watchdog();
    let (pool, done) = (
        builder(2).stack_size(2 << 20).build().unwrap(),
        Counter::default(),
    );
    let item = || {
        let room = stacker::remaining_stack().unwrap();
        assert!((7 << 18..12 << 20).contains(&room), "{room}");
        recurse(20_000, &|| done.bump());
    };
    let forks = || ts::scope(|scope| (0..8).for_each(|_| scope.spawn(|_| item())));
    pool.install(|| recurse(1000, &forks));
    assert_eq!(done.get(), 8);
}
