//! Writes to standard output and standard error.

use std::io::{self, ErrorKind, Write};
use std::{error, fmt};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use serde::Serialize;

/// Standard output was a pipe and its reader has closed it, which is no failure.
#[derive(Debug)]
pub(super) struct ReaderLeft;

impl fmt::Display for ReaderLeft {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("standard output is closed")
    }
}

impl error::Error for ReaderLeft {}

/// Marks a broken pipe on standard output as harmless, so that it is not taken for a broken pipe
/// within a benchmark, which is a failure.
pub(super) fn printed(outcome: io::Result<()>) -> Result<()> {
    outcome.map_err(|error| match error.kind() {
        ErrorKind::BrokenPipe => ReaderLeft.into(),
        _ => anyhow::Error::new(error).context("cannot write to standard output"),
    })
}

pub(super) fn print_json(value: &impl Serialize) -> Result<()> {
    let json = serde_json::to_string_pretty(value)?;
    printed(writeln!(io::stdout(), "{json}"))
}

pub(super) fn warn(warnings: Vec<String>) {
    for warning in warnings {
        let _ = writeln!(io::stderr(), "warning: {warning}");
    }
}

/// indicatif draws only on a terminal, and only when called: never during a timed run.
pub(super) fn progress_bar(steps: usize) -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("[{bar:30}] {pos}/{len} {wide_msg}")?;
    Ok(ProgressBar::new(steps as u64)
        .with_style(style.progress_chars("=> "))
        .with_finish(ProgressFinish::AndClear))
}
