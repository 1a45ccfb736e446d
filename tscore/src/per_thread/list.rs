//! A list that is replaced and never changed. A reader works on a plain slice, and learns from one
//! load whether that is still current.

use crate::sync::{AtomicPtr, Guard, SeqCst, retire};
use std::marker::PhantomData;
use std::ptr::{self, NonNull};

/// Owns its items.
pub(super) struct List<T> {
    /// Null until the first item. Ordering: always `SeqCst`, so that a scan which misses a new pool
    /// is ordered before every push into that pool.
    head: AtomicPtr<Part<T>>,
    owns: PhantomData<T>,
}

/// A piece of the list. `add` links a new part in front without reading the others, so it need not
/// pin. The next reader merges all parts into one.
struct Part<T> {
    items: Box<[NonNull<T>]>,
    next: *mut Self,
}

/// The items of a list at one moment.
pub(super) struct Items<'g, T> {
    head: *mut Part<T>,
    items: &'g [NonNull<T>],
}

impl<T> List<T> {
    pub(super) fn new() -> Self {
        Self {
            head: AtomicPtr::default(),
            owns: PhantomData,
        }
    }

    pub(super) fn was_ever_used(&mut self) -> bool {
        !self.head.get_mut().is_null()
    }

    /// # Safety
    ///
    /// `item` came from a box, which the list takes over.
    pub(super) unsafe fn add(&self, item: NonNull<T>) {
        let part = Part::allocate(Box::new([item]));
        _ = self.head.fetch_update(SeqCst, SeqCst, |next| {
            // SAFETY: the part is not shared until the exchange succeeds.
            unsafe { (*part).next = next };
            Some(part)
        });
    }

    #[inline]
    pub(super) fn items<'g>(&'g self, guard: &'g Guard) -> Items<'g, T> {
        loop {
            let head = self.head.load(SeqCst);
            // SAFETY: a part is retired only once replaced, and we are pinned.
            match unsafe { head.as_ref() } {
                None => return Items { head, items: &[] },
                Some(Part { items, next }) if next.is_null() => return Items { head, items },
                Some(_) => self.merge(head, guard),
            }
        }
    }

    /// Whether no item has come or gone since `items` was read. Comparing addresses is enough,
    /// because the reader's pin keeps the old head's address from being reused.
    #[inline]
    pub(super) fn is_current(&self, items: Items<'_, T>) -> bool {
        self.head.load(SeqCst) == items.head
    }

    /// Removes each item for which `size_if_unwanted` gives its size in bytes. If the list changes
    /// meanwhile, it removes none.
    ///
    /// # Safety
    ///
    /// A thread that pins from now on can reach an unwanted item only through the list. Dropping
    /// one must be sound on any thread and at any later time.
    pub(super) unsafe fn remove(
        &self,
        guard: &Guard,
        mut size_if_unwanted: impl FnMut(&T) -> Option<usize>,
    ) {
        let old = self.items(guard);
        let unwanted = |index| Some((index, size_if_unwanted(old.get(index))?));
        let unwanted: Vec<_> = (0..old.len()).filter_map(unwanted).collect();
        if unwanted.is_empty() {
            return;
        }
        let mut kept = old.items.to_vec();
        // From the back, so that the indices still hold.
        (unwanted.iter().rev()).for_each(|&(index, _)| _ = kept.swap_remove(index));
        if self.replace(old.head, kept.into(), guard) {
            for (index, bytes) in unwanted {
                let item = old.items[index].as_ptr();
                // SAFETY: our exchange took the item off the list; the rest is the caller's promise.
                unsafe { retire(move || drop(Box::from_raw(item)), bytes, guard) };
            }
        }
    }

    #[cold]
    fn merge(&self, head: *mut Part<T>, guard: &Guard) {
        // SAFETY: the caller loaded `head` under `guard`.
        let items = unsafe { Part::chain(head).flat_map(|part| &(*part).items) };
        self.replace(head, items.copied().collect(), guard);
    }

    /// Puts `items` in the place of the parts from `old` on, if those are still the list.
    fn replace(&self, old: *mut Part<T>, items: Box<[NonNull<T>]>, guard: &Guard) -> bool {
        let new = Part::allocate(items);
        if (self.head.compare_exchange(old, new, SeqCst, SeqCst)).is_err() {
            // SAFETY: `new` came from a box and was never shared.
            drop(unsafe { Box::from_raw(new) });
            return false;
        }
        // SAFETY: our exchange made these parts unreachable, and they hold only pointers.
        unsafe {
            for part in Part::chain(old) {
                let bytes = size_of::<Part<T>>() + size_of_val(&*(*part).items);
                retire(move || drop(Box::from_raw(part)), bytes, guard);
            }
        }
        true
    }
}

impl<T> Drop for List<T> {
    fn drop(&mut self) {
        // SAFETY: the parts and their items came from boxes, each item is listed once, and nobody
        // else can reach them any more.
        let items = unsafe {
            (Part::chain(*self.head.get_mut()))
                .flat_map(|part| Box::from_raw(part).items)
                .map(|item| Box::from_raw(item.as_ptr()))
        };
        // A vector goes on to drop the rest if one item's drop panics.
        drop(items.collect::<Vec<_>>());
    }
}

impl<T> Part<T> {
    fn allocate(items: Box<[NonNull<T>]>) -> *mut Self {
        let next = ptr::null_mut();
        Box::into_raw(Box::new(Self { items, next }))
    }

    /// `first` and the parts after it. The caller may free each as it comes.
    ///
    /// # Safety
    ///
    /// No part is freed before it is yielded.
    unsafe fn chain(first: *mut Self) -> impl Iterator<Item = *mut Self> {
        // SAFETY: `successors` reads the link before it yields the part.
        let next = |part: &NonNull<Self>| NonNull::new(unsafe { part.as_ref() }.next);
        std::iter::successors(NonNull::new(first), next).map(NonNull::as_ptr)
    }
}

impl<T> Clone for Items<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Items<'_, T> {}

impl<'g, T> Items<'g, T> {
    #[inline]
    pub(super) fn len(self) -> usize {
        self.items.len()
    }

    #[inline]
    pub(super) fn get(self, index: usize) -> &'g T {
        // SAFETY: the item was on the list under a pin that lasts for `'g`.
        unsafe { self.items[index].as_ref() }
    }
}
