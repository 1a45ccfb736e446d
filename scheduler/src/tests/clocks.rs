//! The scheduler under clocks that the test controls.

use crate::sys::time::Time;
use crate::{self as ts, ThreadPool, ThreadPoolBuilder, block_on, join, spawn_future};
use futures::channel::oneshot;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Mutex};
use testkit::{wait_until, watchdog};
use tscore::time::TimeSource;

pub(super) const MILLISECOND: u64 = 1_000_000;

#[derive(Debug, Default)]
pub(super) struct TestTime {
    pub(super) now: AtomicU64,
    /// Added at each reading, and may wrap.
    pub(super) step: u64,
    /// Added for each index of the worker that reads.
    pub(super) skew: u64,
}

impl TestTime {
    pub(super) fn advance(&self, nanos: u64) {
        self.now.fetch_add(nanos, SeqCst);
    }
}

impl TimeSource for TestTime {
    fn now(&self) -> u64 {
        let skew = self.skew * ts::current_thread_index().unwrap_or(0) as u64;
        self.now.fetch_add(self.step, SeqCst).wrapping_add(skew)
    }
}

pub(super) fn pool(workers: usize, time: &Arc<TestTime>) -> ThreadPool {
    builder(workers, time).build().unwrap()
}

pub(super) fn builder(workers: usize, time: &Arc<TestTime>) -> ThreadPoolBuilder {
    let mut builder = ThreadPoolBuilder::new()
        .num_threads(workers)
        .standby_threads(0);
    builder.config.settings.clock = Time::Injected(Arc::<TestTime>::clone(time));
    builder.elimination(false)
}

pub(super) fn broken_clocks() -> [Arc<TestTime>; 4] {
    let (frozen, backward, erratic) = (0, MILLISECOND.wrapping_neg(), 0x9E37_79B9_7F4A_7C15);
    [(frozen, 0), (backward, 0), (erratic, 0), (100, 1 << 50)].map(|(step, skew)| {
        Arc::new(TestTime {
            now: AtomicU64::new(1 << 60),
            step,
            skew,
        })
    })
}

#[test]
fn a_thief_takes_from_the_victim_whose_job_is_oldest() {
    const VICTIMS: usize = 5;
    let _watchdog = watchdog();
    let time = Arc::default();
    let pool = pool(VICTIMS + 1, &time);
    for first in 0..VICTIMS {
        let (all_here, turn, stolen) = (
            Barrier::new(VICTIMS + 1),
            AtomicUsize::new(0),
            Mutex::new(Vec::new()),
        );
        pool.broadcast(|context| {
            all_here.wait();
            let thief = context.index() == VICTIMS;
            let rank = if thief {
                VICTIMS
            } else {
                (first + context.index() * 2) % VICTIMS
            };
            wait_until(|| turn.load(SeqCst) == rank);
            if thief {
                return while ts::yield_now() == Some(ts::Yield::Executed) {};
            }
            time.now.fetch_add(MILLISECOND, SeqCst);
            crate::worker::Worker::running().refresh_stamps();
            let block = || {
                (
                    turn.fetch_add(1, SeqCst),
                    wait_until(|| stolen.lock().unwrap().len() == VICTIMS),
                )
            };
            join(block, || stolen.lock().unwrap().push(rank));
        });
        assert_eq!(stolen.into_inner().unwrap(), Vec::from_iter(0..VICTIMS));
    }
}

/// Or two workers that steal from each other would both wait for a heavy fence.
#[test]
fn a_thief_shuts_its_own_gate_first() {
    use crate::registry::queue::ListHead;
    let _watchdog = watchdog();
    let (pool, step) = (pool(2, &Arc::default()), AtomicUsize::new(0));
    let (all_here, stolen) = (Barrier::new(2), || step.load(SeqCst) == 2);
    pool.broadcast(|context| {
        all_here.wait();
        if context.index() == 0 {
            wait_until(|| step.load(SeqCst) == 1);
            let look = || (ListHead::is_gate_open(), step.store(2, SeqCst)).0;
            assert!(!join(|| wait_until(stolen), look).1);
        } else {
            while !ListHead::is_gate_open() {
                join(|| (), || ());
            }
            step.store(1, SeqCst);
            wait_until(|| (ts::yield_now(), stolen()).1);
        }
    });
}

#[test]
fn a_lone_future_is_left_to_its_owner_until_it_is_old() {
    let _watchdog = watchdog();
    let time = Arc::<TestTime>::default();
    let (pool, ran) = (Arc::new(pool(2, &time)), Arc::new(AtomicBool::new(false)));
    let owner = async move {
        let seen = Arc::clone(&ran);
        spawn_future(async move { seen.store(true, SeqCst) });
        // The clock stands still, so only the watcher's timeout can make the future old.
        wait_until(|| ran.load(SeqCst));
    };
    block_on(pool.spawn_future(owner)).unwrap();
    let stats = pool.stats();
    let thief = stats
        .workers
        .iter()
        .find(|worker| worker.steals == 1)
        .unwrap();
    assert!(thief.parks > thief.wakeups, "{stats:?}");
}

#[test]
fn a_broken_clock_costs_no_job() {
    fn count(leaves: usize, ran: &AtomicUsize) {
        match leaves {
            1 => _ = ran.fetch_add(1, SeqCst),
            n if n % 2 == 0 => _ = join(|| count(n / 2, ran), || count(n / 2, ran)),
            n => ts::scope(|s| {
                s.spawn(|_| count(1, ran));
                count(n - 1, ran)
            }),
        }
    }
    let _watchdog = watchdog();
    for time in broken_clocks() {
        let (pool, ran) = (pool(16, &time), Arc::new(AtomicUsize::new(0)));
        let start = |_| {
            let ran = Arc::clone(&ran);
            pool.spawn_future(async { ts::spawn_compute(move || count(1001, &ran)).await.unwrap() })
        };
        let handles: Vec<_> = (0..100).map(start).collect();
        handles
            .into_iter()
            .for_each(|handle| block_on(handle).unwrap());
        assert_eq!(ran.load(SeqCst), 100_100);
    }
}

#[test]
fn a_broken_clock_costs_no_progress() {
    fn respawn_for_ever() {
        spawn_future(async { respawn_for_ever() });
    }
    let _watchdog = watchdog();
    for (time, hogs) in broken_clocks()
        .iter()
        .flat_map(|time| [(time, 0), (time, 4)])
    {
        let pool = pool(2, time);
        let buried = pool.install(|| {
            (
                spawn_future(async {}),
                (0..hogs).for_each(|_| respawn_for_ever()),
            )
                .0
        });
        block_on(buried).unwrap();
        let blocks_on_a_lone_future = async {
            let (sender, mut receiver) = oneshot::channel();
            spawn_future(async { sender.send(()) });
            wait_until(|| receiver.try_recv() == Ok(Some(())));
        };
        block_on(pool.spawn_future(blocks_on_a_lone_future)).unwrap();
        pool.install(|| ());
        pool.shutdown();
    }
}
