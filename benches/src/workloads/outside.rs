//! Small jobs that come from a thread outside the pool.

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use anyhow::Result;

use super::workload::{Clock, RunOn, Workload, expect_equal};
use crate::harness::Scale;
use crate::runtime::{Detach, Fork};

/// Many short `install` calls, one after the other: the cost of entering and leaving a pool.
#[derive(Debug)]
pub struct Installs {
    calls: u64,
}

impl Installs {
    /// 2,000 calls at scale 1.
    pub fn new(scale: Scale) -> Self {
        let calls = scale.count(2_000) as u64;
        Self { calls }
    }
}

impl Workload for Installs {
    type Data = u64;

    fn name(&self) -> &'static str {
        "install"
    }

    fn about(&self) -> String {
        format!("{} calls from outside, of one join each", self.calls)
    }

    fn prepare(&self) -> u64 {
        0
    }

    fn check(&self, sum: u64) -> Result<u64> {
        expect_equal(sum, self.calls * self.calls)?;
        Ok(self.calls)
    }
}

impl<F: Fork> RunOn<F> for Installs {
    fn run(&self, runtime: &F, sum: &mut u64) {
        for call in 0..self.calls {
            let (a, b) =
                runtime.install(|cx| F::join(cx, |_| black_box(call), |_| black_box(call + 1)));
            *sum += a + b;
        }
    }
}

/// One empty spawn each millisecond: the processor time that a nearly idle pool burns.
/// The figure includes the submitting thread, which sleeps alike for every contender.
#[derive(Debug)]
pub struct Trickle {
    spawns: usize,
}

impl Trickle {
    const PAUSE: Duration = Duration::from_millis(1);

    /// 100 spawns at scale 1.
    pub fn new(scale: Scale) -> Self {
        let spawns = scale.count(100);
        Self { spawns }
    }
}

impl Workload for Trickle {
    type Data = Arc<AtomicUsize>;

    const CLOCK: Clock = Clock::Cpu;

    fn name(&self) -> &'static str {
        "trickle"
    }

    fn about(&self) -> String {
        format!("{} empty spawns, one each millisecond", self.spawns)
    }

    fn prepare(&self) -> Self::Data {
        Arc::default()
    }

    fn check(&self, ran: Self::Data) -> Result<u64> {
        expect_equal(ran.load(Relaxed), self.spawns)?;
        Ok(self.spawns as u64)
    }
}

impl<D: Detach> RunOn<D> for Trickle {
    fn run(&self, runtime: &D, ran: &mut Self::Data) {
        for _ in 0..self.spawns {
            let ran = Arc::clone(ran);
            runtime.detach(move || {
                ran.fetch_add(1, Relaxed);
            });
            thread::sleep(Self::PAUSE);
        }
        while ran.load(Relaxed) < self.spawns {
            thread::sleep(Self::PAUSE);
        }
    }
}
