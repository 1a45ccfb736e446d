//! The work that is timed. Each workload is written once, generic over the runtime.

pub mod busy;
pub mod handoff;
pub mod http;
pub mod io;
mod leaf;
pub mod loops;
pub mod mixed;
pub mod outside;
pub mod recursive;
pub mod requests;
pub mod tasks;
mod tree;
mod workload;

pub use workload::{Clock, RunOn, Workload, expect_equal, sample};
