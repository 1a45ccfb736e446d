//! The harness, the workloads' answers and the command. Nothing here asserts on speed.

mod collections;
mod command;
mod harness;
mod loops;
mod overview;
mod peers;
mod probe;
mod processes;
mod requests;
mod workloads;
