//! The place where a slot keeps its element.

use std::cell::UnsafeCell;
use std::mem::MaybeUninit;

/// Memory that may hold a `T`. Under loom, a model fails unless all its accesses are ordered.
pub(super) struct ValueCell<T> {
    value: UnsafeCell<MaybeUninit<T>>,
    #[cfg(all(test, ts_loom))]
    accesses: loom::cell::UnsafeCell<()>,
}

impl<T> ValueCell<T> {
    /// Makes an empty cell in place, so that no `T`, however large, is built on the stack.
    ///
    /// # Safety
    ///
    /// `_cell` is valid for writes.
    pub(super) unsafe fn init(_cell: *mut Self) {
        #[cfg(all(test, ts_loom))]
        // SAFETY: the caller's promise.
        unsafe {
            (&raw mut (*_cell).accesses).write(loom::cell::UnsafeCell::new(()));
        }
    }

    /// The element's address, for one read or write that follows at once.
    #[inline]
    pub(super) fn access(&self) -> *mut T {
        #[cfg(all(test, ts_loom))]
        self.accesses.with_mut(|_| ());
        self.value.get().cast()
    }
}
