//! One thread's pool: its owner pushes at one end, and any thread takes from either.

use super::chain::{Chain, Link};
use super::segment::{Occupant, Segment, State, UNSTAMPED, finite};
use crate::Interval;
use crate::hint::cold_path;
use crate::per_thread::Idle;
use crate::sync::{Guard, Relaxed};

pub(super) struct Pool<T> {
    chain: Chain<T>,
}

// SAFETY: elements move between threads, but each is only ever touched by one at a time.
unsafe impl<T: Send> Sync for Pool<T> {}

/// What a peek at one end of a pool found.
pub(super) enum Peek<'g, T> {
    Element(Found<'g, T>),
    /// The pool has had at least `pushes` pushes, and the elements of those have all been taken.
    Empty {
        pushes: u64,
    },
}

/// An element and the means to take it.
pub(super) struct Found<'g, T> {
    pool: &'g Pool<T>,
    segment: Link<'g, T>,
    occupant: Occupant,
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
        let chain = Chain::default();
        Self { chain }
    }
}

/// Pushing.
impl<T> Pool<T> {
    /// Links an element that has its stamp already.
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
            // SAFETY: the caller's promise makes us the owner.
            let newest = unsafe { self.chain.current() };
            let state = newest.state();
            if may_step_back && state.is_empty() && !newest.older.load(Relaxed).is_null() {
                // SAFETY: we are the owner, so the segment stays empty.
                unsafe { self.chain.step_back() };
            } else if let Some(index) = newest.free_slot(state) {
                // SAFETY: we are the owner, and the newest segment is not sealed.
                unsafe { newest.link(state, index, value, stamp) };
                return (newest, index);
            } else {
                // SAFETY: we are the owner.
                unsafe { self.chain.append() };
            }
            may_step_back = false;
        }
    }
}

/// Peeking.
impl<T> Pool<T> {
    /// How many elements have been linked: at least as many as when the call began.
    #[inline]
    pub(super) fn pushes(&self, guard: &Guard) -> u64 {
        let newest = self.chain.newest(guard).get();
        newest.pushes(newest.state())
    }

    /// `None` unless the pool is empty.
    pub(super) fn idle(&self, guard: &Guard) -> Option<Idle> {
        let Peek::Empty { pushes: uses } = self.youngest(guard) else {
            return None;
        };
        let bytes = self.chain.newest(guard).get().bytes();
        Some(Idle { uses, bytes })
    }

    /// An element that is no older than any that stays in the pool throughout the call.
    #[inline(always)]
    pub(super) fn youngest<'g>(&'g self, guard: &'g Guard) -> Peek<'g, T> {
        let mut at = self.chain.newest(guard);
        let mut state = at.get().state();
        let pushes = at.get().pushes(state);
        loop {
            match state.youngest() {
                Some(index) => match self.found(at, state, index) {
                    Some(found) => return Peek::Element(found),
                    None => state = state.without(index),
                },
                None => {
                    self.pass(at, state, guard);
                    match at.older() {
                        Some(older) => (state, at) = (older.get().state(), older),
                        None => return Peek::Empty { pushes },
                    }
                }
            }
        }
    }

    /// An element that is no younger than any that stays in the pool throughout the call.
    #[inline(always)]
    pub(super) fn oldest<'g>(&'g self, guard: &'g Guard) -> Peek<'g, T> {
        loop {
            let at = self.chain.oldest(guard);
            let state = at.get().state();
            if let Some(index) = state.oldest() {
                if let Some(found) = self.found(at, state, index) {
                    return Peek::Element(found);
                }
                cold_path();
            } else if state.is_sealed() {
                self.chain.unlink_if_spent(at, guard);
            } else {
                let pushes = at.get().pushes(state);
                return Peek::Empty { pushes };
            }
        }
    }

