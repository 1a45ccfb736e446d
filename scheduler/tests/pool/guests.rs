//! An isolated call needs nobody else.

use crate::{Counter, Flag, caught, default_pool, fib, pool, throw};
use std::sync::{Arc, Barrier, Mutex};
use testkit::watchdog;
use ts_scheduler::{self as ts, ThreadPool, Yield, block_on, isolate};

/// Runs `body` while every worker of `pool` is blocked on a lock that this thread holds.
fn with_workers_blocked<R>(pool: &ThreadPool, body: impl FnOnce() -> R) -> R {
    let (lock, blocked) = (Arc::new(Mutex::new(())), Counter::default());
    let (_held, for_workers, count) = (lock.lock().unwrap(), Arc::clone(&lock), blocked.bumper());
    pool.spawn_broadcast(move |_| {
        count();
        drop(for_workers.lock());
    });
    blocked.wait_for(pool.current_num_threads());
    body()
}

/// Every way to fork and wait. Returns the index of the thread that ran the last.
fn fork_in_every_way(pool: &ThreadPool) -> Option<usize> {
    let ran = Counter::default();
    assert_eq!(pool.install(|| fib(15)), 610);
    pool.scope(|scope| (0..100).for_each(|_| scope.spawn(|s| s.spawn(|_| ran.bump()))));
    pool.in_place_scope_fifo(|scope| scope.spawn_fifo(|_| ran.bump()));
    pool.install(|| isolate(|| ts::join(ran.bumper(), || isolate(ran.bumper()))));
    block_on(pool.spawn_compute(ran.bumper())).unwrap();
    let both = caught(|| {
        pool.join(
            || throw(1u8),
            || {
                ran.bump();
                throw(2u8)
            },
        )
    });
    assert_eq!((ran.get(), both.downcast_ref()), (105, Some(&1u8)));
    assert_eq!(
        pool.install(ts::current_num_threads),
        pool.current_num_threads()
    );
    pool.install(ts::current_thread_index)
}

#[test]
fn the_holder_of_a_lock_forks_while_every_worker_waits_for_it() {
    let _watchdog = watchdog();
    let pool = Arc::new(default_pool(2));
    let under_lock = |pool: &ThreadPool| {
        let index = with_workers_blocked(pool, || isolate(|| fork_in_every_way(pool)));
        assert_eq!(index, None);
    };
    under_lock(&pool);
    // On a worker of another pool, and on its standby thread.
    default_pool(3).install(|| under_lock(&pool));
    let (other, inner) = (default_pool(1), Arc::clone(&pool));
    let on_standby =
        other.spawn_compute(move || block_on(ts::spawn_future(async move { under_lock(&inner) })));
    block_on(on_standby).unwrap().unwrap();
    // On one of the pool's own standby threads.
    let inner = Arc::clone(&pool);
    let own = async move { isolate(|| (fib(10), fork_in_every_way(&inner))) };
    let own = with_workers_blocked(&pool, || block_on(pool.spawn_future(own)));
    assert_eq!(own.unwrap(), (55, None));
}

#[test]
fn a_loop_of_isolated_calls_does_not_wait_a_grace_each() {
    let _watchdog = watchdog();
    let pool = default_pool(2);
    let sum: u64 = with_workers_blocked(&pool, || {
        (0..3000).map(|_| isolate(|| pool.install(|| fib(3)))).sum()
    });
    assert_eq!(sum, 6000);
}

#[test]
fn a_worker_that_is_free_does_the_work() {
    let _watchdog = watchdog();
    let pool = default_pool(2);
    assert!((0..20).all(|_| isolate(|| fork_in_every_way(&pool)).is_some()));
}

#[test]
fn a_worker_that_comes_free_helps_the_guest() {
    let _watchdog = watchdog();
    let (pool, started, release, helped) =
        (pool(1), Flag::default(), Flag::default(), Flag::default());
    let (start, wait) = (started.raiser(), release.waiter());
    pool.spawn(move || (start(), wait()).1);
    started.wait();
    let place = |context: ts::FnContext| (ts::current_thread_index(), context.migrated());
    let first = |context| (release.raise(), helped.wait(), place(context)).2;
    let second = |context| (helped.raise(), place(context)).1;
    let places = isolate(|| pool.install(|| ts::join_context(first, second)));
    assert_eq!(places, ((None, false), (Some(0), true)));
}

