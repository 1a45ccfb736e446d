//! The segments of one pool, doubly linked from oldest to newest.
//!
//! Only the pool's owner adds a segment, and it then *seals* the one before. A segment that is
//! sealed and empty is *spent*, and any thread may unlink it. The chain has one unlink under way at
//! a time, so nothing unlinked is ever linked again. An unlink is announced in `Chain::unlinking`
//! before it begins, and a thread that finds one announced completes it. So nobody waits, and a
//! thread that stalls leaves the others at most one unlink to do.
//!
//! An unlinked segment keeps its links. They point to the neighbours that it had when it was
//! unlinked, and those are retired later than it is. So a pinned thread that has reached the
//! segment can always walk on.
//!
//! Ordering: the links are `SeqCst`, like the states that they lead to.

use super::segment::Segment;
use crate::sync::pool::{AtomicPtr, AtomicU64};
use crate::sync::{Acquire, Guard, Relaxed, Release, SeqCst, pin, retire};
use std::marker::PhantomData;
use std::ptr;

pub(super) struct Chain<T> {
    /// Never null.
    oldest: AtomicPtr<Segment<T>>,
    /// Never null, and never spent.
    newest: AtomicPtr<Segment<T>>,
    /// The address of the segment that is being unlinked, or else an odd number. Each unlink leaves
    /// a new odd number, so the exchange in `announce` fails if any unlink has happened since the
    /// caller read this word.
    pub(super) unlinking: AtomicU64,
    owns: PhantomData<T>,
}

/// A segment that cannot be freed during `'g`. It is kept as a raw pointer, since freeing it later
/// needs one.
pub(super) struct Link<'g, T>(*mut Segment<T>, PhantomData<&'g Guard>);

impl<T> Clone for Link<'_, T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Link<'_, T> {}

impl<'g, T: 'g> Link<'g, T> {
    #[inline]
    pub(super) fn get(self) -> &'g Segment<T> {
        // SAFETY: the segment was in the chain at some time since we pinned; see the module's docs.
        unsafe { &*self.0 }
    }

    #[inline]
    pub(super) fn older(self) -> Option<Self> {
        Self::follow(&self.get().older)
    }

    #[inline]
    pub(super) fn newer(self) -> Option<Self> {
        Self::follow(&self.get().newer)
    }

    #[inline]
    fn follow(link: &AtomicPtr<Segment<T>>) -> Option<Self> {
        let segment = link.load(SeqCst);
        (!segment.is_null()).then_some(Self(segment, PhantomData))
    }

    /// # Safety
    ///
    /// Neither the chain nor its announcement leads to the segment any more, and it is retired once.
    unsafe fn retire(self, guard: &Guard) {
        let segment = self.0;
        // SAFETY: the caller's promises. Freeing a segment touches no `T`, so it may come late.
        unsafe { retire(move || Segment::free(segment), self.get().bytes(), guard) };
    }
}

impl<T> Default for Chain<T> {
    fn default() -> Self {
        let segment = Segment::first();
        Self {
            oldest: AtomicPtr::new(segment),
            newest: AtomicPtr::new(segment),
            unlinking: AtomicU64::new(u64::MAX),
            owns: PhantomData,
        }
    }
}

/// For any thread.
impl<T> Chain<T> {
    #[inline]
    pub(super) fn oldest<'g>(&'g self, _guard: &'g Guard) -> Link<'g, T> {
        Link(self.oldest.load(SeqCst), PhantomData)
    }

    #[inline]
    pub(super) fn newest<'g>(&'g self, _guard: &'g Guard) -> Link<'g, T> {
        Link(self.newest.load(SeqCst), PhantomData)
    }

    /// Takes a segment of this chain out of it, if it is spent and still there.
    #[cold]
    pub(super) fn unlink_if_spent(&self, segment: Link<'_, T>, guard: &Guard) {
        if segment.get().state().is_spent() {
            while self.announce(segment, guard) {}
        }
    }

    /// Completes any unlink that is under way, and then tries to announce the unlink of `spent`.
    /// Returns `false` if `spent` is unlinked already.
    pub(super) fn announce(&self, spent: Link<'_, T>, guard: &Guard) -> bool {
        let idle = self.complete_unlink(guard);
        // Ordering: pairs with the store in `bypass`, so that a caller who finds `is_unlinked` set
        // also sees the new links. Every unlink that ended before `idle` was read has set its
        // segment's flag, so no segment is announced twice.
        let is_linked = !spent.get().is_unlinked.load(Acquire);
        if is_linked {
            let address = spent.0.expose_provenance() as u64;
            _ = (self.unlinking).compare_exchange(idle, address, SeqCst, SeqCst);
        }
        is_linked
    }

