//! Measures in several fresh processes, one after the other, and shows their summary.

use std::env;
use std::io;
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use super::arguments::Request;
use super::terminal::{print_json, printed, progress_bar, warn};
use crate::distinct::distinct;
use crate::harness::{Results, Summary};
use crate::output::Table;

pub(super) fn run(request: &Request, processes: u16) -> Result<()> {
    let this = env::current_exe().context("cannot find this program's file")?;
    let arguments = request.for_one_process();
    let (mut runs, mut baseline_runs) = (Vec::new(), Vec::new());
    // The baseline runs first, so that a wrong path to it wastes no measurements.
    let mut builds = Vec::new();
    if let Some(baseline) = &request.flags.baseline {
        builds.push((baseline, &mut baseline_runs));
    }
    builds.push((&this, &mut runs));

    let progress = progress_bar(builds.len() * usize::from(processes))?;
    for _ in 0..processes {
        for (program, runs) in &mut builds {
            progress.set_message(program.display().to_string());
            runs.push(measure_in(program, &arguments)?);
            progress.inc(1);
        }
        // Neither build is always the first.
        builds.reverse();
    }
    drop(progress);

    let warnings = runs.iter().flat_map(Results::warnings);
    let of_baseline = baseline_runs.iter().flat_map(Results::warnings);
    warn(distinct(warnings.chain(
        of_baseline.map(|warning| format!("baseline: {warning}")),
    )));
    let summary = Summary::new(runs, baseline_runs);
    if request.flags.json {
        print_json(&summary)
    } else {
        printed(Table::new(io::stdout()).summary(&summary))
    }
}

fn measure_in(program: &Path, arguments: &[String]) -> Result<Results> {
    let name = program.display();
    let output = (Command::new(program).args(arguments).stdin(Stdio::null()))
        .output()
        .with_context(|| format!("cannot run {name}"))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    let (status, complaint) = (output.status, complaint.trim_end());
    ensure!(status.success(), "{name} failed ({status})\n{complaint}");
    serde_json::from_slice(&output.stdout)
        .with_context(|| format!("{name} did not print tsbench's JSON"))
}
