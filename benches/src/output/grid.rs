//! The cells that the terminal and the report both show for a case.

use super::figures::{figure, ratio};
use crate::harness::{CaseResult, ContenderResult, Parameter, Unit};

/// A heading, and a cell for each contender.
pub(super) struct Column {
    pub(super) heading: String,
    pub(super) cells: Vec<String>,
}

/// Such as "fib, 2 threads".
pub(crate) fn title(name: &str, threads: usize, parameter: Option<&Parameter>) -> String {
    let title = format!("{name}, {}", threads_label(threads));
    match parameter {
        Some(swept) => format!(
            "{title}, {} {}",
            swept.name,
            figure(swept.value, swept.unit)
        ),
        None => title,
    }
}

pub(super) fn threads_label(threads: usize) -> String {
    let plural = if threads == 1 { "" } else { "s" };
    format!("{threads} thread{plural}")
}

/// The columns that have something in them, starting with the contenders' names.
pub(super) fn columns(case: &CaseResult) -> Vec<Column> {
    let mut columns: Vec<Column> = Vec::new();
    let mut add = |heading: &str, cell: &dyn Fn(&ContenderResult) -> Option<String>| {
        let cells: Vec<_> = case.contenders.iter().map(cell).collect();
        let is_new = columns.iter().all(|column| column.heading != heading);
        if is_new && cells.iter().any(Option::is_some) {
            columns.push(Column {
                heading: heading.into(),
                cells: cells.into_iter().map(Option::unwrap_or_default).collect(),
            });
        }
    };
    let ours = case.contenders.first().map_or("", |ours| &ours.name);

    add("contender", &|c| Some(c.name.clone()));
    if case.counts.is_empty() {
        add(&case.measure, &|c| Some(figure(c.median, Unit::Seconds)));
        add("spread", &|c| Some(format!("{:.1}%", 100.0 * c.spread)));
        add(&format!("{ours} / this"), &|c| c.ratio.map(ratio));
        add("throughput", &|c| {
            Some(figure(c.throughput?, Unit::PerSecond))
        });
    }
    for metric in case.contenders.iter().flat_map(|c| &c.metrics) {
        add(&metric.name, &|c| {
            Some(figure(c.metric(&metric.name)?.value, metric.unit))
        });
    }
    columns
}
