//! Commit points, for tests under shuttle. No other build has them.
//!
//! A removal's commit point is the step that fixes its result. Shuttle may switch threads right
//! after any atomic access, so a report refers back to the thread's latest one.

use std::cell::Cell;

// Shuttle runs all the threads of a schedule on one real thread.
thread_local!(static OBSERVER: Cell<fn()> = const { Cell::new(|| ()) });

/// Has `observer` called at each report from now on.
pub fn observe(observer: fn()) {
    OBSERVER.set(observer);
}

/// Marks the thread's latest atomic access as the commit point of its removal. If one removal
/// reports several times, the last report counts.
pub fn report() {
    OBSERVER.get()();
}