#[test]
fn two_pools_may_install_into_each_other_inside_isolate() {
    let _watchdog = watchdog();
    let (pools, all, done) = (
        [default_pool(2), default_pool(2)],
        Barrier::new(4),
        Counter::default(),
    );
    let call = |here: &ThreadPool, there: &ThreadPool| {
        isolate(|| there.install(|| here.install(|| ts::join(done.bumper(), || ()))));
    };
    let flood = |here: &ThreadPool, there: &ThreadPool| {
        here.broadcast(|_| isolate(|| (all.wait(), call(here, there))));
        here.scope(|scope| (0..500).for_each(|_| scope.spawn(|_| call(here, there))));
    };
    std::thread::scope(|threads| {
        threads.spawn(|| flood(&pools[0], &pools[1]));
        flood(&pools[1], &pools[0]);
    });
    assert_eq!(done.get(), 1004);
}

#[test]
fn a_guest_reports_to_the_pools_panic_handler_and_may_shut_the_pool_down() {
    let _watchdog = watchdog();
    let (handled, (sender, ended)) = (Flag::default(), futures::channel::oneshot::channel());
    let raise = handled.raiser();
    let pool = crate::builder(1).panic_handler(move |_| raise());
    let (pool, (give, take)) = (
        pool.build().unwrap(),
        std::sync::mpsc::channel::<ThreadPool>(),
    );
    let (started, release) = (Flag::default(), Flag::default());
    let (start, wait) = (started.raiser(), release.waiter());
    pool.spawn(move || (start(), wait()).1);
    started.wait();
    isolate(|| {
        pool.spawn(move || (take.recv().unwrap().shutdown(), sender.send(()).unwrap()).1);
        pool.spawn(|| throw(()));
        give.send(pool).unwrap();
        block_on(ended).unwrap();
    });
    assert!(handled.is_raised());
    release.raise();
}

#[test]
fn broadcasts_and_spawned_futures_that_fork_can_be_awaited_outside_isolate() {
    let _watchdog = watchdog();
    let (pool, all) = (default_pool(2), Barrier::new(2));
    let results = pool.broadcast(|_| {
        let future = isolate(|| (all.wait(), ts::spawn_future(async { fib(10) })).1);
        (block_on(future).unwrap(), ts::broadcast(|_| ()).len())
    });
    assert_eq!(results, [(55, 2); 2]);
}

#[test]
fn a_worker_that_turns_to_other_work_leaves_the_regions_jobs_within_reach() {
    let _watchdog = watchdog();
    let (pool, lock) = (pool(1), Arc::new(Mutex::new(())));
    let (held, wanted, ran) = (lock.lock().unwrap(), Arc::clone(&lock), Counter::default());
    let first = |scope: &ts::Scope<'_>| {
        let bump = ran.bumper();
        scope.spawn(move |_| bump());
        ts::spawn(ran.bumper());
        // The worker polls this next.
        ts::spawn_future(async move { drop(wanted.lock()) });
    };
    isolate(|| pool.in_place_scope(|scope| scope.spawn(first)));
    drop(held);
    ran.wait_for(2);
}

#[test]
fn a_guest_may_yield_until_its_helper_has_run() {
    let _watchdog = watchdog();
    let (pool, other) = (default_pool(1), default_pool(1));
    let yield_to_helper = || {
        let ran = Flag::default();
        ts::spawn(ran.raiser());
        let yields = [ts::yield_local(), ts::yield_now(), pool.yield_now()];
        (ran.is_raised(), yields.map(Option::unwrap))
    };
    let as_guest = || isolate(|| pool.install(yield_to_helper));
    let expected = (true, [Yield::Executed, Yield::Idle, Yield::Idle]);
    with_workers_blocked(&pool, || {
        assert_eq!([as_guest(), other.install(as_guest)], [expected; 2]);
        assert_eq!(isolate(|| pool.yield_now()), None);
    });
}

