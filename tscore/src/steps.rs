//! Counts a thread's steps in unit tests, so that costs can be asserted without timing.
//!
//! A step is a visit to a segment, a read of one of a clock's counters, a round of the collector,
//! or registering with it.

use std::cell::Cell;

thread_local!(static STEPS: Cell<u64> = const { Cell::new(0) });

pub(crate) fn count() {
    STEPS.set(STEPS.get() + 1);
}

/// How many steps `work` takes.
#[cfg(not(any(ts_loom, ts_shuttle)))]
pub(crate) fn steps(work: impl FnOnce()) -> u64 {
    let before = STEPS.get();
    work();
    STEPS.get() - before
}
