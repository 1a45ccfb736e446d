//! The `tsbench` command, for the built-in suites or for your own.

mod arguments;
mod destination;
mod processes;
mod run;
mod selection;
mod terminal;
mod trace;

use std::io::{self, Write};
use std::process::ExitCode;
use std::{panic, thread};

use anyhow::Result;

use self::arguments::Request;
use crate::harness::{Contest, Suite};
use crate::runtime::STACK_SIZE;

/// The exit status for a bad argument, as clap has it.
const USAGE: u8 = 2;

/// Runs the command line of this process on `suites`.
pub fn main(suites: &[Suite]) -> ExitCode {
    main_with_overview(suites, &[])
}

/// Like [`main`], with the command `overview`, which also runs when there are no arguments.
pub fn main_with_overview(suites: &[Suite], overview: &[Contest]) -> ExitCode {
    let request = arguments::parse(suites, overview);
    // Plain recursion and chili run on the calling thread, which needs a worker's stack.
    let driver = thread::Builder::new()
        .name("tsbench".into())
        .stack_size(STACK_SIZE);
    match driver.spawn(move || serve(&request)) {
        Ok(driver) => driver
            .join()
            .unwrap_or_else(|payload| panic::resume_unwind(payload)),
        Err(error) => finish(Err(error.into()), ExitCode::FAILURE),
    }
}

fn serve(request: &Request) -> ExitCode {
    let Request {
        suites,
        filters,
        flags,
        ..
    } = request;
    let plan = match selection::select(suites, &flags.settings(), filters, &flags.contenders) {
        Ok(plan) => plan,
        Err(error) => return finish(Err(error), USAGE.into()),
    };
    let outcome = match (&request.trace, flags.processes) {
        _ if flags.list => run::list(&plan),
        (Some(path), _) => trace::write(plan, path),
        (None, Some(count)) => processes::run(request, count),
        (None, None) => run::run(plan, flags, &request.contests),
    };
    finish(outcome, ExitCode::FAILURE)
}

fn finish(outcome: Result<()>, failure: ExitCode) -> ExitCode {
    match outcome {
        Err(error) if !error.is::<terminal::ReaderLeft>() => {
            // If standard error is gone too, the status still tells.
            let _ = writeln!(io::stderr(), "error: {error:#}");
            failure
        }
        _ => ExitCode::SUCCESS,
    }
}
