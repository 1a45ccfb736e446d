//! A tree whose leaves sleep. They need no core, so even a pool far larger than the machine has
//! all its workers in play.

use std::thread;
use std::time::Duration;

use anyhow::Result;

use crate::harness::Scale;
use crate::runtime::Fork;
use crate::workloads::tree::repeat;
use crate::workloads::workload::{RunOn, Workload, expect_equal};

const NAP: Duration = Duration::from_millis(1);

/// A balanced tree of joins over sleeping leaves.
#[derive(Debug)]
pub struct Naps {
    leaves: usize,
}

impl Naps {
    /// 1,024 leaves at scale 1.
    pub fn new(scale: Scale) -> Self {
        let leaves = scale.count(1024);
        Self { leaves }
    }
}

impl Workload for Naps {
    type Data = usize;

    fn name(&self) -> &'static str {
        "naps"
    }

    fn about(&self) -> String {
        format!(
            "a tree of joins over {} leaves that sleep {NAP:?}",
            self.leaves
        )
    }

    fn prepare(&self) -> usize {
        0
    }

    fn check(&self, slept: usize) -> Result<u64> {
        expect_equal(slept, self.leaves)?;
        Ok(slept as u64)
    }
}

impl<F: Fork> RunOn<F> for Naps {
    fn run(&self, runtime: &F, slept: &mut usize) {
        *slept = runtime.install(|cx| repeat::<F>(cx, self.leaves, &|| thread::sleep(NAP)));
    }
}
