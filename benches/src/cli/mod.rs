//! The `tsbench` command, for the built-in suites or for your own.

mod arguments;
mod destination;
mod run;
mod selection;

use std::io::{self, Write};
use std::process::ExitCode;
use std::{panic, thread};

use anyhow::Result;

use self::arguments::Request;
use crate::harness::Suite;
use crate::runtime::STACK_SIZE;

/// The exit status for a bad argument, as clap has it.
const USAGE: u8 = 2;

/// Runs the command line of this process on `suites`.
pub fn main(suites: &[Suite]) -> ExitCode {
    let request = arguments::parse(suites);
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

fn serve(
    Request {
        suites,
        filters,
        flags,
    }: &Request,
) -> ExitCode {
    match selection::select(suites, &flags.settings(), filters, &flags.contenders) {
        Err(error) => finish(Err(error), USAGE.into()),
        Ok(plan) if flags.list => finish(run::list(&plan), ExitCode::FAILURE),
        Ok(plan) => finish(run::run(plan, flags), ExitCode::FAILURE),
    }
}

fn finish(outcome: Result<()>, failure: ExitCode) -> ExitCode {
    match outcome {
        Err(error) if !error.is::<run::ReaderLeft>() => {
            // If standard error is gone too, the status still tells.
            let _ = writeln!(io::stderr(), "error: {error:#}");
            failure
        }
        _ => ExitCode::SUCCESS,
    }
}
