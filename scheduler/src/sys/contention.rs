//! Counts what would be slow on many cores. Each thread counts for itself, and a worker adds its
//! counts to the pool's statistics after each search.

use std::cell::Cell;

thread_local! {
    static LOCKS: Cell<u64> = const { Cell::new(0) };
    static WRITES: Cell<u64> = const { Cell::new(0) };
}

/// Call this on taking a lock that all of a pool's threads share.
#[inline]
pub(crate) fn count_lock() {
    LOCKS.set(LOCKS.get() + 1);
}

/// Call this on writing, without a lock, to a cache line that many of a pool's threads write.
#[inline]
pub(crate) fn count_write() {
    WRITES.set(WRITES.get() + 1);
}

pub(crate) fn take_locks() -> u64 {
    LOCKS.take()
}

pub(crate) fn take_writes() -> u64 {
    WRITES.take()
}
