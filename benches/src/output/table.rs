//! The table on the terminal, written a case at a time.

use std::io::{self, Write};

use super::grid::{Column, columns, summary_columns, title};
use crate::harness::{CaseResult, Machine, Summary};

const NAME_WIDTH: usize = 16;
const FIGURE_WIDTH: usize = 8;

/// Repeats the headings only when they change.
pub(crate) struct Table<W> {
    out: W,
    headings: String,
}

impl<W: Write> Table<W> {
    pub(crate) fn new(out: W) -> Self {
        let headings = String::new();
        Self { out, headings }
    }

    pub(crate) fn machine(&mut self, machine: &Machine) -> io::Result<()> {
        let Machine {
            processor,
            cores,
            system,
            ..
        } = machine;
        writeln!(self.out, "{processor}, {cores} cores, {system}")?;
        writeln!(self.out, "{}", machine.versions.join(", "))?;
        if let Some(physical) = machine.physical_cores {
            writeln!(
                self.out,
                "Cores: {cores} logical available, {physical} physical in the machine"
            )?;
        }
        writeln!(
            self.out,
            "Times are medians. A ratio below 1 means that the first contender is faster."
        )
    }

    pub(crate) fn suite(&mut self, name: &str, about: &str) -> io::Result<()> {
        self.headings.clear();
        writeln!(self.out, "\n== {name}: {about}")
    }

    pub(crate) fn case(&mut self, case: &CaseResult) -> io::Result<()> {
        let title = title(&case.name, case.threads, case.parameter.as_ref());
        self.rows(&title, &case.about, &columns(case))
    }

    pub(crate) fn summary(&mut self, summary: &Summary) -> io::Result<()> {
        if let Some(run) = summary.runs.first() {
            self.machine(&run.machine)?;
        }
        let processes = summary.runs.len();
        writeln!(
            self.out,
            "Processes: {processes}. Each figure is their median, with their range."
        )?;
        for suite in &summary.suites {
            self.suite(&suite.name, &suite.about)?;
            for case in &suite.cases {
                let title = title(&case.name, case.threads, case.parameter.as_ref());
                self.rows(&title, &case.about, &summary_columns(case))?;
            }
        }
        Ok(())
    }

    fn rows(&mut self, title: &str, about: &str, columns: &[Column]) -> io::Result<()> {
        let headings = line(columns, |column| &column.heading);
        if headings != self.headings {
            writeln!(self.out, "\n{headings}")?;
            self.headings = headings;
        }
        writeln!(self.out, "{title}: {about}")?;
        for row in 0..columns.first().map_or(0, |names| names.cells.len()) {
            writeln!(self.out, "{}", line(columns, |column| &column.cells[row]))?;
        }
        Ok(())
    }

    pub(crate) fn note(&mut self, text: &str) -> io::Result<()> {
        writeln!(self.out, "\n{text}")
    }
}

fn line(columns: &[Column], cell: impl Fn(&Column) -> &String) -> String {
    let mut line = String::new();
    for (index, column) in columns.iter().enumerate() {
        let texts = column.cells.iter().chain([&column.heading]);
        let widest = texts.map(|text| text.chars().count()).max().unwrap_or(0);
        line += &match index {
            0 => format!("  {:<1$}", cell(column), widest.max(NAME_WIDTH)),
            _ => format!("  {:>1$}", cell(column), widest.max(FIGURE_WIDTH)),
        };
    }
    line.trim_end().into()
}
