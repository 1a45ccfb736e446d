//! One thread's pool: a doubly linked chain of segments, from oldest to newest.
//!
//! The owner pushes into the newest segment and appends to the chain. Every other change to the
//! chain is made by one thread at a time, the *sweeper*, so nothing unlinked is ever linked again.
//! Nobody waits for the sweeper: a thread that finds the role taken leaves its spent segment on a
//! list, and scans walk through spent segments until they are gone.
//!
//! An unlinked segment keeps its links. They lead to segments that were in the chain when it left,
//! which are retired after it, so a pinned thread can always walk on.
//!
//! Ordering: the links are `SeqCst`, like the states that they lead to.

use super::segment::{Occupant, Segment, State, UNSTAMPED, finite};
use crate::Interval;
use crate::reclaim::retire;
use crate::sync::{AcqRel, Acquire, AtomicPtr, Guard, Relaxed, SeqCst, pin};
use std::marker::PhantomData;
use std::ptr;

pub(super) struct Pool<T> {
    /// Never null.
    oldest: AtomicPtr<Segment<T>>,
    /// Never null, and not unlinked but by the owner.
    newest: AtomicPtr<Segment<T>>,
    /// Null if nobody sweeps. Otherwise the segments left to the sweeper, a list that ends in
    /// `Self::SWEEPING`.
    spent: AtomicPtr<Segment<T>>,
    owns: PhantomData<T>,
}

// SAFETY: elements move between threads, but each is only ever touched by one at a time.
unsafe impl<T: Send> Sync for Pool<T> {}

/// What a look at one end of a pool found.
pub(super) enum Peek<'g, T> {
    Element(Found<'g, T>),
    /// The elements of the pool's first so many pushes have all been taken.
    Empty {
        pushes: u64,
    },
}

/// An element and the means to take it.
pub(super) struct Found<'g, T> {
    pool: &'g Pool<T>,
    segment: Link<'g, T>,
    occupant: Occupant<'g, T>,
}

/// A segment that cannot be freed during `'g`, with the pointer that may free it later.
struct Link<'g, T>(*mut Segment<T>, PhantomData<&'g Guard>);

impl<'g, T: 'g> Link<'g, T> {
    /// Follows a link of a pool, or of a segment that was reached under the same pin.
    #[inline]
    fn follow(link: &'g AtomicPtr<Segment<T>>, _guard: &'g Guard) -> Option<Self> {
        let segment = link.load(SeqCst);
        (!segment.is_null()).then_some(Self(segment, PhantomData))
    }

    #[inline]
    fn get(&self) -> &'g Segment<T> {
        // SAFETY: the segment was in the chain at some time since we pinned; see the top.
        unsafe { &*self.0 }
    }

    /// # Safety
    ///
    /// The segment has left the chain, and is retired once.
    unsafe fn retire(&self, guard: &Guard) {
        let segment = self.0;
        // SAFETY: the caller's promises. Freeing a segment touches no `T`, so it may come late.
        unsafe { retire(move || Segment::free(segment), self.get().bytes(), guard) };
    }
}

/// Stamps a linked element when dropped, so that a clock that panics leaves none unstamped.
struct PendingStamp<'a, T> {
    segment: &'a Segment<T>,
    index: usize,
    stamp: Interval,
}

impl<T> Drop for PendingStamp<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.segment.stamp(self.index, self.stamp);
    }
}

impl<T> Default for Pool<T> {
    fn default() -> Self {
        let segment = Segment::first();
        Self {
            oldest: AtomicPtr::new(segment),
            newest: AtomicPtr::new(segment),
            spent: AtomicPtr::default(),
            owns: PhantomData,
        }
    }
}

/// Pushing.
impl<T> Pool<T> {
    /// Links an element with its stamp.
    ///
    /// # Safety
    ///
    /// No other push on this pool overlaps the call.
    #[inline]
    pub(super) unsafe fn push_stamped(&self, value: T, stamp: Interval) {
        // SAFETY: the caller's promise.
        unsafe { self.link(value, finite(stamp)) };
    }

    /// Links an element and then stamps it.
    ///
    /// # Safety
    ///
    /// No other push on this pool overlaps the call, not even from within `stamp`.
    #[inline]
    pub(super) unsafe fn push_then_stamp(&self, value: T, stamp: impl FnOnce() -> Interval) {
        // SAFETY: the caller's promise, which also keeps the segment the newest.
        let (segment, index) = unsafe { self.link(value, UNSTAMPED) };
        let mut pending = PendingStamp {
            segment,
            index,
            stamp: finite(Interval::open(0)),
        };
        pending.stamp = finite(stamp());
    }

