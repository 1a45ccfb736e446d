//! Checks recorded stack, queue and deque histories for linearizability.

mod format;
mod syntax;
mod text;

use clap::Parser;
use format::{HistoryFile, Malformed, Parsed};
use lincheck::{
    DEFAULT_BUDGET, Deque, Queue, Reply, Specification, Stack, TooLarge, Verdict, check_within,
};
use std::fmt::Display;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

/// Checks recorded stack, queue and deque histories for linearizability.
#[derive(Parser)]
#[command(version, after_help = AFTER_HELP)]
struct Arguments {
    /// Histories to check; `-` is standard input
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,

    /// Search steps allowed for each file; a step takes up to about 8 bytes
    #[arg(long, value_name = "STEPS", default_value_t = DEFAULT_BUDGET)]
    budget: u64,
}

const AFTER_HELP: &str = "\
A history has one event a line, in the order in which they happened:
  # @object atomic-queue
  [1] call push(a)
  [2] call pop
  [1] return
  [2] return a

The object may also be atomic-stack, or atomic-deque with push_left, push_right, pop_left and
pop_right.

Exit status: 0 if all are linearizable, 1 if any is a violation, 2 if any got no verdict.";

/// Ordered so that the worst of several is the greatest.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Status {
    Linearizable = 0,
    Violation = 1,
    NoVerdict = 2,
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    if arguments.files.iter().filter(|path| is_stdin(path)).count() > 1 {
        let status = report_error("-: standard input can be read only once");
        return ExitCode::from(status as u8);
    }
    let mut worst = Status::Linearizable;
    for path in &arguments.files {
        let status = match check_file(path, arguments.budget) {
            Ok(violation) => report(path, violation.as_deref()),
            Err(message) => Ok(report_error(&message)),
        };
        match status {
            Ok(status) => worst = worst.max(status),
            Err(error) => {
                if error.kind() != io::ErrorKind::BrokenPipe {
                    report_error(&format!("cannot write the verdicts: {error}"));
                }
                return ExitCode::from(Status::NoVerdict as u8);
            }
        }
    }
    ExitCode::from(worst as u8)
}

/// The explanation of the file's violation, if it has one, or else why it gets no verdict.
fn check_file(path: &Path, budget: u64) -> Result<Option<String>, String> {
    let name = path.display();
    let text = text::decode(&read(path).map_err(|error| format!("{name}: {error}"))?);
    let file = format::parse(&text)
        .map_err(|Malformed { line, cause }| format!("{name}:{line}: {cause}"))?;
    let explanation = match &file {
        HistoryFile::Stack(parsed) => find_violation(parsed, Stack::new(), budget),
        HistoryFile::Queue(parsed) => find_violation(parsed, Queue::new(), budget),
        HistoryFile::Deque(parsed) => find_violation(parsed, Deque::new(), budget),
    };
    explanation.map_err(|error| format!("{name}: {error}; shorten the history or raise --budget"))
}

fn is_stdin(path: &Path) -> bool {
    path.as_os_str() == "-"
}

fn read(path: &Path) -> io::Result<Vec<u8>> {
    if !is_stdin(path) {
        return std::fs::read(path);
    }
    let mut bytes = Vec::new();
    io::stdin().read_to_end(&mut bytes)?;
    Ok(bytes)
}

fn find_violation<'a, S>(
    Parsed { history, ids }: &Parsed<'a, S::Call>,
    initial: S,
    budget: u64,
) -> Result<Option<String>, TooLarge>
where
    S: Specification<Call: Display, Reply = Reply<&'a str>>,
{
    let verdict = match initial.fast_verdict(history) {
        Some(verdict) => verdict,
        None => check_within(history, initial, budget)?,
    };
    Ok(match verdict {
        Verdict::Linearizable => None,
        Verdict::Violation(found) => Some(found.display_with(|index| ids[index]).to_string()),
    })
}

fn report(path: &Path, violation: Option<&str>) -> io::Result<Status> {
    let mut out = io::stdout().lock();
    let Some(explanation) = violation else {
        writeln!(out, "{}: linearizable", path.display())?;
        return Ok(Status::Linearizable);
    };
    writeln!(out, "{}: violation", path.display())?;
    for line in explanation.lines() {
        writeln!(out, "    {line}")?;
    }
    Ok(Status::Violation)
}

fn report_error(message: &str) -> Status {
    // If standard error is closed too, the exit status is all that is left to say it.
    let _ = writeln!(io::stderr(), "{message}");
    Status::NoVerdict
}
