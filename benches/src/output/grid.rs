//! The cells that the terminal and the report both show for a case.

use super::figures::{figure, ratio};
use crate::harness::{CaseResult, CaseSummary, Estimate, Parameter, Unit};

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
    let mut grid = Grid::new(&case.contenders);
    let ours = case.contenders.first().map_or("", |ours| &ours.name);

    grid.add("contender", |c| Some(c.name.clone()));
    if case.counts.is_empty() {
        grid.add(&case.measure, |c| Some(figure(c.median, Unit::Seconds)));
        grid.add("spread", |c| Some(format!("{:.1}%", 100.0 * c.spread)));
        grid.add(&format!("{ours} / this"), |c| c.ratio.map(ratio));
        grid.add("throughput", |c| {
            Some(figure(c.throughput?, Unit::PerSecond))
        });
    }
    for metric in case.contenders.iter().flat_map(|c| &c.metrics) {
        grid.add(&metric.name, |c| {
            Some(figure(c.metric(&metric.name)?.value, metric.unit))
        });
    }
    grid.columns
}

/// Like [`columns`], with the range over the processes after each median.
pub(super) fn summary_columns(case: &CaseSummary) -> Vec<Column> {
    let mut grid = Grid::new(&case.contenders);
    let ours = case.contenders.first().map_or("", |ours| &ours.name);
    let time = |seconds| figure(seconds, Unit::Seconds);

    grid.add("contender", |c| Some(c.name.clone()));
    if case.counts.is_empty() {
        grid.add(&case.measure, |c| with_range(c.time, time));
        grid.add(&format!("{ours} / this"), |c| with_range(c.ratio, ratio));
        grid.add("in the baseline", |c| with_range(c.baseline_ratio, ratio));
        grid.add("time / baseline's", |c| with_range(c.over_baseline, ratio));
    }
    let ratios = (case.comparison.iter())
        .flat_map(|comparison| comparison.metrics.iter().map(|m| comparison.ratio_name(m)));
    for name in ratios.chain(case.counts.iter().cloned()) {
        grid.add(&name, |c| {
            let metric = c.metrics.iter().find(|metric| metric.name == name)?;
            with_range(Some(metric.estimate), |value| figure(value, metric.unit))
        });
    }
    grid.columns
}

/// Such as "0.31 (0.28 to 0.40)".
fn with_range(estimate: Option<Estimate>, show: impl Fn(f64) -> String) -> Option<String> {
    let Estimate { median, min, max } = estimate?;
    Some(format!("{} ({} to {})", show(median), show(min), show(max)))
}

struct Grid<'a, Row> {
    rows: &'a [Row],
    columns: Vec<Column>,
}

impl<'a, Row> Grid<'a, Row> {
    fn new(rows: &'a [Row]) -> Self {
        let columns = Vec::new();
        Self { rows, columns }
    }

    /// Leaves out a column that is empty or already there.
    fn add(&mut self, heading: &str, cell: impl Fn(&Row) -> Option<String>) {
        let cells: Vec<_> = self.rows.iter().map(cell).collect();
        let is_new = self.columns.iter().all(|column| column.heading != heading);
        if is_new && cells.iter().any(Option::is_some) {
            self.columns.push(Column {
                heading: heading.into(),
                cells: cells.into_iter().map(Option::unwrap_or_default).collect(),
            });
        }
    }
}
