//! Futures from outside, while every worker is taken by tasks that compute between their yields.

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use futures_lite::future::block_on;

use super::{IoWorkload, TIME_LIMIT};
use crate::harness::{Distribution, Sample};
use crate::runtime::TokioIo;
use crate::workloads::leaf::{STEPS_PER_MICROSECOND, hash};

const POLL: Duration = Duration::from_millis(5);

/// Futures that arrive one at a time. A wait runs from the spawn to the first poll.
#[derive(Clone, Copy, Debug)]
pub struct LongPolls {
    /// How many tasks compute and yield.
    pub busy_tasks: usize,
    /// How many futures come from outside.
    pub arrivals: usize,
}

impl IoWorkload for LongPolls {
    fn about(self) -> String {
        let (arrivals, tasks) = (self.arrivals, self.busy_tasks);
        format!(
            "{arrivals} futures from outside, behind {tasks} tasks with polls of about {POLL:?}"
        )
    }

    fn sample<E: TokioIo>(self, executor: &E) -> Result<Sample> {
        let stop = Arc::new(AtomicBool::new(false));
        let tasks: Vec<_> = (0..self.busy_tasks)
            .map(|_| executor.submit(compute_until::<E>(Arc::clone(&stop))))
            .collect();
        // The tasks came from outside too. Let them start first.
        thread::sleep(2 * POLL);

        let mut rng = fastrand::Rng::with_seed(0);
        let arrive = |_| {
            // The previous future ran just as a busy task's poll ended. Sleep for a random time, so
            // that this one may arrive at any point of a poll.
            thread::sleep(POLL.mul_f64(1.0 + rng.f64()));
            let sent = Instant::now();
            executor.complete(async move { sent.elapsed() })
        };
        let waits = (0..self.arrivals).map(arrive).collect();
        stop.store(true, Relaxed);
        tasks.into_iter().try_for_each(block_on)?;

        let waits = Distribution::of(waits).context("nothing waited")?;
        Ok(Sample::new(waits.at(0.5)).waits(waits))
    }
}

async fn compute_until<E: TokioIo>(stop: Arc<AtomicBool>) -> Result<()> {
    let start = Instant::now();
    while !stop.load(Relaxed) {
        ensure!(
            start.elapsed() < TIME_LIMIT,
            "the run took over {TIME_LIMIT:?}; lower --scale"
        );
        black_box(hash(0, POLL.as_micros() as u64 * STEPS_PER_MICROSECOND));
        E::yield_to_all().await;
    }
    Ok(())
}
