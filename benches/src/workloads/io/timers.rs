//! Many tasks that each sleep once.

use std::time::Duration;

use anyhow::{Context, Result};
use tokio::time::{Instant, sleep_until};

use super::{IoWorkload, complete_in_time};
use crate::harness::{Distribution, Sample};
use crate::runtime::{Spawner, TokioIo};

/// Short, so that the time is the executor's work more than the sleep.
const LONGEST_MILLISECONDS: u64 = 4;

/// A task for each timer. A wait runs from the deadline to the poll.
#[derive(Clone, Copy, Debug)]
pub struct Timers {
    /// How many there are.
    pub count: usize,
}

impl IoWorkload for Timers {
    fn about(self) -> String {
        let count = self.count;
        format!("{count} tasks that each sleep for 1 to {LONGEST_MILLISECONDS} ms")
    }

    fn sample<E: TokioIo>(self, executor: &E) -> Result<Sample> {
        let (spawner, count) = (executor.spawner(), self.count as u64);
        let (time, waits) = complete_in_time(executor, async move {
            let start = Instant::now();
            let tasks: Vec<_> = (0..count)
                .map(|index| Duration::from_millis(1 + index % LONGEST_MILLISECONDS))
                .map(|length| spawner.spawn(oversleep(length)))
                .collect();
            let mut waits = Vec::with_capacity(tasks.len());
            for task in tasks {
                waits.push(task.await.context("a timer fired early")?);
            }
            Ok((start.elapsed(), waits))
        })?;
        let waits = Distribution::of(waits).context("there was no timer")?;
        Ok(Sample::new(time).operations(count).waits(waits))
    }
}

/// Sleeps, and returns how late it woke. `None` if early.
async fn oversleep(length: Duration) -> Option<Duration> {
    let deadline = Instant::now() + length;
    sleep_until(deadline).await;
    Instant::now().checked_duration_since(deadline)
}
