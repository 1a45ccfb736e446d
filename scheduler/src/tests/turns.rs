//! Which queue gets a worker's next turn, under a clock that the test moves.

use super::clocks::{MILLISECOND, TestTime, broken_clocks, builder, pool};
use crate::{self as ts, ThreadPool, block_on, join, spawn_future};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Mutex};
use std::time::Duration;
use testkit::{wait_until, watchdog};

#[test]
fn the_owner_takes_the_newest_future_until_the_oldest_is_overdue() {
    let _watchdog = watchdog();
    let order = |poll_takes: u64| {
        let (time, log) = (Arc::<TestTime>::default(), Arc::new(Mutex::new(Vec::new())));
        let pool = pool(1, &time);
        let job = |n: u32| {
            let (time, log) = (Arc::clone(&time), Arc::clone(&log));
            spawn_future(async move {
                (
                    log.lock().unwrap().push(n),
                    time.now.fetch_add(poll_takes, SeqCst),
                )
            })
        };
        let handles: Vec<_> = pool.install(|| (0..200).map(job).collect());
        handles
            .into_iter()
            .for_each(|handle| _ = block_on(handle).unwrap());
        log.lock().unwrap().clone()
    };
    assert!(order(1000).into_iter().eq((0..200).rev()));

    // One stride passes until the intervals are closed, and the bound from there.
    let slow = order(MILLISECOND);
    let overdue_from = slow.iter().position(|&n| n == 0).unwrap();
    assert!((1..=34).contains(&overdue_from), "{slow:?}");
    assert!(
        slow[overdue_from..]
            .iter()
            .step_by(2)
            .copied()
            .take(50)
            .eq(0..50),
        "{slow:?}"
    );
}

const ARRIVAL: usize = 50;

/// Futures yield in a loop on one worker, and another comes from outside during poll number [`ARRIVAL`]. Returns
/// how many polls had begun when that one ran.
fn polls_until_a_newcomer_runs(yielders: usize, poll_takes: u64) -> usize {
    let (time, polls) = (Arc::<TestTime>::default(), Arc::new(AtomicUsize::new(0)));
    let (pool, seen) = (Arc::new(pool(1, &time)), Arc::new(AtomicUsize::new(0)));
    let yielder = |_| {
        let (time, polls) = (Arc::clone(&time), Arc::clone(&polls));
        let (pool, seen) = (Arc::clone(&pool), Arc::clone(&seen));
        spawn_future(async move {
            while seen.load(SeqCst) == 0 {
                if polls.fetch_add(1, SeqCst) + 1 == ARRIVAL {
                    let (polls, seen) = (Arc::clone(&polls), Arc::clone(&seen));
                    let note = async move { seen.store(polls.load(SeqCst), SeqCst) };
                    std::thread::scope(|threads| _ = threads.spawn(|| pool.spawn_future(note)));
                }
                time.advance(poll_takes);
                ts::task::yield_now().await;
            }
        })
    };
    let yielders: Vec<_> = pool.install(|| (0..yielders).map(yielder).collect());
    yielders.into_iter().for_each(|y| block_on(y).unwrap());
    seen.load(SeqCst)
}

#[test]
fn a_future_from_outside_runs_at_the_end_of_the_long_poll_that_it_arrives_in() {
    let _watchdog = watchdog();
    assert_eq!(polls_until_a_newcomer_runs(4, 5 * MILLISECOND), ARRIVAL);
}

#[test]
fn a_future_that_yields_goes_behind_one_from_outside() {
    let _watchdog = watchdog();
    assert_eq!(polls_until_a_newcomer_runs(1, 100), ARRIVAL);
}

#[test]
fn a_fan_out_stays_depth_first_although_its_root_is_overdue() {
    fn tree(depth: u32, live: Arc<[AtomicUsize; 2]>) -> ts::JoinHandle<()> {
        live[1].fetch_max(live[0].fetch_add(1, SeqCst), SeqCst);
        spawn_future(async move {
            let children: Vec<_> = (0..if depth == 0 { 0 } else { 10 })
                .map(|_| tree(depth - 1, live.clone()))
                .collect();
            for child in children {
                child.await.unwrap();
            }
            live[0].fetch_sub(1, SeqCst);
        })
    }
    let _watchdog = watchdog();
    let (time, live) = (
        Arc::new(TestTime {
            step: 3000,
            ..TestTime::default()
        }),
        Arc::default(),
    );
    pool(1, &time)
        .block_on(async { tree(5, Arc::clone(&live)).await })
        .unwrap();
    let most = live[1].load(SeqCst);
    assert!(
        most < 20_000,
        "{most} of 111,111 futures were alive at once"
    );
}