    /// # Safety
    ///
    /// No other push on this pool overlaps the call or the use of its result.
    #[inline]
    unsafe fn link(&self, value: T, stamp: Interval) -> (&Segment<T>, usize) {
        let mut may_step_back = true;
        loop {
            // SAFETY: only a push lets the newest segment go, so the owner needs no pin.
            let newest = unsafe { &*self.newest.load(Relaxed) };
            let state = newest.state();
            if may_step_back && state.is_empty() && !newest.older.load(Relaxed).is_null() {
                self.step_back();
            } else if let Some(index) = newest.free_slot(state) {
                // SAFETY: we own the pool, and the newest segment is not sealed.
                unsafe { newest.link(state, index, value, stamp) };
                return (newest, index);
            } else {
                self.append();
            }
            may_step_back = false;
        }
    }

    /// For the owner: starts a new segment.
    #[cold]
    fn append(&self) {
        let guard = &pin();
        let full = self.end(&self.newest, guard);
        let new = full.get().successor(full.0);
        full.get().newer.store(new, SeqCst);
        self.newest.store(new, SeqCst);
        if full.get().seal().is_spent() {
            self.discard(&full, guard);
        }
    }

    /// For the owner, whose newest segment is empty: goes back to the one before, if that has room.
    /// Otherwise a stack that grows in waves would spend a segment on each wave's few survivors.
    #[cold]
    fn step_back(&self) {
        let guard = &pin();
        let newest = self.end(&self.newest, guard);
        let pushes = newest.get().pushes(newest.get().state());
        let older = || Link::follow(&newest.get().older, guard);
        let has_room = |older: Link<'_, T>| {
            let older = older.get();
            older.is_worth_reopening(older.state(), pushes)
        };
        if !older().is_some_and(has_room) || !self.try_begin_sweep() {
            return;
        }
        if let Some(older) = older().filter(|older| older.get().reopen(pushes)) {
            self.newest.store(older.0, SeqCst);
            older.get().newer.store(ptr::null_mut(), SeqCst);
            // SAFETY: those were the two links to it. It is not sealed, so nobody else retires it.
            unsafe { newest.retire(guard) };
        }
        self.end_sweep(guard);
    }
}

/// Looking.
impl<T> Pool<T> {
    /// How many elements have been linked: at least as many as when the call began.
    #[inline]
    pub(super) fn pushes(&self, guard: &Guard) -> u64 {
        let newest = self.end(&self.newest, guard).get();
        newest.pushes(newest.state())
    }

    /// An element that is no older than any that stays in the pool throughout the call.
    #[inline(always)]
    pub(super) fn youngest<'g>(&'g self, guard: &'g Guard) -> Peek<'g, T> {
        let mut at = self.end(&self.newest, guard);
        let mut state = at.get().state();
        let pushes = at.get().pushes(state);
        loop {
            match state.youngest() {
                Some(index) => match self.found(&at, state, index) {
                    Some(found) => return Peek::Element(found),
                    None => state = state.without(index),
                },
                None => match Link::follow(&at.get().older, guard) {
                    Some(older) => (state, at) = (older.get().state(), older),
                    None => return Peek::Empty { pushes },
                },
            }
        }
    }

    /// The oldest element whose stamp is `wanted`. If none is, the answer is `Empty`.
    #[inline(always)]
    pub(super) fn oldest<'g>(
        &'g self,
        guard: &'g Guard,
        wanted: impl Fn(Interval) -> bool,
    ) -> Peek<'g, T> {
        let mut at = self.end(&self.oldest, guard);
        let mut state = at.get().state();
        loop {
            if let Some(index) = state.oldest() {
                match self.found(&at, state, index) {
                    Some(found) if wanted(found.stamp()) => return Peek::Element(found),
                    _ => state = state.without(index),
                }
            } else if state.is_sealed()
                && let Some(newer) = Link::follow(&at.get().newer, guard)
            {
                // The owner may have reopened this segment and refilled it since `state` was read,
                // and then `newer` leads past those elements. Reopening raises the count of pushes.
                let fresh = at.get().state();
                (state, at) = if at.get().pushes(fresh) == at.get().pushes(state) {
                    (newer.get().state(), newer)
                } else {
                    (fresh, at)
                };
            } else {
                let pushes = at.get().pushes(state);
                return Peek::Empty { pushes };
            }
        }
    }

    #[inline]
    fn end<'g>(&'g self, end: &'g AtomicPtr<Segment<T>>, guard: &'g Guard) -> Link<'g, T> {
        Link::follow(end, guard).expect("a pool has a segment")
    }

    #[inline]
    fn found<'g>(&'g self, at: &Link<'g, T>, state: State, index: usize) -> Option<Found<'g, T>> {
        Some(Found {
            pool: self,
            segment: Link(at.0, PhantomData),
            occupant: at.get().occupant(state, index)?,
        })
    }
}

