//! The `trace` subcommand.

use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::destination::Destination;
use super::selection::{Plan, cases};
use crate::distinct::distinct;

/// Runs the first contender of the one selected case, from the first suite that has it and at
/// its highest thread count.
pub(super) fn write(plan: Plan, path: &Path) -> Result<()> {
    ensure!(
        cfg!(feature = "trace"),
        "this tsbench records no traces; build or install it with `--features trace`, as in \
         `cargo run --release -p tsbench --features trace -- trace fib`"
    );
    let names = distinct(cases(&plan).map(|case| case.name.as_str()));
    ensure!(
        names.len() == 1,
        "a trace is of one case; name one of {}",
        names.join(", ")
    );

    let case = plan
        .into_iter()
        .next()
        .and_then(|(_, mut cases)| cases.pop());
    let contender = case.and_then(|case| case.contenders.into_iter().next());
    let contender = contender.context("there is nothing to run")?;
    let complaint = format!(
        "`{}` records no trace; only ts-scheduler does",
        contender.name
    );

    let destination = Destination::new(path)?;
    let mut sampler = contender.start()?;
    sampler.sample()?;
    destination.write(&sampler.trace().context(complaint)??)
}
