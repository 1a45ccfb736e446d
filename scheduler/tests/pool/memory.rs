//! What is allocated, and that it comes back.

use crate::{Counter, Flag, builder, fib, pool};
use futures::channel::oneshot;
use std::future::pending;
use std::sync::LazyLock;
use testkit::{CountingAllocator as Heap, in_own_process, wait_until, watchdog};
use ts_scheduler::{self as ts, CancelToken, ThreadPool, block_on};

#[test]
fn only_the_first_join_in_a_workers_polls_allocates() {
    let _watchdog = testkit::watchdog();
    let allocations = async {
        fib(15);
        let before = Heap::allocations_on_this_thread();
        fib(15);
        Heap::allocations_on_this_thread() - before
    };
    assert_eq!(
        ts::block_on(crate::pool(1).spawn_future(allocations)).unwrap(),
        0
    );
}

#[test]
fn a_join_that_is_not_stolen_allocates_nothing() {
    let _watchdog = watchdog();
    pool(1).install(|| {
        let before = Heap::allocations_on_this_thread();
        assert_eq!(fib(22), 17_711);
        assert_eq!(Heap::allocations_on_this_thread(), before);
    });
}

/// Fills every kind of queue with `jobs` jobs, and empties it again.
fn load(pool: &ThreadPool, jobs: usize) {
    let ran = Counter::default();
    let all_queued = Flag::default();
    let wait = all_queued.waiter();
    pool.spawn(wait);
    let mut senders = Vec::new();
    let mut submit = || {
        for _ in 0..jobs {
            let ((sender, receiver), bump) = (oneshot::channel::<()>(), ran.bumper());
            senders.push(sender);
            pool.spawn_future(async move {
                ts::task::yield_now().await;
                bump();
                receiver.await.unwrap_err();
                bump();
            });
            pool.spawn_fifo(ran.bumper());
        }
    };
    submit();
    pool.scope(|scope| {
        submit();
        (0..jobs).for_each(|_| scope.spawn(|_| ran.bump()));
    });
    all_queued.raise();
    ran.wait_for(5 * jobs);
    drop(senders);
    ran.wait_for(7 * jobs);
}

#[test]
fn memory_is_flat_under_load_and_comes_back_after_a_burst() {
    const SLACK: usize = 512 << 10;
    in_own_process(|| {
        let pool = pool(2);
        load(&pool, 100);
        let settled = Heap::live_bytes();
        (0..1000).for_each(|_| load(&pool, 100));
        wait_until(|| Heap::live_bytes() < settled + SLACK);
        load(&pool, 100_000);
        wait_until(|| Heap::live_bytes() < settled + SLACK);
    });
}

#[test]
fn memory_comes_back_after_each_burst_in_nested_regions() {
    /// The queued half of each join keeps its lane, so the burst goes into one further up.
    fn burst(depth: u32, jobs: usize) {
        match depth.checked_sub(1) {
            Some(fewer) => _ = ts::join(|| ts::isolate(|| burst(fewer, jobs)), || ()),
            None => ts::scope(|scope| (0..jobs).for_each(|_| scope.spawn(|_| ()))),
        }
    }
    in_own_process(|| {
        let pool = pool(1);
        pool.install(|| burst(3, 100));
        let settled = Heap::live_bytes();
        for depth in [3, 1, 3] {
            pool.install(|| burst(depth, 200_000));
            wait_until(|| Heap::live_bytes() < settled + (512 << 10));
        }
    });
}

