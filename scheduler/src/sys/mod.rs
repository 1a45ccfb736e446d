//! The bottom layer: what the scheduler needs of the platform. Nothing here knows of jobs or pools.

pub(crate) mod affinity;
pub(crate) mod backoff;
pub(crate) mod contention;
pub(crate) mod park;
pub(crate) mod process;
pub(crate) mod reactor;
pub(crate) mod stack;
pub(crate) mod sync;
pub(crate) mod time;
pub(crate) mod trace;
pub(crate) mod unwind;
