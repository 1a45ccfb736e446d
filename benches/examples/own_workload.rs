//! A recursive workload of your own, with the whole `tsbench` command line:
//! `cargo run --release -p tsbench --example own_workload -- --threads sweep`.

use std::process::ExitCode;

use tsbench::harness::{Case, HeapMeter, Settings, Suite};
use tsbench::runtime::Fork;
use tsbench::suites::Lineup;
use tsbench::workloads::{RunOn, Workload, expect_equal};

/// Counts the paths across a square grid that go only right and down.
struct Paths {
    side: u32,
}

fn paths<F: Fork>(cx: &mut F::Context<'_>, right: u32, down: u32) -> u64 {
    if right == 0 || down == 0 {
        return 1;
    }
    let (a, b) = F::join(
        cx,
        |cx| paths::<F>(cx, right - 1, down),
        |cx| paths::<F>(cx, right, down - 1),
    );
    a + b
}

impl Workload for Paths {
    type Data = u64;

    fn name(&self) -> &'static str {
        "paths"
    }

    fn about(&self) -> String {
        format!("paths across a {0} by {0} grid", self.side)
    }

    fn prepare(&self) -> u64 {
        0
    }

    fn check(&self, answer: u64) -> tsbench::Result<u64> {
        let side = u64::from(self.side);
        expect_equal(answer, (1..=side).fold(1, |ways, k| ways * (side + k) / k))?;
        let joins = answer - 1;
        Ok(joins)
    }
}

impl<F: Fork> RunOn<F> for Paths {
    fn run(&self, runtime: &F, answer: &mut u64) {
        *answer = runtime.install(|cx| paths::<F>(cx, self.side, self.side));
    }
}

fn cases(settings: &Settings) -> Vec<Case> {
    // One step more on each side is about four times the work.
    let side = settings.scale.depth(12, 4.0);
    Lineup::of_joins(Paths { side }).cases(settings)
}

/// Only `--memory` needs this.
#[global_allocator]
static ALLOCATOR: HeapMeter = HeapMeter;

fn main() -> ExitCode {
    tsbench::cli::main(&[Suite {
        name: "mine",
        about: "My own workloads",
        by_default: true,
        cases,
    }])
}