#[test]
fn an_old_backlog_of_futures_does_not_hold_up_a_call_from_outside() {
    let _watchdog = watchdog();
    let (time, polls) = (Arc::<TestTime>::default(), Arc::new(AtomicUsize::new(0)));
    let pool = Arc::new(pool(1, &time));
    let (sender, ran_at) = std::sync::mpsc::channel();
    let long_poll = |_| {
        let (pool, time, polls) = (Arc::clone(&pool), Arc::clone(&time), Arc::clone(&polls));
        let sender = sender.clone();
        spawn_future(async move {
            if polls.fetch_add(1, SeqCst) == 100 {
                let count = Arc::clone(&polls);
                let submit = || pool.spawn(move || sender.send(count.load(SeqCst)).unwrap());
                std::thread::scope(|threads| _ = threads.spawn(submit));
            }
            time.now.fetch_add(10 * MILLISECOND, SeqCst);
        })
    };
    let handles: Vec<_> = pool.install(|| (0..400).map(long_poll).collect());
    let ran_at = ran_at.recv().unwrap();
    handles
        .into_iter()
        .for_each(|handle| block_on(handle).unwrap());
    assert!(ran_at <= 102, "{ran_at}");
}

#[test]
fn short_closures_get_as_much_time_as_long_polls_and_no_more() {
    let _watchdog = watchdog();
    let (time, polls) = (Arc::<TestTime>::default(), Arc::new(AtomicUsize::new(0)));
    let (pool, (sender, ran_at)) = (pool(1, &time), std::sync::mpsc::channel());
    let long_poll = |_| {
        let (time, polls, sender) = (Arc::clone(&time), Arc::clone(&polls), sender.clone());
        spawn_future(async move {
            let is_spawner = polls.fetch_add(1, SeqCst) == 100;
            for _ in (0..400).filter(|_| is_spawner) {
                let (time, polls, sender) = (Arc::clone(&time), Arc::clone(&polls), sender.clone());
                ts::spawn(move || {
                    time.advance(MILLISECOND / 10);
                    sender.send(polls.load(SeqCst)).unwrap();
                });
            }
            time.advance(10 * MILLISECOND);
        })
    };
    pool.install(|| (0..1000).map(long_poll).count());
    // Together the closures take as long as four polls.
    let last_ran_at = ran_at.iter().nth(399).unwrap();
    assert!((103..=110).contains(&last_ran_at), "{last_ran_at}");
}

#[test]
fn an_overdue_closure_overtakes_a_broadcast_only_behind_endless_own_closures() {
    type Log = Arc<Mutex<Vec<&'static str>>>;
    /// Spawns itself so many times, or until something else has run.
    fn respawn(times: u32, time: Arc<TestTime>, log: Log) {
        time.advance(MILLISECOND);
        if times > 0 && log.lock().unwrap().is_empty() {
            ts::spawn(move || respawn(times - 1, time, log));
        }
    }
    let _watchdog = watchdog();
    let (in_order, overtaken) = (["broadcast", "outside"], ["outside", "broadcast"]);
    for (times, expected) in [(0, in_order), (30, in_order), (u32::MAX, overtaken)] {
        for builder in [builder, |n, time: &_| {
            builder(n, time).time_slice(Duration::MAX)
        }] {
            let (time, log) = (Arc::<TestTime>::default(), Log::default());
            time.advance(MILLISECOND);
            let pool = builder(1, &time).build().unwrap();
            let note = |event| {
                let log = Arc::clone(&log);
                move || log.lock().unwrap().push(event)
            };
            pool.install(|| {
                let broadcast = note("broadcast");
                ts::spawn_broadcast(move |_| broadcast());
                std::thread::scope(|threads| _ = threads.spawn(|| pool.spawn(note("outside"))));
                respawn(times, Arc::clone(&time), Arc::clone(&log));
            });
            pool.shutdown();
            assert_eq!(*log.lock().unwrap(), expected, "{times}");
        }
    }
}

#[test]
fn endless_broadcasts_let_a_closure_from_outside_through_under_any_clock() {
    fn rebroadcast(done: Arc<AtomicBool>) {
        if !done.load(SeqCst) {
            ts::spawn_broadcast(move |_| rebroadcast(Arc::clone(&done)));
        }
    }
    let _watchdog = watchdog();
    for time in broken_clocks() {
        let (pool, done) = (pool(1, &time), Arc::<AtomicBool>::default());
        pool.install(|| rebroadcast(Arc::clone(&done)));
        pool.install(|| done.store(true, SeqCst));
        pool.shutdown();
        assert_eq!(Arc::strong_count(&done), 1);
    }
}

/// Binary trees of spawns, whose jobs take a microsecond each.
#[derive(Default)]
struct Trees {
    time: Arc<TestTime>,
    queued: AtomicUsize,
    most_queued: AtomicUsize,
    leaves: AtomicUsize,
}

