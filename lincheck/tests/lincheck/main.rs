//! The checkers against brute force and against each other, long runs of the real collections, the
//! recorder, and the command.

mod checkers;
#[cfg(feature = "command")]
mod command;
mod deviation;
mod generate;
mod monitor;
mod online;
mod real_runs;
mod recorder;
mod stack;
mod verdicts;

#[global_allocator]
static ALLOCATOR: testkit::CountingAllocator = testkit::CountingAllocator;
