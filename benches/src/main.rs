//! The `tsbench` command.

use std::process::ExitCode;

use tsbench::harness::HeapMeter;
use tsbench::runtime::STACK_SIZE;

#[global_allocator]
static ALLOCATOR: HeapMeter = HeapMeter;

fn main() -> ExitCode {
    // chili has no setting for the stacks of its workers, and UTS T3 is deep.
    // SAFETY: no other thread exists yet, so none reads the environment.
    unsafe { std::env::set_var("RUST_MIN_STACK", STACK_SIZE.to_string()) };
    tsbench::cli::main_with_overview(tsbench::suites::ALL, tsbench::suites::OVERVIEW)
}
