//! The three policies, and elimination on and off: what each does to speed, waits and order.

use std::sync::Arc;

use anyhow::{Context, Result};

use super::activity::Activity;
use super::hosted::hosted;
use crate::harness::{Case, Contender, Distribution, Sample, Settings, Suite, Unit, cores};
use crate::runtime::{Probed, Timeline, Ts, Variant};
use crate::workloads::mixed::Mixed;
use crate::workloads::recursive::{Fib, ScopeTree, Sort, Uts};
use crate::workloads::tasks::Tasks;
use crate::workloads::{RunOn, sample};

pub(super) const SUITE: Suite = Suite {
    name: "policies",
    about: "Timestamps beside LIFO and FIFO, and elimination on and off: speed, waits and order",
    by_default: false,
    cases,
};

const VARIANTS: [Variant; 4] = [
    Variant::Default,
    Variant::NoElimination,
    Variant::Lifo,
    Variant::Fifo,
];

/// How many rounds also have a probed run, in which every job is stamped. Analysing the stamps
/// takes far longer than a timed run, so only the first rounds have one.
const PROBED_ROUNDS: usize = 3;

fn cases(settings: &Settings) -> Vec<Case> {
    // Each workload is cut to a few hundred thousand jobs, because every job is stamped.
    let scale = |factor| settings.scale.times(factor);
    let mixed = Mixed(Sort::merge(scale(1.0)), Tasks::pipeline(scale(1.0)));
    let closures = [
        compare(Fib::new(scale(0.1)), settings),
        compare(Sort::quick(scale(1.0)), settings),
        compare(ScopeTree::flat(scale(0.4)), settings),
        compare(Uts::t3(scale(0.05)), settings),
    ];
    let futures = Tasks::all(scale(0.5)).map(|tasks| compare(tasks, settings));
    let all = closures
        .into_iter()
        .chain(futures)
        .chain([compare(mixed, settings)]);
    all.flatten().collect()
}

fn compare<W: RunOn<Ts> + RunOn<Probed<Ts>>>(workload: W, settings: &Settings) -> Vec<Case> {
    let workload = Arc::new(workload);
    let case = |threads| {
        let contenders = VARIANTS.map(|variant| contender(Arc::clone(&workload), variant, threads));
        Case::new(workload.name(), workload.about(), threads).contenders(contenders)
    };
    settings
        .threads_or(&[cores()])
        .into_iter()
        .map(case)
        .collect()
}

fn contender<W>(workload: Arc<W>, variant: Variant, threads: usize) -> Contender
where
    W: RunOn<Ts> + RunOn<Probed<Ts>>,
{
    let mut runs = 0;
    let start = move || variant.start(threads).map(Probed);
    hosted(variant.name(), start, move |probed @ Probed(pool)| {
        let (timed, activity) = Activity::during(pool, || sample(&*workload, pool));
        let timed = timed?
            .metric("steals", Unit::Count, activity.of(|c| c.steals))
            .metric("eliminations", Unit::Count, activity.of(|c| c.eliminations));
        // Run 0 is the warm-up, which is also the one for peak memory and for a trace.
        let is_probed = (1..=PROBED_ROUNDS).contains(&runs);
        runs += 1;
        if is_probed {
            add_probed_run(timed, &*workload, probed)
        } else {
            Ok(timed)
        }
    })
}

fn add_probed_run(
    timed: Sample,
    workload: &impl RunOn<Probed<Ts>>,
    pool: &Probed<Ts>,
) -> Result<Sample> {
    let (checked, timeline) = Timeline::record(|| sample(workload, pool));
    checked?;
    Ok(timed
        .waits(Distribution::of(timeline.waits()).context("the probe saw no job")?)
        .metric("peak queued", Unit::Count, timeline.peak_queued() as f64)
        .metric("order deviation", Unit::Count, timeline.order_deviation()))
}
