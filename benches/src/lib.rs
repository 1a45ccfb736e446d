//! Times ts-scheduler and the timestamped collections beside their peers.
//!
//! - [`harness`] runs the contenders of a case in alternation and sums up their samples.
//! - [`runtime`] puts every scheduler behind the same traits.
//! - [`workloads`] are written once against those traits.
//! - [`suites`] pair workloads with runtimes.
//! - [`collections`] is the suite for stacks, queues and deques, with its baselines.
//! - [`cli`] is the `tsbench` command.

pub mod cli;
pub mod collections;
mod distinct;
pub mod harness;
mod output;
pub mod runtime;
pub mod suites;
pub mod workloads;

pub use anyhow::Result;
