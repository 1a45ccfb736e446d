//! Checks recorded stack and queue histories for linearizability.

mod format;
mod text;

use clap::Parser;
use format::{Malformed, Object, Recording};
use lincheck::{
    DEFAULT_BUDGET, Queue, Stack, TooLarge, Verdict, check_queue, check_stack, check_within,
};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

/// Checks recorded stack and queue histories for linearizability.
#[derive(Parser)]
#[command(version, after_help = AFTER_HELP)]
struct Arguments {
    /// Histories to check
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
    let mut worst = Status::Linearizable;
    for path in &arguments.files {
        let status = match judge(path, arguments.budget) {
            Ok(violation) => report(path, violation.as_deref()),
            Err(message) => Ok(complain(&message)),
        };
        match status {
            Ok(status) => worst = worst.max(status),
            Err(error) => {
                if error.kind() != io::ErrorKind::BrokenPipe {
                    complain(&format!("cannot write the verdicts: {error}"));
                }
                return ExitCode::from(Status::NoVerdict as u8);
            }
        }
    }
    ExitCode::from(worst as u8)
}

/// The explanation of the file's violation, if it has one, or else why it gets no verdict.
fn judge(path: &Path, budget: u64) -> Result<Option<String>, String> {
    let name = path.display();
    let bytes = std::fs::read(path).map_err(|error| format!("{name}: {error}"))?;
    let text = text::decode(&bytes);
    let recording = format::parse(&text)
        .map_err(|Malformed { line, cause }| format!("{name}:{line}: {cause}"))?;
    find_violation(&recording, budget)
        .map_err(|error| format!("{name}: {error}; shorten the history or raise --budget"))
}

fn find_violation(recording: &Recording<'_>, budget: u64) -> Result<Option<String>, TooLarge> {
    let history = &recording.history;
    let verdict = match recording.object {
        Object::Stack => {
            check_stack(history).or_else(|_| check_within(history, Stack::new(), budget))?
        }
        Object::Queue => {
            check_queue(history).or_else(|_| check_within(history, Queue::new(), budget))?
        }
    };
    Ok(match verdict {
        Verdict::Linearizable => None,
        Verdict::Violation(found) => Some(found.display_with(|i| recording.ids[i]).to_string()),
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

fn complain(message: &str) -> Status {
    // If standard error is closed too, the exit status is all that is left to say it.
    let _ = writeln!(io::stderr(), "{message}");
    Status::NoVerdict
}
