//! What `stats()` shows of a pool that is stuck.

use crate::{Counter, Flag, builder, default_pool, join_stolen, pool};
use std::sync::Mutex;
use std::time::{Duration, Instant};
use testkit::{in_own_process, wait_until, watchdog};
use ts_scheduler::ThreadState::{self, *};
use ts_scheduler::{self as ts, Priority, Stats, ThreadKind, ThreadPool, ThreadStats, block_on};

fn wait_for(pool: &ThreadPool, condition: impl Fn(&Stats) -> bool) -> Stats {
    std::iter::repeat_with(|| (std::thread::yield_now(), pool.stats()).1)
        .find(condition)
        .unwrap()
}

fn is_at(thread: &ThreadStats, state: ThreadState, line: u32) -> bool {
    let location = thread.current.location.map(|at| (at.file(), at.line()));
    (thread.current.state, location) == (state, Some((file!(), line)))
}

fn states(thread: &ThreadStats) -> Vec<ThreadState> {
    let stack = thread.below.iter().chain([&thread.current]);
    stack.map(|activity| activity.state).collect()
}

#[test]
#[rustfmt::skip]
fn each_kind_of_job_shows_its_state_and_its_line() {
    type Start = fn(&ThreadPool, &Flag);
    let _watchdog = watchdog();
    let starts: [(ThreadState, u32, Start); 9] = [
        (RunningClosure, line!(), |pool, end| pool.spawn(end.waiter())),
        (RunningClosure, line!(), |pool, end| pool.handle().spawn(end.waiter())),
        (RunningClosure, line!(), |pool, end| pool.install(|| end.wait())),
        (RunningClosure, line!(), |pool, end| _ = pool.broadcast(|_| end.wait())),
        (RunningClosure, line!(), |pool, end| pool.in_place_scope(|s| s.spawn(|_| end.wait()))),
        (RunningClosure, line!(), |pool, end| _ = pool.spawn_compute(end.waiter())),
        (InBlockingCall, line!(), |pool, end| _ = pool.spawn_blocking(end.waiter())),
        (Polling, line!(), |pool, end| { let wait = end.waiter(); pool.spawn_future(async move { wait() }); }),
        (Polling, line!(), |pool, end| pool.install(|| block_on(async { end.wait() }))),
    ];
    for (state, line, start) in starts {
        let (pool, end) = (pool(1), Flag::default());
        std::thread::scope(|threads| {
            threads.spawn(|| start(&pool, &end));
            let stats = wait_for(&pool, |s| s.threads.iter().any(|t| is_at(t, state, line)));
            end.raise();
            assert!(stats.to_string().contains(&format!("stats.rs:{line} ")), "{stats}");
        });
        wait_for(&pool, |s| s.threads.iter().all(|t| states(t) == [Idle]));
    }
}

#[test]
fn ten_futures_that_are_stuck_on_standby_threads_of_the_global_pool_are_all_found() {
    in_own_process(|| {
        let builder = ts::ThreadPoolBuilder::new().num_threads(1);
        builder.build_global().unwrap();
        let (busy, never) = (Flag::default(), || std::future::pending::<()>());
        let raise = busy.raiser();
        ts::spawn(move || (raise(), Flag::default().wait()).1);
        busy.wait();
        let (stuck, line) = (move || block_on(never()), line!());
        (0..10).for_each(|_| _ = ts::spawn_future(async move { stuck() }));
        let is_stuck = |t: &&ThreadStats| t.kind == ThreadKind::Standby && is_at(t, Blocked, line);
        wait_until(|| ts::stats().threads.iter().filter(is_stuck).count() == 10);
        let (stats, text) = (ts::stats(), format!("block_on at {}:{line} ", file!()));
        assert_eq!(stats.live_futures, 10);
        assert_eq!(stats.to_string().matches(&text).count(), 10, "{stats}");
    });
}

#[test]
fn times_count_from_the_start_of_the_job_and_leave_out_idling() {
    let _watchdog = watchdog();
    let (pool, end) = (pool(1), Flag::default());
    let worker = |stats: Stats| stats.threads[0].clone();
    let long = Duration::from_millis(30);
    wait_for(&pool, |s| s.threads[0].current.elapsed >= long);
    let before = Instant::now();
    pool.spawn(end.waiter());
    let is_long = |t: &ThreadStats| t.current.state == RunningClosure && t.current.elapsed >= long;
    let running = worker(wait_for(&pool, |s| is_long(&s.threads[0])));
    end.raise();
    let idle = worker(wait_for(&pool, |s| s.threads[0].current.state == Idle));
    // The two clocks may differ a little.
    let most = before.elapsed().mul_f64(1.1);
    assert!(
        running.current.elapsed <= most && (long..=most).contains(&idle.busy),
        "{idle}"
    );
    assert_eq!(worker(pool.stats()).busy, idle.busy);
}

