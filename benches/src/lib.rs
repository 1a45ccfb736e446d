//! Times ts-scheduler and the timestamped collections beside their peers.
//!
//! - [`harness`] runs the contenders of a case in alternation and sums up their samples.
//! - [`runtime`] puts every scheduler behind the same traits.
//! - [`workloads`] are written once against those traits.
//! - [`suites`] pair workloads with runtimes.
//! - [`cli`] is the `tsbench` command.

pub mod cli;
mod distinct;
pub mod harness;
mod output;
pub mod runtime;
pub mod suites;
pub mod workloads;
