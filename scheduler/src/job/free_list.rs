//! A worker's free list of allocations for small jobs.
//!
//! A `malloc` and a `free` are two thirds of what a small spawn costs. So small jobs all have one
//! size, and a worker keeps the blocks of those it has run for those it spawns next.

use std::alloc::{self, Layout};
use std::cell::Cell;
use std::ptr::NonNull;

/// Room for a header and a closure of six words. With `malloc`'s own header, that makes 64 bytes.
type Block = [usize; 7];
/// Enough for the swings of a tree of spawns, in 16 KiB.
const MAX_LEN: usize = 256;

/// A list of free blocks, each of which starts with the address of the next.
#[derive(Debug, Default)]
pub(crate) struct FreeList {
    first: Cell<Option<NonNull<Block>>>,
    len: Cell<usize>,
}

const fn fits<T>() -> bool {
    size_of::<T>() <= size_of::<Block>() && align_of::<T>() <= align_of::<Block>()
}

impl FreeList {
    /// Moves `value` to the heap, into a free block if there is one.
    #[inline]
    pub(super) fn store<T>(list: Option<&Self>, value: T) -> NonNull<T> {
        if !fits::<T>() {
            return NonNull::from(Box::leak(Box::new(value)));
        }
        let block = list.and_then(Self::pop).unwrap_or_else(|| {
            let layout = Layout::new::<Block>();
            // SAFETY: a block is not empty.
            let block = NonNull::new(unsafe { alloc::alloc(layout) });
            block
                .unwrap_or_else(|| alloc::handle_alloc_error(layout))
                .cast()
        });
        // SAFETY: the block is ours alone, and a `T` fits.
        unsafe { block.cast().write(value) };
        block.cast()
    }

    /// Moves a value back off the heap, and keeps or frees its block.
    ///
    /// # Safety
    ///
    /// `place` is from [`store`](Self::store), on any thread, and is not used again.
    #[inline]
    pub(super) unsafe fn take<T>(&self, place: NonNull<T>) -> T {
        // SAFETY: `store` made a box, or else wrote the value into a block that is now ours.
        unsafe {
            if !fits::<T>() {
                return *Box::from_raw(place.as_ptr());
            }
            let value = place.read();
            if self.len.get() < MAX_LEN {
                place.cast().write(self.first.replace(Some(place.cast())));
                self.len.set(self.len.get() + 1);
            } else {
                alloc::dealloc(place.as_ptr().cast(), Layout::new::<Block>());
            }
            value
        }
    }

    #[inline]
    fn pop(&self) -> Option<NonNull<Block>> {
        let block = self.first.get()?;
        // SAFETY: `take` wrote the link.
        self.first.set(unsafe { block.cast().read() });
        self.len.set(self.len.get() - 1);
        Some(block)
    }
}

impl Drop for FreeList {
    fn drop(&mut self) {
        while let Some(block) = self.pop() {
            // SAFETY: `store` allocated every block so, and this one is unused.
            unsafe { alloc::dealloc(block.as_ptr().cast(), Layout::new::<Block>()) };
        }
    }
}
