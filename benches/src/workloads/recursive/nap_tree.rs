//! Trees of sleeping leaves that grow with the pool: how well thieves choose when they have many victims.

use std::thread;
use std::time::Duration;

use anyhow::Result;

use crate::harness::Scale;
use crate::runtime::Fork;
use crate::workloads::leaf::hash;
use crate::workloads::workload::{RunOn, Workload, expect_equal};

/// Long, so that two cores can wake 256 workers in a small part of it.
const NAP: Duration = Duration::from_millis(10);
const LEAVES_PER_WORKER: usize = 16;

/// Where a tree splits its leaves.
#[derive(Clone, Copy, Debug)]
pub enum Shape {
    /// In the middle.
    Balanced,
    /// At a random place, which is the same in every run.
    Unbalanced,
}

/// A tree of joins with the same number of sleeping leaves for each worker.
#[derive(Debug)]
pub struct NapTree {
    shape: Shape,
    leaves: u64,
    nap: Duration,
    ideal: Duration,
}

impl NapTree {
    /// The scale changes the length of a nap.
    pub fn new(shape: Shape, workers: usize, scale: Scale) -> Self {
        let nap = NAP.mul_f64(scale.factor());
        Self {
            shape,
            leaves: (workers * LEAVES_PER_WORKER) as u64,
            nap,
            ideal: nap * LEAVES_PER_WORKER as u32,
        }
    }

    /// The time if every worker napped without a break.
    pub fn ideal(&self) -> Duration {
        self.ideal
    }

    fn nap<F: Fork>(&self, cx: &mut F::Context<'_>, first: u64, leaves: u64) -> u64 {
        if leaves == 1 {
            thread::sleep(self.nap);
            return 1;
        }
        let left = match self.shape {
            Shape::Balanced => leaves / 2,
            Shape::Unbalanced => 1 + (hash(first << 32 | leaves, 4) >> 32) % (leaves - 1),
        };
        let (some, others) = F::join(
            cx,
            |cx| self.nap::<F>(cx, first, left),
            |cx| self.nap::<F>(cx, first + left, leaves - left),
        );
        some + others
    }
}

impl Workload for NapTree {
    type Data = u64;

    fn name(&self) -> &'static str {
        match self.shape {
            Shape::Balanced => "balanced",
            Shape::Unbalanced => "unbalanced",
        }
    }

    fn about(&self) -> String {
        let (shape, nap) = (self.name(), self.nap);
        format!(
            "a tree of joins, {shape}, with {LEAVES_PER_WORKER} leaves for each worker that sleep {nap:?}"
        )
    }

    fn prepare(&self) -> u64 {
        0
    }

    fn check(&self, slept: u64) -> Result<u64> {
        expect_equal(slept, self.leaves)?;
        Ok(slept)
    }
}

impl<F: Fork> RunOn<F> for NapTree {
    fn run(&self, runtime: &F, slept: &mut u64) {
        *slept = runtime.install(|cx| self.nap::<F>(cx, 0, self.leaves));
    }
}