/// Sweeping.
///
/// Ordering: each write to `spent` releases and each read acquires, which passes the chain from
/// sweeper to sweeper, and `next_spent` from the thread that wrote it to the sweeper.
impl<T> Pool<T> {
    const SWEEPING: *mut Segment<T> = ptr::dangling_mut();

    /// Sees to it that a segment that the caller has made spent is unlinked.
    #[cold]
    fn discard(&self, segment: &Link<'_, T>, guard: &Guard) {
        while !self.try_begin_sweep() {
            let list = self.spent.load(Acquire);
            segment.get().next_spent.store(list, Relaxed);
            if !list.is_null() && self.replace_spent(list, segment.0) {
                return;
            }
        }
        self.unlink(segment, guard);
        self.end_sweep(guard);
    }

    fn try_begin_sweep(&self) -> bool {
        self.replace_spent(ptr::null_mut(), Self::SWEEPING)
    }

    /// Unlinks what other threads left meanwhile, and gives up the role.
    fn end_sweep(&self, guard: &Guard) {
        while !self.replace_spent(Self::SWEEPING, ptr::null_mut()) {
            let mut list = self.spent.swap(Self::SWEEPING, AcqRel);
            while list != Self::SWEEPING {
                // It is still in the chain, since only we can unlink it.
                let segment = Link(list, PhantomData);
                list = segment.get().next_spent.load(Relaxed);
                self.unlink(&segment, guard);
            }
        }
    }

    fn replace_spent(&self, old: *mut Segment<T>, new: *mut Segment<T>) -> bool {
        (self.spent.compare_exchange(old, new, AcqRel, Acquire)).is_ok()
    }

    /// For the sweeper.
    fn unlink(&self, spent: &Link<'_, T>, guard: &Guard) {
        let segment = spent.get();
        let older = Link::follow(&segment.older, guard);
        let newer = Link::follow(&segment.newer, guard).expect("a spent segment is sealed");
        let forward = older.as_ref().map_or(&self.oldest, |it| &it.get().newer);
        forward.store(newer.0, SeqCst);
        let older = older.map_or(ptr::null_mut(), |it| it.0);
        newer.get().older.store(older, SeqCst);
        // SAFETY: those were the two links to it. A segment becomes spent once.
        unsafe { spent.retire(guard) };
    }
}

impl<T> Found<'_, T> {
    #[inline]
    pub(super) fn stamp(&self) -> Interval {
        self.occupant.stamp
    }

    #[inline]
    pub(super) fn earlier_pushes(&self) -> u64 {
        self.occupant.earlier_pushes()
    }

    /// The element, unless another thread took it first.
    #[inline(always)]
    pub(super) fn take(&self, guard: &Guard) -> Option<T> {
        let (value, state) = self.occupant.take()?;
        if state.is_spent() {
            self.pool.discard(&self.segment, guard);
        }
        Some(value)
    }
}

impl<T> Pool<T> {
    /// Drops the elements and frees the segments, in a loop, however long the chain is.
    fn clear(&mut self) {
        let oldest = self.oldest.get_mut();
        // SAFETY: no other thread can reach the pool, which owns the segments in its chain.
        while let Some(segment) = unsafe { oldest.as_mut() } {
            while let Some(value) = segment.take_leftover() {
                drop(value);
            }
            let newer = *segment.newer.get_mut();
            // SAFETY: the segment is ours, and we forget the pointer.
            unsafe { Segment::free(std::mem::replace(oldest, newer)) };
        }
    }
}

impl<T> Drop for Pool<T> {
    fn drop(&mut self) {
        /// Drops the rest if an element's drop panics.
        struct Rest<'a, T>(&'a mut Pool<T>);
        impl<T> Drop for Rest<'_, T> {
            fn drop(&mut self) {
                self.0.clear();
            }
        }
        Rest(self).0.clear();
    }
}

#[cfg(all(test, not(ts_shuttle)))]
mod tests {
    use super::*;
    use std::cell::Cell;

    #[test]
    fn a_look_that_stalls_does_not_skip_a_segment_that_was_reopened() {
        let (pool, guard) = (Pool::default(), &pin());
        // SAFETY: this thread makes every push, one after another.
        let push = |n: u64| unsafe { pool.push_stamped(n, Interval::at(n)) };
        let take = |look| match look {
            Peek::Element(found) => found.take(guard),
            Peek::Empty { .. } => None,
        };
        // The first segment keeps one element and is sealed by an empty one.
        (1..=5).for_each(push);
        (0..4).for_each(|_| _ = take(pool.youngest(guard)));

        let stalled = Cell::new(false);
        let stall_once = |_| {
            stalled.replace(true) || {
                push(6);
                assert_eq!(take(pool.oldest(guard, |_| true)), Some(1));
                (7..=12).for_each(push);
                false
            }
        };
        assert_eq!(take(pool.oldest(guard, stall_once)), Some(6));
    }
}
