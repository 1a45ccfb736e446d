//! What choosing a victim by age gains over choosing one at random, in pools that have many.

use std::sync::Arc;

use super::activity::Activity;
use super::hosted::hosted;
use crate::harness::{Case, Contender, Settings, Suite, Unit};
use crate::runtime::Variant;
use crate::workloads::recursive::{NapTree, Shape};
use crate::workloads::{Workload, sample};

pub(super) const SUITE: Suite = Suite {
    name: "victims",
    about: "The three policies on sleeping trees with 8, 64 and 256 workers: steals, and the time over the ideal",
    by_default: false,
    cases,
};

const STEALS: &str = "steals/worker";
const OVER_IDEAL: &str = "time/ideal";

fn cases(settings: &Settings) -> Vec<Case> {
    let case = |shape, threads| {
        let tree = Arc::new(NapTree::new(shape, threads, settings.scale));
        let policies = [Variant::Default, Variant::Lifo, Variant::Fifo];
        Case::new(tree.name(), tree.about(), threads)
            .counting(&[STEALS, OVER_IDEAL])
            .contenders(policies.map(|policy| contender(Arc::clone(&tree), policy, threads)))
    };
    let threads = settings.threads_or(&[8, 64, 256]);
    let of_shape = |shape| threads.iter().map(move |&threads| case(shape, threads));
    [Shape::Balanced, Shape::Unbalanced]
        .into_iter()
        .flat_map(of_shape)
        .collect()
}

fn contender(tree: Arc<NapTree>, policy: Variant, threads: usize) -> Contender {
    hosted(
        policy.name(),
        move || policy.start(threads),
        move |pool| {
            let (sample, activity) = Activity::during(pool, || sample(&*tree, pool));
            let sample = sample?;
            let over_ideal = sample.time.div_duration_f64(tree.ideal());
            Ok(sample
                .metric(
                    STEALS,
                    Unit::Count,
                    activity.of(|c| c.steals) / threads as f64,
                )
                .metric(OVER_IDEAL, Unit::Count, over_ideal))
        },
    )
}