    /// The oldest element whose stamp is `wanted`. If none is, the answer is `Empty`.
    #[inline]
    pub(super) fn oldest_where<'g>(
        &'g self,
        guard: &'g Guard,
        wanted: impl Fn(Interval) -> bool,
    ) -> Peek<'g, T> {
        let mut at = self.chain.oldest(guard);
        let mut state = at.get().state();
        loop {
            if let Some(index) = state.oldest() {
                match self.found(at, state, index) {
                    Some(found) if wanted(found.stamp()) => return Peek::Element(found),
                    _ => state = state.without(index),
                }
            } else if state.is_sealed()
                && let Some(newer) = at.newer()
            {
                self.pass(at, state, guard);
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

    /// Unlinks `segment`, in which a peek has found nothing, if it is spent. The thread that
    /// emptied it may have stalled before the unlink, and later peeks should not have to walk over
    /// it too.
    #[inline]
    fn pass(&self, segment: Link<'_, T>, state: State, guard: &Guard) {
        if state.is_sealed() {
            self.chain.unlink_if_spent(segment, guard);
        }
    }

    #[inline]
    fn found<'g>(&'g self, at: Link<'g, T>, state: State, index: usize) -> Option<Found<'g, T>> {
        Some(Found {
            pool: self,
            segment: at,
            occupant: at.get().occupant(state, index)?,
        })
    }
}

impl<T> Found<'_, T> {
    #[inline]
    pub(super) fn stamp(&self) -> Interval {
        self.occupant.stamp
    }

    /// How many pushes the pool had before this element's. Right only for an unstamped element,
    /// which is always the pool's latest.
    #[inline]
    pub(super) fn earlier_pushes(&self) -> u64 {
        self.segment.get().pushes(self.occupant.state) - 1
    }

    /// The element, unless another thread took it first.
    #[inline(always)]
    pub(super) fn take(&self, guard: &Guard) -> Option<T> {
        let (value, state) = self.take_and_leave_segment()?;
        if state.is_spent() {
            self.pool.chain.unlink_if_spent(self.segment, guard);
        }
        Some(value)
    }

    #[inline(always)]
    fn take_and_leave_segment(&self) -> Option<(T, State)> {
        // SAFETY: a peek made the occupant from a live slot of this segment.
        unsafe { self.segment.get().take(&self.occupant) }
    }
}

#[cfg(all(test, not(any(ts_loom, ts_shuttle))))]
mod tests {
    use super::*;
    use crate::steps::steps;
    use crate::sync::pin;
    use std::cell::Cell;

    /// A hundred pops each empty a segment and stall before it is unlinked. The last one stalls
    /// after announcing its unlink. Each stall costs the other pops one unlink, and nothing from
    /// then on.
    #[test]
    fn pops_that_stall_make_no_others_dearer() {
        const ELEMENTS: u64 = 20_000;
        const STALLS: u64 = 100;
        for peek in [Pool::oldest, Pool::youngest] {
            let cost_of_draining = |stalls: u64| {
                let (pool, guard) = (Pool::default(), &pin());
                // SAFETY: this thread makes every push, one after another.
                (1..=ELEMENTS).for_each(|n| unsafe { pool.push_stamped(n, Interval::at(n)) });
                let mut stalled = 0;
                steps(|| {
                    while let Peek::Element(found) = peek(&pool, guard) {
                        if stalled == stalls {
                            found.take(guard).unwrap();
                        } else if found.take_and_leave_segment().unwrap().1.is_spent() {
                            stalled += 1;
                            if stalled == stalls {
                                assert!(pool.chain.announce(found.segment, guard));
                            }
                        }
                    }
                })
            };
            let (calm, stalled) = (cost_of_draining(0), cost_of_draining(STALLS));
            assert!(stalled <= calm + 4 * STALLS, "{stalled} against {calm}");
        }
    }

    /// Otherwise a thread that helps the stalled unlink would follow the spent segment's link to
    /// the segment that `step_back` has freed.
    #[test]
    fn stepping_back_ends_an_unlink_that_stalled_before_its_last_step() {
        let (pool, guard) = (Pool::default(), &pin());
        // SAFETY: this thread makes every push, one after another.
        let push = |n: u64| unsafe { pool.push_stamped(n, Interval::at(n)) };
        // Three segments, of which the first keeps one element and the others none.
        (1..=13).for_each(push);
        for _ in 2..=13 {
            let Peek::Element(found) = pool.youngest(guard) else {
                panic!("the pool has lost an element");
            };
            if found.take_and_leave_segment().unwrap().1.is_spent() {
                assert!(pool.chain.announce(found.segment, guard));
                pool.chain.bypass(found.segment);
            }
        }
        let is_announced = || pool.chain.unlinking.load(Relaxed).is_multiple_of(2);
        assert!(is_announced());
        push(14);
        assert!(pool.chain.newest(guard).older().is_none());
        assert!(!is_announced());
    }

    #[test]
    fn a_peek_that_stalls_does_not_skip_a_segment_that_was_reopened() {
        let (pool, guard) = (Pool::default(), &pin());
        // SAFETY: this thread makes every push, one after another.
        let push = |n: u64| unsafe { pool.push_stamped(n, Interval::at(n)) };
        let take = |peek| match peek {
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
                assert_eq!(take(pool.oldest(guard)), Some(1));
                (7..=12).for_each(push);
                false
            }
        };
        assert_eq!(take(pool.oldest_where(guard, stall_once)), Some(6));
    }
}
