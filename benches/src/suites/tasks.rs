//! Futures, beside tokio and async-executor.

use super::lineup::Lineup;
use crate::harness::{Case, Settings, Suite};
use crate::workloads::tasks::Tasks;

pub(super) const SUITE: Suite = Suite {
    name: "async",
    about: "Spawning, yielding and message passing, beside tokio and async-executor",
    by_default: false,
    cases,
};

fn cases(settings: &Settings) -> Vec<Case> {
    let lineups = Tasks::all(settings.scale).map(Lineup::of_futures);
    lineups
        .into_iter()
        .flat_map(|lineup| lineup.cases(settings))
        .collect()
}
