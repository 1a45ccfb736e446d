//! More workers than cores. Times mean nothing then, but the work of searching and waking should
//! not grow with the pool.

use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;

use super::activity::Activity;
use super::hosted::hosted;
use crate::harness::{Case, Sample, Settings, Suite, Unit};
use crate::runtime::{Ts, Variant};
use crate::workloads::outside::{Installs, Trickle};
use crate::workloads::recursive::{Fib, LongLeaves, Naps, ScopeTree, Uts};
use crate::workloads::tasks::Tasks;
use crate::workloads::{Clock, RunOn, sample};

pub(super) const SUITE: Suite = Suite {
    name: "counts",
    about: "Scans, failed steals, wake-ups, heavy fences and pool-wide writes with 8, 64 and 256 workers",
    by_default: false,
    cases,
};

const VICTIMS: &str = "victims/steal";
const FAILURES: &str = "failed steals/job";
const WAKE_UPS: &str = "wake-ups/job";
const FENCES_PER_JOB: &str = "heavy fences/job";
const FENCES_PER_STEAL: &str = "heavy fences/steal";
const FENCES_PER_SECOND: &str = "heavy fences/s";
const LOCKS_PER_JOB: &str = "pool locks/job";
const LOCKS_PER_STEAL: &str = "pool locks/steal";
const WRITES_PER_JOB: &str = "pool writes/job";
const WRITES_PER_STEAL: &str = "pool writes/steal";

fn cases(settings: &Settings) -> Vec<Case> {
    let scale = settings.scale;
    let mut cases = vec![
        count(Naps::new(scale), settings),
        count(Fib::new(scale), settings),
        count(ScopeTree::flat(scale), settings),
        count(Uts::t3(scale.times(0.05)), settings),
        count(LongLeaves::new(scale), settings),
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
            .counting(&[
                VICTIMS,
                FAILURES,
                WAKE_UPS,
                FENCES_PER_JOB,
                FENCES_PER_STEAL,
                FENCES_PER_SECOND,
                LOCKS_PER_JOB,
                LOCKS_PER_STEAL,
                WRITES_PER_JOB,
                WRITES_PER_STEAL,
            ])
            .contenders(contenders)
    };
    settings
        .threads_or(&[8, 64, 256])
        .into_iter()
        .map(case)
        .collect()
}

fn counted<W: RunOn<Ts>>(workload: &W, pool: &Ts) -> Result<Sample> {
    let start = Instant::now();
    let (sample, activity) = Activity::during(pool, || sample(workload, pool));
    let sample = sample?;
    let run_time = match W::CLOCK {
        Clock::Wall => sample.time,
        Clock::Cpu => start.elapsed(),
    };
    let jobs = activity.of(|c| c.jobs_run);
    let steals = activity.of(|c| c.steals);
    let victims = activity.of(|c| c.victims_scanned);
    let failures = activity.of(|c| c.failed_steals);
    let fences = activity.of(|c| c.heavy_fences);
    let locks = activity.of(|c| c.pool_locks);
    let writes = activity.of(|c| c.pool_writes);
    // With no steal at all, every scan was in vain.
    let per_steal = |count: f64| count / steals.max(1.0);
    let metrics = [
        ("jobs", jobs),
        ("steals", steals),
        ("failed steals", failures),
        (VICTIMS, per_steal(victims)),
        ("victims/job", victims / jobs),
        (FAILURES, failures / jobs),
        (WAKE_UPS, activity.of(|c| c.wakeups) / jobs),
        (FENCES_PER_JOB, fences / jobs),
        (FENCES_PER_STEAL, per_steal(fences)),
        (FENCES_PER_SECOND, fences / run_time.as_secs_f64()),
        (LOCKS_PER_JOB, locks / jobs),
        (LOCKS_PER_STEAL, per_steal(locks)),
        (WRITES_PER_JOB, writes / jobs),
        (WRITES_PER_STEAL, per_steal(writes)),
    ];
    let add = |sample: Sample, (name, value)| sample.metric(name, Unit::Count, value);
    Ok(metrics.into_iter().fold(sample, add))
}
