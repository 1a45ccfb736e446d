//! Small and large fork-join requests that share a pool.
//!
//! The load is an open loop: a request arrives at its planned time whether or not earlier ones are
//! done, and its response time counts from then, so a stall is charged to all that it delays.

mod plan;
mod work;

use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;

pub use self::plan::{Mix, Size};
pub use self::work::{Leaf, Split};
use super::workload::expect_equal;
use crate::runtime::Fork;

/// A request, ready to be queued.
pub type Job = Box<dyn FnOnce() + Send>;

/// The requests of one round.
#[derive(Clone, Copy, Debug)]
pub struct Requests {
    /// How many there are.
    pub count: usize,
    /// Their sizes.
    pub mix: Mix,
    /// What their leaves do.
    pub leaf: Leaf,
    /// How they fork.
    pub split: Split,
    /// How many workers they keep busy on average. If infinite, they all arrive at once.
    pub busy_workers: f64,
}

/// What a round saw. Every answer was right.
#[derive(Debug, Default)]
pub struct Outcome {
    /// The response time of each small request.
    pub small: Vec<Duration>,
    /// The same, less its lag: from when it was really submitted.
    pub small_in_pool: Vec<Duration>,
    /// The response time of each large request.
    pub large: Vec<Duration>,
    /// How long after its planned arrival each request was submitted.
    pub lags: Vec<Duration>,
    /// From the start of the round to the last response.
    pub elapsed: Duration,
}

impl Requests {
    /// Passes each request to `submit`, which queues it on a pool of `F`, and waits for them all.
    /// The same `seed` gives the same sizes and arrivals.
    pub fn run<F>(self, seed: u64, submit: impl Fn(Size, Job)) -> Result<Outcome>
    where
        F: for<'a> Fork<Context<'a> = ()>,
    {
        let leaf_interval = self.leaf.duration().div_f64(self.busy_workers);
        let requests = plan::plan(self.mix, self.count, leaf_interval, seed);
        let mut outcome = Outcome::default();
        let (respond, responses) = mpsc::channel();

        let start = Instant::now();
        for request in requests {
            // Spinning would be more punctual, but would take a core from the workers.
            thread::sleep(request.arrival.saturating_sub(start.elapsed()));
            let lag = start.elapsed().saturating_sub(request.arrival);
            let respond = respond.clone();
            let job = move || {
                let sum = self.split.run::<F>(&mut (), self.leaf, request.leaves);
                // The receiver is gone only if the round has failed already.
                let _ = respond.send((request, lag, sum, start.elapsed()));
            };
            submit(Size::of(request.leaves), Box::new(job));
            outcome.lags.push(lag);
        }
        drop(respond);

        for (request, lag, sum, end) in responses {
            expect_equal(sum, (1..=request.leaves).sum())?;
            let time = end.saturating_sub(request.arrival);
            match Size::of(request.leaves) {
                Size::Small => {
                    outcome.small.push(time);
                    outcome.small_in_pool.push(time.saturating_sub(lag));
                }
                Size::Large => outcome.large.push(time),
            }
            outcome.elapsed = outcome.elapsed.max(end);
        }
        expect_equal(outcome.small.len() + outcome.large.len(), self.count)?;
        Ok(outcome)
    }
}
