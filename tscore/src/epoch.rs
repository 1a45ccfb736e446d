//! The epoch collector of the timestamped structures.
//!
//! crossbeam-epoch's global collector runs any crate's deferred destructors inside any pin, and lets
//! any crate's guard hold back all garbage. This one is pinned only for a few steps at a time, and
//! its garbage is plain memory.

use crossbeam_epoch::{Collector, Guard, LocalHandle};
use std::sync::LazyLock;

static COLLECTOR: LazyLock<Collector> = LazyLock::new(Collector::new);

thread_local! {
    static HANDLE: LocalHandle = COLLECTOR.register();
}

/// Pins the calling thread. Defer nothing on the guard that runs a user's code.
#[inline]
pub fn pin() -> Guard {
    // The handle is gone only in a thread-local's destructor. A guard outlives its handle.
    (HANDLE.try_with(LocalHandle::pin)).unwrap_or_else(|_| COLLECTOR.register().pin())
}
