//! More workers than cores. Times mean nothing then, but the work of searching and waking should
//! not grow with the pool.

use std::sync::Arc;

use anyhow::Result;

use super::activity::Activity;
use super::hosted::hosted;
use crate::harness::{Case, Sample, Settings, Suite, Unit};
use crate::runtime::{Ts, Variant};
use crate::workloads::outside::{Installs, Trickle};
use crate::workloads::recursive::{Fib, Naps, ScopeTree, Uts};
use crate::workloads::tasks::Tasks;
use crate::workloads::{RunOn, sample};

pub(super) const SUITE: Suite = Suite {
    name: "counts",
    about: "Victims scanned, failed steals and wake-ups with 8, 64 and 256 workers",
    by_default: false,
    cases,
};

const VICTIMS: &str = "victims/steal";
const FAILURES: &str = "failed steals/job";
const WAKE_UPS: &str = "wake-ups/job";

fn cases(settings: &Settings) -> Vec<Case> {
    let scale = settings.scale;
    let mut cases = vec![
        count(Naps::new(scale), settings),
        count(Fib::new(scale), settings),
        count(ScopeTree::flat(scale), settings),
        count(Uts::t3(scale.times(0.05)), settings),
        count(Installs::new(scale.times(0.25)), settings),
        count(Trickle::new(scale.times(0.25)), settings),
    ];
    let tasks = [
        Tasks::spawn_outside,
        Tasks::ping_pong,
        Tasks::pipeline,
        Tasks::skynet,
    ];
    cases.extend(tasks.map(|make| count(make(scale.times(0.25)), settings)));
    cases.into_iter().flatten().collect()
}

fn count(workload: impl RunOn<Ts>, settings: &Settings) -> Vec<Case> {
    let workload = Arc::new(workload);
    let case = |threads| {
        let contenders = [Variant::Default, Variant::Lifo].map(|variant| {
            let workload = Arc::clone(&workload);
            let start = move || variant.start(threads);
            hosted(variant.name(), start, move |pool| counted(&*workload, pool))
        });
        Case::new(workload.name(), workload.about(), threads)
            .counting(&[VICTIMS, FAILURES, WAKE_UPS])
            .contenders(contenders)
    };
    settings
        .threads_or(&[8, 64, 256])
        .into_iter()
        .map(case)
        .collect()
}

fn counted(workload: &impl RunOn<Ts>, pool: &Ts) -> Result<Sample> {
    let (sample, activity) = Activity::during(pool, || sample(workload, pool));
    let jobs = activity.of(|c| c.jobs_run);
    let steals = activity.of(|c| c.steals);
    let victims = activity.of(|c| c.victims_scanned);
    let failures = activity.of(|c| c.failed_steals);
    let metrics = [
        ("jobs", jobs),
        ("steals", steals),
        ("failed steals", failures),
        // With no steal at all, every scan was in vain.
        (VICTIMS, victims / steals.max(1.0)),
        ("victims/job", victims / jobs),
        (FAILURES, failures / jobs),
        (WAKE_UPS, activity.of(|c| c.wakeups) / jobs),
    ];
    let add = |sample: Sample, (name, value)| sample.metric(name, Unit::Count, value);
    Ok(metrics.into_iter().fold(sample?, add))
}