#[test]
fn a_guest_runs_what_it_has_spawned_into_an_enclosing_scope() {
    let _watchdog = watchdog();
    let (pool, (sender, receiver)) = (default_pool(1), futures::channel::oneshot::channel());
    let in_scope = |scope: &ts::Scope<'_>| {
        let spawn_and_wait = || (scope.spawn(|_| sender.send(1).unwrap()), block_on(receiver)).1;
        with_workers_blocked(&pool, || isolate(spawn_and_wait))
    };
    assert_eq!(pool.in_place_scope(in_scope), Ok(1));
}

#[test]
fn a_guest_keeps_the_order_of_each_fifo_scope() {
    let _watchdog = watchdog();
    let (pool, log) = (default_pool(1), &crate::Log::default());
    let three = |first: usize, job: &(dyn Fn(usize) + Sync)| {
        ts::scope_fifo(|scope| (first..first + 3).for_each(|n| scope.spawn_fifo(move |_| job(n))));
    };
    let nested = || three(0, &|outer| three(3 * outer, &|event| log.writer(event)()));
    with_workers_blocked(&pool, || isolate(|| pool.install(nested)));
    assert_eq!(log.events(), Vec::from_iter(0..9));
}

/// Runs `job` as a guest, on a thread with 256 KiB of stack, in a pool whose workers have 16 MiB.
fn as_guest_with_a_small_stack<R: Send>(job: impl FnOnce() -> R + Send) -> R {
    // The pool is not told the size.
    let large = || std::thread::Builder::new().stack_size(16 << 20);
    let spawn = |worker: ts::ThreadBuilder| large().spawn(|| worker.run()).map(drop);
    let pool = crate::builder(1).spawn_handler(spawn).build().unwrap();
    let call = || with_workers_blocked(&pool, || isolate(|| pool.install(job)));
    let thread = std::thread::Builder::new().stack_size(256 << 10);
    std::thread::scope(|threads| thread.spawn_scoped(threads, call).unwrap().join().unwrap())
}

#[test]
fn a_guest_has_as_much_stack_as_a_worker() {
    fn recurse(levels: u32) -> u32 {
        let frame = std::hint::black_box([1u8; 1024]);
        let below = levels.checked_sub(1).map_or(0, recurse);
        below + u32::from(std::hint::black_box(&frame)[0])
    }
    let _watchdog = watchdog();
    assert_eq!(as_guest_with_a_small_stack(|| recurse(3_999)), 4_000);
}

#[test]
fn a_guests_forks_nest_without_limit() {
    fn joins(levels: u32) -> u32 {
        let deeper = |fewer| ts::join(|| joins(fewer), || ()).0 + 1;
        levels.checked_sub(1).map_or(0, deeper)
    }
    fn scopes(levels: u32) -> u32 {
        let deeper = |fewer| ts::scope(|_| scopes(fewer)) + 1;
        levels.checked_sub(1).map_or(0, deeper)
    }
    let _watchdog = watchdog();
    let both = || (joins(50_000), scopes(50_000));
    assert_eq!(as_guest_with_a_small_stack(both), (50_000, 50_000));
}

#[test]
fn a_pool_that_works_through_a_long_queue_gets_no_guests() {
    const CALLERS: usize = 100;
    let _watchdog = watchdog();
    let (pool, starts, guests) = (pool(1), Mutex::new(Vec::new()), Counter::default());
    // A stall first, after which guests wait only briefly until a worker comes.
    with_workers_blocked(&pool, || isolate(|| pool.install(|| ())));
    let call = || {
        match ts::current_thread_index() {
            Some(_) => starts.lock().unwrap().push(std::time::Instant::now()),
            None => guests.bump(),
        }
        // Together these take several graces.
        std::thread::sleep(std::time::Duration::from_millis(4));
    };
    ts::CancelToken::new().run(|| pool.install(call)).unwrap();
    std::thread::scope(|threads| {
        (0..CALLERS).for_each(|_| _ = threads.spawn(|| isolate(|| pool.install(call))));
    });
    let mut starts = starts.into_inner().unwrap();
    starts.push(std::time::Instant::now());
    let has_stalled = starts
        .windows(2)
        .any(|pair| (pair[1] - pair[0]).as_millis() >= 100);
    assert!(guests.get() == 0 || has_stalled, "{guests:?}");
}
