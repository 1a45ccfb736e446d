//! The part of a deque that its owner and its thieves share.

use super::bias::Bias;
use super::item::Item;
use super::ring::{Ring, Slot};
use super::sync::{AtomicPtr, AtomicUsize};
use crossbeam_utils::CachePadded;
use std::marker::PhantomData;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

pub(super) struct Shared<T: Item> {
    /// One past the newest item. Every store releases, so a thief that acquires any value of
    /// `right` sees the slots below that value.
    pub(super) right: CachePadded<AtomicUsize>,
    /// The oldest item.
    pub(super) left: AtomicUsize,
    pub(super) bias: Bias,
    ring: AtomicPtr<Ring>,
    /// Items are sent, never shared, so the deque is `Sync` for any `T: Send`.
    items: PhantomData<std::sync::Mutex<T>>,
}

/// How many indices lie from `left` up to `right`. Negative while a pop is about to fail.
#[inline(always)]
pub(super) fn distance(left: usize, right: usize) -> isize {
    right.wrapping_sub(left).cast_signed()
}

impl<T: Item> Shared<T> {
    /// Takes ownership of `ring`, which is from [`Ring::allocate`].
    pub(super) fn new(ring: *mut Ring, first_index: usize) -> Self {
        Self {
            right: CachePadded::new(AtomicUsize::new(first_index)),
            left: AtomicUsize::new(first_index),
            bias: Bias::new(first_index),
            ring: AtomicPtr::new(ring),
            items: PhantomData,
        }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        let left = self.left.load(Acquire);
        distance(left, self.right.load(Acquire))
            .max(0)
            .cast_unsigned()
    }

    /// Tries to become the one who takes the item at `left`.
    #[inline]
    pub(super) fn claim(&self, left: usize) -> bool {
        // Releases our read of the slot to the owner, who acquires `left` before it reuses one.
        (self.left)
            .compare_exchange(left, left.wrapping_add(1), AcqRel, Acquire)
            .is_ok()
    }

    /// Reads a slot from any thread.
    #[inline]
    pub(super) fn read_slot<R>(&self, index: usize, read: impl FnOnce(&Slot) -> R) -> R {
        #[cfg(not(ts_loom))]
        let _pinned = tscore::epoch::pin();
        // Pairs with the swap in `replace_ring`.
        let ring = self.ring.load(Acquire);
        // SAFETY: a replaced ring is freed only after every thread that was pinned has unpinned.
        read(unsafe { &*ring }.slot(index))
    }

    /// Takes ownership of `ring`, and frees the previous one once no thief can be reading it.
    ///
    /// # Safety
    ///
    /// `ring` is from [`Ring::allocate`], and the owner makes no more use of the previous one.
    pub(super) unsafe fn replace_ring(&self, ring: *mut Ring) {
        let previous = self.ring.swap(ring, Release);
        // The collector is not part of a model, which leaks the ring instead.
        if cfg!(not(ts_loom)) {
            let guard = tscore::epoch::pin();
            // SAFETY: the ring is a box, and now out of reach for all but pinned thieves. It holds
            // plain words, so any thread may free it.
            unsafe { guard.defer_unchecked(move || drop(Box::from_raw(previous))) };
            guard.flush();
        }
    }
}

impl<T: Item> Drop for Shared<T> {
    fn drop(&mut self) {
        // SAFETY: the ring is a box, and this is the last handle to it.
        let ring = unsafe { Box::from_raw(self.ring.load(Relaxed)) };
        let left = self.left.load(Relaxed);
        let words = (0..self.len()).map(|offset| ring.slot(left.wrapping_add(offset)).word());
        // SAFETY: these are the items that nobody took.
        let leftovers = words.map(|word| unsafe { T::from_word(word) });
        // A `Vec` goes on to drop the rest if one of them panics.
        drop(leftovers.collect::<Vec<T>>());
    }
}
