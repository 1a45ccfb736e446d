//! Fibonacci with no cutoff: almost nothing but joins.

use std::hint::black_box;

use anyhow::Result;

use crate::harness::Scale;
use crate::runtime::Fork;
use crate::workloads::workload::{RunOn, Workload, expect_equal};

/// The doubly recursive Fibonacci function.
#[derive(Debug)]
pub struct Fib {
    n: u32,
}

impl Fib {
    /// fib(32) at scale 1.
    pub fn new(scale: Scale) -> Self {
        let n = scale.depth(32, 1.618);
        Self { n }
    }
}

impl Workload for Fib {
    type Data = u64;

    fn name(&self) -> &'static str {
        "fib"
    }

    fn about(&self) -> String {
        format!("fib({}) by joins, no cutoff", self.n)
    }

    fn prepare(&self) -> u64 {
        0
    }

    fn check(&self, answer: u64) -> Result<u64> {
        let (expected, next) = (0..self.n).fold((0, 1), |(a, b), _| (b, a + b));
        expect_equal(answer, expected)?;
        let joins = next - 1;
        Ok(joins)
    }
}

impl<F: Fork> RunOn<F> for Fib {
    fn run(&self, runtime: &F, answer: &mut u64) {
        *answer = runtime.install(|cx| fib::<F>(cx, black_box(self.n)));
    }
}

fn fib<F: Fork>(cx: &mut F::Context<'_>, n: u32) -> u64 {
    if n < 2 {
        return n.into();
    }
    let (a, b) = F::join(cx, |cx| fib::<F>(cx, n - 1), |cx| fib::<F>(cx, n - 2));
    a + b
}
