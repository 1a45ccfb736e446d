//! What makes a workload, and how one run of it is timed.

use std::fmt::Debug;
use std::time::Instant;

use anyhow::{Result, ensure};
use cpu_time::ProcessTime;

use crate::harness::Sample;

/// A piece of work with an answer that can be checked.
///
/// Making one should be cheap, because `--list` makes them all: build large inputs on first use.
pub trait Workload: Send + Sync + 'static {
    /// What a run works on and leaves its answer in.
    type Data: Send;

    /// The clock that it is timed by.
    const CLOCK: Clock = Clock::Wall;

    /// What filters match.
    fn name(&self) -> &'static str;

    /// The work and its size, in a few words.
    fn about(&self) -> String;

    /// Makes the data for one run, before the clock starts.
    fn prepare(&self) -> Self::Data;

    /// Checks the answer, after the clock has stopped, and returns how many operations
    /// (joins, elements, messages) the run did.
    fn check(&self, data: Self::Data) -> Result<u64>;
}

/// The timed part of a [`Workload`]. Implement it for every `R` with the traits that it needs.
pub trait RunOn<R>: Workload {
    /// Does the work. The caller is not one of the runtime's workers.
    fn run(&self, runtime: &R, data: &mut Self::Data);
}

/// What a workload is timed by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clock {
    /// The time that passes.
    Wall,
    /// The processor time of all the threads of the process.
    Cpu,
}

impl Clock {
    /// Its name in results.
    pub fn label(self) -> &'static str {
        match self {
            Self::Wall => "wall time",
            Self::Cpu => "CPU time",
        }
    }
}

/// Prepares, times and checks one run.
pub fn sample<R, W: RunOn<R>>(workload: &W, runtime: &R) -> Result<Sample> {
    let mut data = workload.prepare();
    match W::CLOCK {
        Clock::Wall => {
            let start = Instant::now();
            workload.run(runtime, &mut data);
            let time = start.elapsed();
            Ok(Sample::new(time).operations(workload.check(data)?))
        }
        Clock::Cpu => {
            let start = ProcessTime::try_now()?;
            workload.run(runtime, &mut data);
            let time = start.try_elapsed()?;
            workload.check(data)?;
            Ok(Sample::new(time))
        }
    }
}

/// An error that shows both values, unless they are equal.
pub fn expect_equal<T: PartialEq + Debug>(answer: T, expected: T) -> Result<()> {
    ensure!(
        answer == expected,
        "wrong answer: {answer:?}, not {expected:?}"
    );
    Ok(())
}
