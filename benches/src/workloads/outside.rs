//! Jobs that come from a thread outside the pool.

use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::thread;
use std::time::Duration;

use anyhow::Result;

use super::leaf::{STEPS_PER_MICROSECOND, hash};
use super::tree::sum_leaves;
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

/// `install` calls that each fork a tree of microsecond leaves: how soon the other workers help.
#[derive(Debug)]
pub struct TreeCalls {
    name: &'static str,
    calls: u64,
    leaves: u64,
    expected: OnceLock<u64>,
}

impl TreeCalls {
    /// 1,000 calls of 64 leaves at scale 1. Each follows the last at once, so it finds the
    /// workers still searching.
    pub fn short(scale: Scale) -> Self {
        Self::new("install-leaves", scale.count(1_000), 64)
    }

    /// Calls of about 0.1, 1 and 5 ms of work at scale 1. A run is a single call, so the pause
    /// between samples makes it find the workers asleep.
    pub fn medium(scale: Scale) -> [Self; 3] {
        [
            ("call-100us", 100),
            ("call-1ms", 1_000),
            ("call-5ms", 5_000),
        ]
        .map(|(name, leaves)| Self::new(name, 1, scale.count(leaves)))
    }

    fn new(name: &'static str, calls: usize, leaves: usize) -> Self {
        Self {
            name,
            calls: calls as u64,
            leaves: leaves as u64,
            expected: OnceLock::new(),
        }
    }

    fn leaf(index: u64) -> u64 {
        hash(index, STEPS_PER_MICROSECOND)
    }
}

impl Workload for TreeCalls {
    type Data = u64;

    fn name(&self) -> &'static str {
        self.name
    }

    fn about(&self) -> String {
        let Self { calls, leaves, .. } = self;
        let plural = if *calls == 1 { "" } else { "s" };
        format!("{calls} call{plural} from outside, of {leaves} leaves of about 1 µs")
    }

    fn prepare(&self) -> u64 {
        0
    }

    fn check(&self, sum: u64) -> Result<u64> {
        let leaves = (0..self.calls * self.leaves).map(Self::leaf);
        let expected = (self.expected).get_or_init(|| leaves.fold(0, u64::wrapping_add));
        expect_equal(sum, *expected)?;
        Ok(self.calls)
    }
}

impl<F: Fork> RunOn<F> for TreeCalls {
    fn run(&self, runtime: &F, sum: &mut u64) {
        for call in 0..self.calls {
            let indices = call * self.leaves..(call + 1) * self.leaves;
            let part =
                runtime.install(|cx| sum_leaves::<F>(cx, indices, &|_, index| Self::leaf(index)));
            *sum = sum.wrapping_add(part);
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