#[test]
fn a_million_pending_futures_take_no_more_memory_than_on_tokio() {
    const FUTURES: usize = 1_000_000;
    fn compare<const PADDING: usize>(futures: usize) {
        let polled = Counter::default();
        let waiting = || {
            let (polled, padding) = (polled.clone(), [0u8; PADDING]);
            async move {
                polled.bump();
                pending::<()>().await;
                drop((polled, padding));
            }
        };
        let spawn_all = |spawn: &dyn Fn()| {
            let (before, target) = (Heap::live_bytes(), polled.get() + futures);
            (0..futures).for_each(|_| spawn());
            polled.wait_for(target);
            move || Heap::live_bytes() - before
        };
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(2)
            .build()
            .unwrap();
        let on_tokio = spawn_all(&|| drop(runtime.spawn(waiting())))();
        drop(runtime);
        let pool = pool(2);
        let ours = spawn_all(&|| drop(pool.spawn_future(waiting())));
        // The queue that they came through shrinks once a worker sleeps.
        wait_until(|| ours() <= on_tokio);
        pool.shutdown();
    }
    in_own_process(|| {
        compare::<0>(FUTURES);
        compare::<128>(FUTURES / 10);
    });
}

#[test]
fn a_thousand_cycles_of_build_and_shutdown_leak_nothing() {
    in_own_process(|| {
        let cycle = |_| {
            let name = |index| format!("ts-{index}");
            let pool = builder(2)
                .standby_threads(1)
                .thread_name(name)
                .build()
                .unwrap();
            let (polled, all_busy) = (Flag::default(), std::sync::Barrier::new(2));
            pool.broadcast(|_| {
                let raise = polled.raiser();
                all_busy.wait();
                ts::spawn_future(async move {
                    raise();
                    pending::<()>().await;
                });
                polled.wait();
            });
            block_on(pool.spawn_compute(|| ts::isolate(|| fib(8)))).unwrap();
            pool.shutdown();
        };
        (0..100).for_each(cycle);
        let settled = Heap::live_bytes();
        (0..1000).for_each(cycle);
        // The epoch collector frees its record of each thread a little later.
        assert!(
            Heap::live_bytes() < settled + (64 << 10),
            "{settled} to {}",
            Heap::live_bytes()
        );
        #[cfg(target_os = "linux")]
        wait_until(|| crate::threads::named("ts-").is_empty());
    });
}

#[test]
fn a_job_that_spawns_itself_in_a_new_context_leaks_nothing() {
    type Wrap = fn(Box<dyn FnOnce()>);
    fn respawn(wrap: Wrap, runs: Counter, live_bytes: std::sync::mpsc::Sender<usize>) {
        runs.bump();
        if runs.get().is_multiple_of(30_000) {
            _ = live_bytes.send(Heap::live_bytes());
        }
        if runs.get() < 90_000 {
            let again = move || respawn(wrap, runs, live_bytes);
            wrap(Box::new(|| ts::spawn(again)));
        }
    }
    static TOKENS: LazyLock<[CancelToken; 3]> = LazyLock::new(Default::default);
    let wraps: [Wrap; 3] = [
        |spawn| ts::isolate(spawn),
        |spawn| _ = CancelToken::new().run(spawn),
        |spawn| _ = TOKENS[0].run(|| TOKENS[1].run(|| TOKENS[2].run(spawn))),
    ];
    in_own_process(|| {
        for (wrap, workers) in wraps.into_iter().flat_map(|wrap| [(wrap, 1), (wrap, 2)]) {
            let (pool, (sender, live_bytes)) = (pool(workers), std::sync::mpsc::channel());
            pool.spawn(move || respawn(wrap, Counter::default(), sender));
            let live_bytes = Vec::from_iter(live_bytes);
            assert!(
                live_bytes[2] < live_bytes[0] + (256 << 10),
                "{live_bytes:?}"
            );
        }
    });
}

#[test]
fn closures_that_outlive_many_nested_regions_take_no_room_in_each() {
    fn nest(depth: u32) {
        if let Some(fewer) = depth.checked_sub(1) {
            ts::isolate(|| (ts::spawn(|| ()), ts::join(|| nest(fewer), || ())));
        }
    }
    const DEPTH: u32 = 2000;
    in_own_process(|| {
        let pool = builder(1).stack_size(64 << 20).build().unwrap();
        let before = Heap::live_bytes();
        let grown = pool.install(|| (nest(DEPTH), Heap::live_bytes() - before).1);
        assert!(grown < DEPTH as usize * (16 << 10), "{grown}");
    });
}
