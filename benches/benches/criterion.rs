//! The cases of `tsbench` under criterion, which compares a change with a saved baseline:
//! `cargo bench -p tsbench -- 'fork-join/fib/ts/'`.

use std::time::Duration;

use criterion::{BenchmarkId, Criterion, SamplingMode};
use tsbench::harness::{Case, Settings};
use tsbench::runtime::STACK_SIZE;

fn main() {
    // chili has no setting for the stacks of its workers, and UTS T3 is deep.
    // SAFETY: no other thread exists yet, so none reads the environment.
    unsafe { std::env::set_var("RUST_MIN_STACK", STACK_SIZE.to_string()) };

    let mut criterion = Criterion::default()
        .sample_size(10)
        .warm_up_time(Duration::from_millis(500))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    // Criterion divides the measuring time by a sample's, so a sample must be all of a run.
    let is_whole_run = |case: &Case| case.measure == "wall time";
    for suite in tsbench::suites::ALL {
        for case in (suite.cases)(&Settings::default()) {
            if is_whole_run(&case) {
                bench(&mut criterion, suite.name, case);
            }
        }
    }
    criterion.final_summary();
}

fn bench(criterion: &mut Criterion, suite: &str, case: Case) {
    let mut group = criterion.benchmark_group(format!("{suite}/{}", case.name));
    group.sampling_mode(SamplingMode::Flat);
    let setting = match case.parameter {
        Some(swept) => format!("{}/{}={}", case.threads, swept.name, swept.value),
        None => case.threads.to_string(),
    };
    for contender in case.contenders {
        let id = BenchmarkId::new(&contender.name, &setting);
        // Started on first use, so that a contender which the filter leaves out costs nothing.
        let (mut contender, mut sampler) = (Some(contender), None);
        group.bench_function(id, |bencher| {
            let sampler = sampler.get_or_insert_with(|| contender.take().unwrap().start().unwrap());
            bencher.iter_custom(|runs| (0..runs).map(|_| sampler.sample().unwrap().time).sum());
        });
    }
    group.finish();
}
