//! Fibonacci in the states that are normal for a server.

use anyhow::Result;
use ts_scheduler::{CancelToken, Priority, with_priority};

use super::Fib;
use crate::runtime::{Rayon, Ts};
use crate::workloads::workload::{RunOn, Workload};

/// The setting in which our joins run. Rayon has none of these, and runs plain joins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Surroundings {
    /// A token from `CancelToken::new`.
    Token,
    /// A cooperative token.
    Cooperative,
    /// A time slice, which the caller gives the pool.
    Slice,
    /// A job of low priority, queued just before.
    LowQueued,
}

/// [`Fib`] in such surroundings.
#[derive(Debug)]
pub struct FibInServer(pub Fib, pub Surroundings);

impl Workload for FibInServer {
    type Data = u64;

    fn name(&self) -> &'static str {
        match self.1 {
            Surroundings::Token => "server-token",
            Surroundings::Cooperative => "server-cooperative",
            Surroundings::Slice => "server-slice",
            Surroundings::LowQueued => "server-low-queued",
        }
    }

    fn about(&self) -> String {
        let surroundings = match self.1 {
            Surroundings::Token => "under a token",
            Surroundings::Cooperative => "under a cooperative token",
            Surroundings::Slice => "under a time slice",
            Surroundings::LowQueued => "with a job of low priority queued",
        };
        format!("{}, ours {surroundings}", self.0.about())
    }

    fn prepare(&self) -> u64 {
        self.0.prepare()
    }

    fn check(&self, answer: u64) -> Result<u64> {
        self.0.check(answer)
    }
}

impl RunOn<Ts> for FibInServer {
    fn run(&self, pool: &Ts, answer: &mut u64) {
        let mut fib = || self.0.run(pool, answer);
        // The results of `run` can be ignored: nobody cancels, and `check` would see a missing
        // answer.
        match self.1 {
            Surroundings::Token => _ = CancelToken::new().run(fib),
            Surroundings::Cooperative => _ = CancelToken::cooperative().run(fib),
            Surroundings::Slice => fib(),
            Surroundings::LowQueued => pool.0.install(|| {
                with_priority(Priority::Low, || ts_scheduler::spawn(|| ()));
                fib();
            }),
        }
    }
}

impl RunOn<Rayon> for FibInServer {
    fn run(&self, pool: &Rayon, answer: &mut u64) {
        self.0.run(pool, answer);
    }
}
