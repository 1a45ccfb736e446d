//! Measures the selected cases and shows the results as they come.

use std::io::{self, Write};

use anyhow::Result;

use super::arguments::Flags;
use super::destination::Destination;
use super::selection::{Plan, cases};
use super::terminal::{print_json, printed, progress_bar, warn};
use crate::harness::{
    Contest, Machine, Results, StealClock, SuiteResult, Unit, measure, peak_resident_bytes,
};
use crate::output::{Table, conclusion, figure, page, standalone_charts, title};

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

pub(super) fn run(plan: Plan, flags: &Flags, contests: &[Contest]) -> Result<()> {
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

    let progress = progress_bar(cases(&plan).count())?;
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
    warn(results.warnings());
    if let Some(report) = report {
        report.write(page(&results)?.as_bytes())?;
        for (name, chart) in standalone_charts(&results)? {
            report.sibling(&name).write(chart.as_bytes())?;
        }
    }
    if let Some(bytes) = results.peak_resident_bytes.filter(|_| flags.memory) {
        let peak = figure(bytes as f64, Unit::Bytes);
        printed(table.note(&format!("Peak resident memory of the whole run: {peak}")))?;
    }
    if !contests.is_empty() {
        printed(table.note(&conclusion(contests, &results)))?;
    }
    if flags.json {
        print_json(&results)?;
    }
    Ok(())
}
