//! Measures the selected cases and shows the results as they come.

use std::io::{self, ErrorKind, Write};
use std::{error, fmt};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::arguments::Flags;
use super::destination::Destination;
use super::selection::{Plan, cases};
use crate::harness::{
    Machine, Results, StealClock, SuiteResult, Unit, measure, peak_resident_bytes,
};
use crate::output::{Table, figure, page, title};

/// Standard output was a pipe and its reader has closed it, which is no failure.
#[derive(Debug)]
pub(super) struct ReaderLeft;

impl fmt::Display for ReaderLeft {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("standard output is closed")
    }
}

impl error::Error for ReaderLeft {}

/// Tells a closed standard output from a broken pipe within a benchmark, which is a failure.
fn printed(outcome: io::Result<()>) -> Result<()> {
    outcome.map_err(|error| match error.kind() {
        ErrorKind::BrokenPipe => ReaderLeft.into(),
        _ => anyhow::Error::new(error).context("cannot write to standard output"),
    })
}

pub(super) fn list(plan: &Plan) -> Result<()> {
    for (suite, cases) in plan {
        printed(writeln!(io::stdout(), "{}", suite.name))?;
        for case in cases {
            let title = title(&case.name, case.threads, case.parameter.as_ref());
            let names: Vec<&str> = case.contenders.iter().map(|c| c.name.as_str()).collect();
            let names = names.join(", ");
            printed(writeln!(
                io::stdout(),
                "  {title}: {} [{names}]",
                case.about
            ))?;
        }
    }
    Ok(())
}

pub(super) fn run(plan: Plan, flags: &Flags) -> Result<()> {
    let report = flags
        .report
        .as_deref()
        .map(Destination::in_folder)
        .transpose()?;
    let machine = Machine::detect();
    let steal_clock = StealClock::now();
    let mut table = Table::new(if flags.json {
        Box::new(io::sink()) as Box<dyn Write>
    } else {
        Box::new(io::stdout())
    });
    printed(table.machine(&machine))?;

    // indicatif draws only on a terminal, and only when called: never during a timed run.
    let progress = ProgressBar::new(cases(&plan).count() as u64)
        .with_style(
            ProgressStyle::with_template("[{bar:30}] {pos}/{len} {wide_msg}")?
                .progress_chars("=> "),
        )
        .with_finish(ProgressFinish::AndClear);
    let mut suites = Vec::new();
    for (suite, cases) in plan {
        printed(progress.suspend(|| table.suite(suite.name, suite.about)))?;
        let mut results = Vec::new();
        for case in cases {
            progress.set_message(title(&case.name, case.threads, case.parameter.as_ref()));
            let result = measure(case, flags.method())?;
            printed(progress.suspend(|| table.case(&result)))?;
            results.push(result);
            progress.inc(1);
        }
        suites.push(SuiteResult {
            name: suite.name.into(),
            about: suite.about.into(),
            scale: flags.settings().scale.factor(),
            cases: results,
        });
    }
    drop(progress);

    let results = Results {
        machine,
        peak_resident_bytes: peak_resident_bytes(),
        stolen_share: steal_clock.and_then(StealClock::share_since),
        suites,
    };
    for warning in results.warnings() {
        let _ = writeln!(io::stderr(), "warning: {warning}");
    }
    if let Some(report) = report {
        report.write(page(&results)?.as_bytes())?;
    }
    if let Some(bytes) = results.peak_resident_bytes.filter(|_| flags.memory) {
        let peak = figure(bytes as f64, Unit::Bytes);
        printed(table.note(&format!("Peak resident memory of the whole run: {peak}")))?;
    }
    if flags.json {
        let json = serde_json::to_string_pretty(&results)?;
        printed(writeln!(io::stdout(), "{json}"))?;
    }
    Ok(())
}
