//! A global allocator that keeps count.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

static LIVE_BYTES: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

/// The system allocator, counted. Install it with `#[global_allocator]`.
#[derive(Debug)]
pub struct CountingAllocator;

impl CountingAllocator {
    /// Bytes allocated and not yet freed, in the whole process.
    /// See [`in_own_process`](crate::in_own_process).
    pub fn live_bytes() -> usize {
        LIVE_BYTES.load(Relaxed)
    }

    /// How often the calling thread has allocated.
    pub fn allocations_on_this_thread() -> usize {
        ALLOCATIONS.get()
    }
}

// SAFETY: every call goes to `System` unchanged, and the counting allocates nothing.
unsafe impl GlobalAlloc for CountingAllocator {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LIVE_BYTES.fetch_add(layout.size(), Relaxed);
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promises are the ones that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        LIVE_BYTES.fetch_sub(layout.size(), Relaxed);
        // SAFETY: `block` came from `System`, by way of `alloc`.
        unsafe { System.dealloc(block, layout) }
    }
}