    /// Helps until no unlink is under way, and returns the odd number that says so.
    fn complete_unlink(&self, guard: &Guard) -> u64 {
        let mut word = self.unlinking.load(SeqCst);
        while word.is_multiple_of(2) {
            let spent = Link(ptr::with_exposed_provenance_mut(word as usize), PhantomData);
            self.bypass(spent);
            let idle = spent.get().id() << 1 | 1;
            match (self.unlinking).compare_exchange(word, idle, SeqCst, SeqCst) {
                Ok(_) => {
                    // SAFETY: only the neighbours' two links and the announcement led to the
                    // segment, and all three have changed. It is announced only once, so only we
                    // retire it.
                    unsafe { spent.retire(guard) };
                    return idle;
                }
                Err(current) => word = current,
            }
        }
        word
    }

    /// Links the neighbours of an announced segment to each other.
    pub(super) fn bypass(&self, spent: Link<'_, T>) {
        // The links of `spent` no longer change, so all helpers try the same two exchanges. A late
        // helper's exchanges fail, because no link ever points to `spent` again.
        let (older, newer) = (spent.older(), spent.newer());
        let newer = newer.expect("a spent segment is not the newest");
        let forward = older.map_or(&self.oldest, |older| &older.get().newer);
        _ = forward.compare_exchange(spent.0, newer.0, SeqCst, SeqCst);
        let older = older.map_or(ptr::null_mut(), |older| older.0);
        _ = (newer.get().older).compare_exchange(spent.0, older, SeqCst, SeqCst);
        spent.get().is_unlinked.store(true, Release);
    }
}

/// For the *owner*. Calls of these methods must not overlap, and a segment from `current` must not
/// be used after a later call of `append` or `step_back`.
impl<T> Chain<T> {
    /// The newest segment. It needs no pin, because it cannot be retired before the owner seals it
    /// or steps back.
    ///
    /// # Safety
    ///
    /// The caller is the owner.
    #[inline]
    pub(super) unsafe fn current(&self) -> &Segment<T> {
        // SAFETY: the caller's promise.
        unsafe { &*self.newest.load(Relaxed) }
    }

    /// Starts a new segment, and seals the one before.
    ///
    /// # Safety
    ///
    /// The caller is the owner.
    #[cold]
    pub(super) unsafe fn append(&self) {
        let full = self.newest.load(Relaxed);
        // SAFETY: nobody unlinks the segment before we seal it.
        let new = unsafe { (*full).successor(full) };
        // SAFETY: as above.
        unsafe { (*full).newer.store(new, SeqCst) };
        self.newest.store(new, SeqCst);
        // The thread that takes the last element of a sealed segment unlinks it. If `full` is empty
        // already, that falls to us, and only then do we pin.
        // SAFETY: as above, and we do not touch it again once it is sealed.
        if !unsafe { Segment::seal_unless_empty(full) } {
            let (guard, full) = (&pin(), Link(full, PhantomData));
            full.get().seal();
            self.unlink_if_spent(full, guard);
        }
    }

    /// Drops the newest segment and goes back to the one before, if that has room. Otherwise a
    /// stack that keeps growing and shrinking would hold a whole segment for the few elements that
    /// each round leaves.
    ///
    /// # Safety
    ///
    /// The caller is the owner, and the newest segment is empty.
    #[cold]
    pub(super) unsafe fn step_back(&self) {
        let guard = &pin();
        let newest = self.newest(guard);
        let pushes = newest.get().pushes(newest.get().state());
        // If `older` can be reopened it is not spent, so it stays next to `newest`. If a segment
        // between the two was unlinked, both links have changed by now: we followed the backward
        // link, and `bypass` changes the forward one first.
        if let Some(older) = newest.older().filter(|older| older.get().reopen(pushes)) {
            self.newest.store(older.0, SeqCst);
            older.get().newer.store(ptr::null_mut(), SeqCst);
            // Such an unlink may still be announced, and its segment still links to `newest`.
            self.complete_unlink(guard);
            // SAFETY: with that unlink complete, nothing leads to `newest`. It is not sealed, so
            // nobody else retires it.
            unsafe { newest.retire(guard) };
        }
    }
}

impl<T> Chain<T> {
    /// Drops the elements and frees the segments, in a loop, however long the chain is.
    fn clear(&mut self) {
        // SAFETY: no other thread can reach the chain, which owns its segments.
        while let Some(segment) = unsafe { self.oldest.load(Relaxed).as_mut() } {
            while let Some(value) = segment.take_leftover() {
                drop(value);
            }
            let emptied = self.oldest.load(Relaxed);
            self.oldest.store(segment.newer.load(Relaxed), Relaxed);
            // SAFETY: the segment is ours, and we have forgotten the pointer.
            unsafe { Segment::free(emptied) };
        }
    }
}

impl<T> Drop for Chain<T> {
    fn drop(&mut self) {
        /// Drops the rest if an element's drop panics.
        struct Rest<'a, T>(&'a mut Chain<T>);
        impl<T> Drop for Rest<'_, T> {
            fn drop(&mut self) {
                self.0.clear();
            }
        }
        Rest(self).0.clear();
    }
}
