//! What the scheduler needs of the platform.
//!
//! | need | in |
//! | --- | --- |
//! | locks and atomics, which loom replaces | [`sync`] |
//! | spinning and sleeping | [`backoff`], [`park`] |
//! | a runtime for timers and sockets | [`tokio`] |
//! | a thread's stack and CPUs | [`stack`], [`affinity`] |
//! | catching panics, and unwinding to cancel | [`unwind`] |
//! | noticing a `fork()`, and starting threads safely beside one | [`process_fork`] |
//! | measuring | [`time`], [`activity`], [`trace`], [`contention`] |

pub(crate) mod activity;
pub(crate) mod affinity;
pub(crate) mod backoff;
pub(crate) mod contention;
pub(crate) mod park;
pub(crate) mod process_fork;
pub(crate) mod stack;
pub(crate) mod sync;
pub(crate) mod time;
pub(crate) mod tokio;
pub(crate) mod trace;
pub(crate) mod unwind;
