//! Lattice paths with no cutoff: almost nothing but joins, whose closures capture two values.

use std::hint::black_box;

use anyhow::Result;

use crate::harness::Scale;
use crate::runtime::Fork;
use crate::workloads::workload::{RunOn, Workload, expect_equal};

/// Counts the shortest paths between opposite corners of a square lattice.
#[derive(Debug)]
pub struct Lattice {
    side: u32,
}

impl Lattice {
    /// 12 by 12 at scale 1.
    pub fn new(scale: Scale) -> Self {
        let side = scale.depth(12, 4.0);
        Self { side }
    }
}

impl Workload for Lattice {
    type Data = u64;

    fn name(&self) -> &'static str {
        "lattice"
    }

    fn about(&self) -> String {
        format!(
            "paths across {0} by {0} squares by joins, no cutoff",
            self.side
        )
    }

    fn prepare(&self) -> u64 {
        0
    }

    fn check(&self, paths: u64) -> Result<u64> {
        let n = u64::from(self.side);
        let central_binomial = (1..=n).fold(1, |product, k| product * (n + k) / k);
        expect_equal(paths, central_binomial)?;
        let joins = paths - 1;
        Ok(joins)
    }
}

impl<F: Fork> RunOn<F> for Lattice {
    fn run(&self, runtime: &F, paths: &mut u64) {
        let (x, y) = black_box((self.side, self.side));
        *paths = runtime.install(|cx| paths_to::<F>(cx, x, y));
    }
}

fn paths_to<F: Fork>(cx: &mut F::Context<'_>, x: u32, y: u32) -> u64 {
    if x == 0 || y == 0 {
        return 1;
    }
    let (from_left, from_below) = F::join(
        cx,
        |cx| paths_to::<F>(cx, x - 1, y),
        |cx| paths_to::<F>(cx, x, y - 1),
    );
    from_left + from_below
}
