//! The stack, the queues and the deque are held to one set of tests, since they share their pools.
//!
//! `.ci/collections` builds this with `--cfg ts_shuttle`, to run `schedules` and `monitors` instead
//! of the rest.

mod program;
mod subject;

#[cfg(ts_shuttle)]
mod collections;
#[cfg(ts_shuttle)]
mod events;
#[cfg(ts_shuttle)]
mod explore;
#[cfg(ts_shuttle)]
mod monitors;
#[cfg(ts_shuttle)]
mod schedules;

#[cfg(not(ts_shuttle))]
mod clocks;
#[cfg(not(ts_shuttle))]
mod destructors;
#[cfg(not(ts_shuttle))]
mod elements;
#[cfg(not(ts_shuttle))]
mod memory;
#[cfg(not(ts_shuttle))]
mod stalls;
#[cfg(not(ts_shuttle))]
mod stress;
#[cfg(not(ts_shuttle))]
mod threads;
