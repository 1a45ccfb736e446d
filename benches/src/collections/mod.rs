//! The benchmarks of Haas's thesis for stacks, queues and deques, and the baselines they run.

pub mod baselines;
mod collection;
mod ours;
mod suite;
mod threads;
mod workload;

pub use collection::{Caller, Collection, Counted, DoubleEnded, Element, End, RandomEnds};
pub(crate) use suite::SUITE;
pub use workload::{Pattern, Workload};
