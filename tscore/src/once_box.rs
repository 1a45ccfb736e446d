//! A box that is filled once, without making any thread wait for another.

use crate::sync::{AcqRel, Acquire, AtomicPtr};
use std::marker::PhantomData;
use std::ptr;

pub(crate) struct OnceBox<T> {
    /// Ordering: the exchange in `fill` releases the contents to every load of this pointer.
    filled: AtomicPtr<T>,
    /// As in a `OnceLock`, threads both share the contents and may drop what another made.
    owns: PhantomData<std::sync::OnceLock<Box<T>>>,
}

impl<T> OnceBox<T> {
    pub(crate) const fn new() -> Self {
        Self {
            filled: AtomicPtr::new(ptr::null_mut()),
            owns: PhantomData,
        }
    }

    /// The contents. Several threads may call `make` at once, and then all but one result is dropped.
    #[inline]
    pub(crate) fn get_or_init(&self, make: impl FnOnce() -> T) -> &T {
        let mut contents = self.filled.load(Acquire);
        if contents.is_null() {
            contents = self.fill(make);
        }
        // SAFETY: it came from a box that lives as long as `self`.
        unsafe { &*contents }
    }

    #[cold]
    fn fill(&self, make: impl FnOnce() -> T) -> *mut T {
        let new = Box::into_raw(Box::new(make()));
        match (self.filled).compare_exchange(ptr::null_mut(), new, AcqRel, Acquire) {
            Ok(_) => new,
            Err(first) => {
                // SAFETY: `new` came from a box and was never shared.
                drop(unsafe { Box::from_raw(new) });
                first
            }
        }
    }
}

impl<T> Drop for OnceBox<T> {
    fn drop(&mut self) {
        let contents = *self.filled.get_mut();
        if !contents.is_null() {
            // SAFETY: it came from a box, and nobody else can reach it any more.
            drop(unsafe { Box::from_raw(contents) });
        }
    }
}