impl Trees {
    const DEPTH: u32 = 15;
    /// Breadth first, every leaf would be queued at once.
    const FEW: usize = 1 << (Self::DEPTH - 4);

    fn spawn(self: Arc<Self>, depth: u32) {
        self.most_queued
            .fetch_max(self.queued.fetch_add(1, SeqCst), SeqCst);
        ts::spawn(move || {
            self.queued.fetch_sub(1, SeqCst);
            self.time.advance(1000);
            match depth {
                0 => _ = self.leaves.fetch_add(1, SeqCst),
                _ => (0..2).for_each(|_| Arc::clone(&self).spawn(depth - 1)),
            }
        });
    }

    fn most_queued_after(&self, trees: usize) -> usize {
        wait_until(|| self.leaves.load(SeqCst) == trees << Self::DEPTH);
        self.most_queued.load(SeqCst)
    }
}

#[test]
fn a_tree_of_spawns_beside_busy_futures_is_not_held_in_memory() {
    let _watchdog = watchdog();
    let trees = Arc::<Trees>::default();
    let pool = pool(1, &trees.time);
    fn respawn(time: Arc<TestTime>) {
        time.advance(1000);
        spawn_future(async { respawn(time) });
    }
    pool.install(|| {
        respawn(Arc::clone(&trees.time));
        Arc::clone(&trees).spawn(Trees::DEPTH);
    });
    let most = trees.most_queued_after(1);
    assert!(most < Trees::FEW, "{most}");
}

#[test]
fn trees_of_spawns_that_take_turns_under_their_tokens_are_not_held_in_memory() {
    let _watchdog = watchdog();
    let trees = Arc::<Trees>::default();
    let pool = pool(1, &trees.time);
    let start = |_| ts::CancelToken::new().run(|| Arc::clone(&trees).spawn(Trees::DEPTH));
    pool.install(|| (0..4).try_for_each(start)).unwrap();
    let most = trees.most_queued_after(4);
    assert!(most < 4 * Trees::FEW, "{most}");
}

#[test]
fn long_turns_for_work_from_outside_do_not_hide_a_stuck_workers_closure() {
    fn from_outside(pool: Arc<ThreadPool>, time: Arc<TestTime>, done: Arc<AtomicBool>) {
        let (next, clock) = (Arc::clone(&pool), Arc::clone(&time));
        let job = move || {
            if !done.load(SeqCst) {
                from_outside(next, time, done);
            }
            clock.advance(2 * MILLISECOND);
        };
        std::thread::scope(|threads| _ = threads.spawn(|| pool.spawn(job)));
    }
    fn short_polls(time: Arc<TestTime>) {
        time.advance(10_000);
        spawn_future(async { short_polls(time) });
    }
    let _watchdog = watchdog();
    let (time, done) = (Arc::<TestTime>::default(), Arc::<AtomicBool>::default());
    let (pool, both) = (Arc::new(pool(2, &time)), Barrier::new(2));
    let (loaded, finish) = (AtomicBool::new(false), Arc::clone(&done));
    pool.broadcast(|context| {
        both.wait();
        if context.index() == 0 {
            short_polls(Arc::clone(&time));
            from_outside(Arc::clone(&pool), Arc::clone(&time), Arc::clone(&done));
            return loaded.store(true, SeqCst);
        }
        wait_until(|| loaded.load(SeqCst) && time.now.load(SeqCst) > 50 * MILLISECOND);
        join(
            || wait_until(|| done.load(SeqCst)),
            || finish.store(true, SeqCst),
        );
    });
}

#[test]
fn an_old_closure_runs_beside_a_yielding_future_and_a_line_of_newer_closures() {
    fn line(time: Arc<TestTime>, done: Arc<AtomicBool>) {
        time.advance(MILLISECOND);
        if !done.load(SeqCst) {
            ts::spawn(|| line(time, done));
        }
    }
    let _watchdog = watchdog();
    let (time, done) = (Arc::<TestTime>::default(), Arc::<AtomicBool>::default());
    let (pool, finish) = (pool(1, &time), Arc::clone(&done));
    pool.install(|| {
        let (clock, flag) = (Arc::clone(&time), Arc::clone(&done));
        spawn_future(async move {
            while clock.now.load(SeqCst) < 20 * MILLISECOND {
                clock.advance(10_000);
                ts::task::yield_now().await;
            }
            ts::spawn(move || finish.store(true, SeqCst));
            line(Arc::clone(&clock), flag);
            loop {
                clock.advance(10_000);
                ts::task::yield_now().await;
            }
        });
    });
    wait_until(|| done.load(SeqCst));
}
