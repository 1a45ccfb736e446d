//! Small futures that arrive while every worker is deep in a fork-join tree.

use std::hint::black_box;
use std::sync::{Arc, LazyLock, OnceLock};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use async_io::Timer;
use futures_lite::future::block_on;

use super::leaf::hash;
use super::tree::repeat;
use super::workload::expect_equal;
use crate::runtime::{Executor, Fork};

/// How long a leaf of the tree computes when nothing disturbs it.
pub const LEAF: Duration = Duration::from_millis(10);
/// The time between two arrivals.
pub const INTERVAL: Duration = Duration::from_millis(2);

/// A leaf is a fixed amount of work. If it ran for a fixed time, no disturbance could slow the
/// tree.
static STEPS_PER_LEAF: LazyLock<u64> = LazyLock::new(|| {
    const TRIAL: u64 = 200_000;
    let time_trial = |_| {
        let start = Instant::now();
        compute(TRIAL);
        start.elapsed()
    };
    let fastest = (0..10).map(time_trial).min().unwrap_or(LEAF);
    (TRIAL as f64 * LEAF.div_duration_f64(fastest.max(Duration::from_micros(1)))) as u64
});

/// Where the futures come from.
#[derive(Clone, Copy, Debug)]
pub enum Arrivals {
    /// A thread outside spawns them. A wait runs from the spawn to the first poll.
    Outside,
    /// A timer wakes a task. Every executor gets async-io's timers, since tokio's round up to a
    /// millisecond. A wait runs from the deadline to the poll.
    Timers,
}

/// What [`run`] saw.
#[derive(Debug)]
pub struct Outcome {
    /// The time of the tree with no futures arriving.
    pub tree_alone: Duration,
    /// Its time while they arrive.
    pub tree_disturbed: Duration,
    /// The wait of each arrival; at least one.
    pub waits: Vec<Duration>,
}

/// Runs a tree of `leaves` on `pool` twice: alone, and while futures arrive at `executor`.
pub fn run<F: Fork, E: Executor>(
    pool: &F,
    executor: &E,
    leaves: usize,
    arrivals: Arrivals,
) -> Result<Outcome> {
    let steps = *STEPS_PER_LEAF;
    let time_tree = || {
        let start = Instant::now();
        let computed = pool.install(|cx| repeat::<F>(cx, leaves, &|| compute(steps)));
        let time = start.elapsed();
        expect_equal(computed, leaves).map(|()| time)
    };
    let tree_alone = time_tree()?;

    let end = Arc::new(OnceLock::new());
    thread::scope(|scope| {
        let waits = scope.spawn(|| match arrivals {
            Arrivals::Outside => spawn_until(executor, &end),
            Arrivals::Timers => executor.complete(tick_until(Arc::clone(&end))),
        });
        let tree_disturbed = time_tree();
        end.get_or_init(Instant::now);
        Ok(Outcome {
            tree_alone,
            tree_disturbed: tree_disturbed?,
            waits: waits.join().expect("a task of the workload failed"),
        })
    })
}

fn spawn_until(executor: &impl Executor, end: &OnceLock<Instant>) -> Vec<Duration> {
    let mut handles = Vec::new();
    while handles.is_empty() || end.get().is_none() {
        thread::sleep(INTERVAL);
        let sent = Instant::now();
        handles.push(executor.submit(async move { sent.elapsed() }));
    }
    handles.into_iter().map(block_on).collect()
}

/// The deadlines are fixed in advance, so a stall counts against every tick that it delays.
fn tick_until(end: Arc<OnceLock<Instant>>) -> impl Future<Output = Vec<Duration>> {
    let mut deadline = Instant::now();
    async move {
        let mut waits = Vec::new();
        loop {
            deadline += INTERVAL;
            Timer::at(deadline).await;
            waits.push(deadline.elapsed());
            if end.get().is_some_and(|&end| end < deadline + INTERVAL) {
                return waits;
            }
        }
    }
}

fn compute(steps: u64) {
    black_box(hash(0, steps));
}
