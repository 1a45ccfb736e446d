//! Rayon, the crates built on it and the scheduler's own API share their workers.

use image::{GrayImage, Luma};
use rayon::prelude::*;
use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Barrier, Mutex, OnceLock};
use std::thread::{self, ThreadId};
use testkit::{in_own_process, watchdog};
use ts_scheduler::{ThreadPool, ThreadPoolBuilder, block_on};

const WORKERS: usize = 3;

fn pool(workers: usize) -> ThreadPool {
    ThreadPoolBuilder::new()
        .num_threads(workers)
        .build()
        .unwrap()
}

fn this_thread() -> ThreadId {
    thread::current().id()
}

fn workers_of(pool: &ThreadPool) -> HashSet<ThreadId> {
    HashSet::from_iter(pool.broadcast(|_| this_thread()))
}

/// Runs a parallel iterator that cannot end until [`WORKERS`] threads are in it.
fn threads_of_a_par_iter() -> HashSet<ThreadId> {
    let all_in = Barrier::new(WORKERS);
    let meet = |_| {
        all_in.wait();
        this_thread()
    };
    (0..WORKERS)
        .into_par_iter()
        .with_max_len(1)
        .map(meet)
        .collect()
}

#[test]
fn there_is_one_global_pool() {
    in_own_process(|| {
        // Without standby threads, only workers poll futures.
        let builder = ThreadPoolBuilder::new()
            .num_threads(WORKERS)
            .standby_threads(0);
        builder.build_global().unwrap();
        assert!(rayon::ThreadPoolBuilder::new().build_global().is_err());

        let workers = threads_of_a_par_iter();
        let (left, right) = ts_scheduler::join(this_thread, this_thread);
        let polled = block_on(ts_scheduler::spawn_future(async { this_thread() })).unwrap();
        assert!(workers.is_superset(&[left, right, polled].into()));
    });
}

#[test]
fn a_par_iter_runs_on_the_pool_around_it() {
    let _watchdog = watchdog();
    let pool = pool(WORKERS);
    let workers = workers_of(&pool);
    assert_eq!(pool.install(threads_of_a_par_iter), workers);
    assert_eq!(
        block_on(pool.spawn_compute(threads_of_a_par_iter)).unwrap(),
        workers
    );
    assert_eq!(
        block_on(pool.spawn_future(async { threads_of_a_par_iter() })).unwrap(),
        workers
    );
    assert_eq!(pool.block_on(async { threads_of_a_par_iter() }), workers);
}

#[test]
fn a_future_runs_on_the_rayon_pool_around_it() {
    let _watchdog = watchdog();
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(WORKERS)
        .build()
        .unwrap();
    let future = pool.install(|| ts_scheduler::spawn_future(async { threads_of_a_par_iter() }));
    assert_eq!(
        block_on(future).unwrap(),
        HashSet::from_iter(pool.broadcast(|_| this_thread()))
    );
}

#[test]
fn another_crates_rayon_feature_runs_there_too() {
    let _watchdog = watchdog();
    let pool = pool(WORKERS);
    let is_on_pool = |_, _| Luma([pool.current_thread_index().is_some().into()]);
    let picture = pool.install(|| GrayImage::from_par_fn(64, 64, is_on_pool));
    assert_eq!(picture, GrayImage::from_pixel(64, 64, Luma([1])));
}

#[test]
fn indices_and_the_number_of_threads_are_exact() {
    let _watchdog = watchdog();
    assert_eq!(rayon::current_thread_index(), None);
    let pool = pool(WORKERS);
    let by_index = pool.broadcast(|_| this_thread());
    let all_in = Barrier::new(WORKERS);
    pool.install(|| {
        (0..WORKERS).into_par_iter().with_max_len(1).for_each(|_| {
            all_in.wait();
            assert_eq!(rayon::current_num_threads(), WORKERS);
            assert_eq!(
                by_index[rayon::current_thread_index().unwrap()],
                this_thread()
            );
        });
    });
}

#[test]
fn migrated_is_true_exactly_on_another_thread() {
    fn fork(depth: u32) {
        let caller = this_thread();
        let side = |context: rayon::FnContext| {
            assert_eq!(context.migrated(), this_thread() != caller);
            if depth > 0 {
                fork(depth - 1);
            }
        };
        rayon::join_context(side, side);
    }

    let _watchdog = watchdog();
    fork(12);
    pool(1).install(|| fork(4));

    let both_in = Barrier::new(2);
    let meet = |context: rayon::FnContext| {
        both_in.wait();
        context.migrated()
    };
    assert_eq!(
        pool(2).install(|| rayon::join_context(meet, meet)),
        (false, true)
    );
}

/// A worker holds a lock around a parallel iterator and looks for work in there, while the only
/// other worker is busy and a job that wants the lock is queued. Returns whether the holder started
/// that job, which would deadlock on `lock()`.
fn holder_reenters(around: fn(&(dyn Fn() + Sync))) -> bool {
    let lock = Mutex::new(());
    let (holder, reentered) = (OnceLock::new(), AtomicBool::new(false));
    // Both workers, and the test's thread.
    let (all_in, queued, looked) = (Barrier::new(3), Barrier::new(3), Barrier::new(2));
    let on_holder = || holder.get() == Some(&this_thread());
    let item = |_| {
        all_in.wait();
        queued.wait();
        while on_holder() && rayon::yield_now() == Some(rayon::Yield::Executed) {}
        looked.wait();
    };
    pool(2).in_place_scope(|scope| {
        scope.spawn(|_| {
            let _held = lock.lock().unwrap();
            holder.set(this_thread()).unwrap();
            around(&|| (0..2).into_par_iter().for_each(item));
        });
        all_in.wait();
        scope.spawn(|_| reentered.store(on_holder() && lock.try_lock().is_err(), SeqCst));
        queued.wait();
    });
    reentered.into_inner()
}

#[test]
fn isolate_keeps_other_jobs_off_a_thread_that_holds_a_lock() {
    let _watchdog = watchdog();
    assert!(holder_reenters(|par_iter| par_iter()));
    assert!(!holder_reenters(|par_iter| ts_scheduler::isolate(par_iter)));
}

#[test]
fn nested_par_iters_under_a_mutex_finish_when_isolated() {
    let _watchdog = watchdog();
    let total = Mutex::new(0);
    pool(4).install(|| {
        (0..200).into_par_iter().with_max_len(1).for_each(|_| {
            let mut total = total.lock().unwrap();
            *total +=
                ts_scheduler::isolate(|| (1..101_u32).into_par_iter().with_max_len(1).sum::<u32>());
        });
    });
    assert_eq!(total.into_inner().unwrap(), 200 * 5050);
}

#[test]
fn rayon_has_the_schedulers_types() {
    assert_eq!(rayon::Yield::Idle, ts_scheduler::Yield::Idle);
}