#[test]
fn it_counts_live_futures_and_gives_the_oldest_wait_of_each_priority() {
    let _watchdog = watchdog();
    let (pool, began, end) = (pool(1), Flag::default(), Flag::default());
    let (begin, wait) = (began.raiser(), end.waiter());
    pool.spawn(move || (begin(), wait()).1);
    began.wait();
    ts::with_priority(Priority::Low, || pool.spawn(|| ()));
    let long = Some(Duration::from_millis(5));
    wait_for(&pool, |s| s.oldest_wait_of(Priority::Low) > long);
    let never = || pool.spawn_future(std::future::pending::<()>());
    let handles = [(); 3].map(|()| ts::with_priority(Priority::High, never));
    let stats = pool.stats();
    let [low, normal, high] =
        [Priority::Low, Priority::Normal, Priority::High].map(|p| stats.oldest_wait_of(p));
    assert!(low > high && high > normal && normal.is_none(), "{stats}");
    assert_eq!((stats.live_futures, stats.oldest_wait), (3, low));
    end.raise();
    handles.iter().for_each(ts::JoinHandle::abort);
    handles.into_iter().for_each(|h| _ = block_on(h));
    assert_eq!(pool.stats().live_futures, 0);
}

/// The row's name must be a heading of the manual, or the report leads nowhere.
fn assert_leads_to(pool: &ThreadPool, row: &str, stack: &[ThreadState]) {
    let fits =
        |s: &Stats| s.to_string().contains(row) && s.threads.iter().any(|t| states(t) == stack);
    let report = wait_for(pool, fits).to_string();
    assert!(report.contains("on top of another job"), "{report}");
    let manual = include_str!("../../../docs/guarantees.md").replace('`', "");
    for row in report.lines().filter_map(|line| line.strip_prefix("  - ")) {
        assert!(manual.contains(&format!("### {row}\n")), "{row}");
    }
}

#[test]
fn the_report_names_a_lock_that_is_held_across_a_fork() {
    static LOCK: Mutex<()> = Mutex::new(());
    in_own_process(|| {
        let (pool, entered) = (default_pool(2), Flag::default());
        let enter = entered.raiser();
        pool.spawn(move || {
            let _held = LOCK.lock();
            join_stolen(enter, || Flag::default().wait());
        });
        entered.wait();
        pool.spawn(|| drop(LOCK.lock()));
        let stack = [RunningClosure, Waiting, RunningClosure];
        assert_leads_to(&pool, "A lock held across a fork", &stack);
    });
}

#[test]
fn the_report_names_a_lock_that_is_held_across_a_scope_whose_own_job_wants_it() {
    static LOCK: Mutex<()> = Mutex::new(());
    in_own_process(|| {
        let pool = default_pool(1);
        pool.spawn(|| {
            let _held = LOCK.lock();
            ts::scope(|scope| scope.spawn(|_| drop(LOCK.lock())));
        });
        let stack = [RunningClosure, Waiting, RunningClosure];
        assert_leads_to(&pool, "A lock held across a fork", &stack);
    });
}

#[test]
fn the_report_names_a_lock_that_is_held_across_block_on() {
    static LOCK: Mutex<()> = Mutex::new(());
    in_own_process(|| {
        let pool = default_pool(1);
        pool.spawn(|| {
            let _held = LOCK.lock();
            block_on(ts::spawn_compute(|| drop(LOCK.lock()))).unwrap();
        });
        let stack = [RunningClosure, Blocked, RunningClosure];
        assert_leads_to(&pool, "A lock held across block_on", &stack);
    });
}

#[test]
fn the_report_stays_short_for_a_flood_of_calls_and_a_deep_stack() {
    fn nest(levels: u32, end: Flag) {
        match levels {
            0 => end.wait(),
            _ => block_on(ts::spawn_compute(move || nest(levels - 1, end))).unwrap(),
        }
    }
    let _watchdog = watchdog();
    let pool = builder(1).max_blocking_threads(100).build().unwrap();
    let (began, end) = (Counter::default(), Flag::default());
    let gate = std::sync::Arc::new(Mutex::new(()));
    let shut = gate.lock();
    for _ in 0..150 {
        let (begin, gate) = (began.bumper(), gate.clone());
        pool.spawn_blocking(move || (begin(), drop(gate.lock())));
    }
    began.wait_for(100);
    let bottom = end.clone();
    pool.spawn(|| nest(100, bottom));
    let stats = wait_for(&pool, |s| {
        s.threads[0].to_string().contains("on top of 185 more")
    });
    let is_named = |s: &Stats| s.to_string().contains("All blocking threads wait");
    let report = wait_for(&pool, is_named).to_string();
    end.raise();
    drop(shut);
    assert_eq!((stats.queued_calls, stats.threads[0].below.len()), (50, 15));
    assert!(
        report.lines().count() < 100 && report.contains("37 busy"),
        "{report}"
    );
}
