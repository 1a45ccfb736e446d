//! A short array of stamped elements, filled by one thread and emptied by any.
//!
//! One word, the [`State`], says which slots are live. Setting a slot's bit links its element and
//! clearing the bit takes it, so a taken element leaves nothing behind for a scan to step over.
//! The owner always fills a slot above every live one, so slots are in the order of their pushes.
//!
//! Ordering: every access to a state and the publication of every stamp is `SeqCst`. The arguments
//! for linearizability need one order of them all, across pools and with the clock.

use super::cell::ValueCell;
use crate::Interval;
use crate::hint::cold_path;
use crate::sync::pool::{AtomicBool, AtomicPtr, AtomicU64, alloc, dealloc};
use crate::sync::{Acquire, MODEL, Relaxed, Release, SeqCst};
use crossbeam_utils::Backoff;
use std::alloc::{Layout, handle_alloc_error};
use std::ptr;

/// The stamp of an element whose push has yet to stamp it: younger than all others.
pub(super) const UNSTAMPED: Interval = Interval::at(u64::MAX);

/// The last reading that a stamp may hold.
pub(super) const LAST_READING: u64 = u64::MAX - 1;

/// Keeps a faulty clock's stamp from passing for `UNSTAMPED`.
#[inline]
pub(super) fn finite(stamp: Interval) -> Interval {
    let (start, end) = (stamp.start(), stamp.end());
    Interval::new(start.min(LAST_READING), end.min(LAST_READING))
}

/// A state has a bit for each slot.
const MAX_SLOTS: usize = if MODEL { 2 } else { 32 };
/// A pool's first segment is small, and each later one twice as long until it reaches the limits.
const FIRST_SLOTS: usize = 4;
/// Large elements get fewer slots, because an empty pool keeps one segment.
const MAX_BYTES: usize = 8 << 10;

/// A segment takes no more pushes than this, so that its state stays below `FREE`.
const MAX_PUSHES: u64 = if MODEL { 5 } else { (1 << 31) - 2 };

/// In a slot's `since`: the owner may fill it.
const FREE: u64 = u64::MAX;

/// Bits 0 to 31: the live slots. Bit 32: sealed. Bits 33 to 63: the pool's pushes since the
/// segment was made, as of the segment's last use.
#[derive(Clone, Copy)]
pub(super) struct State(u64);

impl State {
    const SEALED: u64 = 1 << 32;
    const PUSH: u64 = 1 << 33;

    #[inline]
    fn live(self) -> u32 {
        self.0 as u32
    }

    #[inline]
    fn pushes(self) -> u64 {
        self.0 / Self::PUSH
    }

    /// The index above every live slot.
    #[inline]
    fn top(self) -> usize {
        (u32::BITS - self.live().leading_zeros()) as usize
    }

    #[inline]
    pub(super) fn is_empty(self) -> bool {
        self.live() == 0
    }

    /// Whether the owner has moved on to a newer segment.
    #[inline]
    pub(super) fn is_sealed(self) -> bool {
        self.0 & Self::SEALED != 0
    }

    /// Sealed and empty. That is final, and the segment may be unlinked.
    #[inline]
    pub(super) fn is_spent(self) -> bool {
        self.0 % Self::PUSH == Self::SEALED
    }

    #[inline]
    pub(super) fn oldest(self) -> Option<usize> {
        (!self.is_empty()).then(|| self.live().trailing_zeros() as usize)
    }

    #[inline]
    pub(super) fn youngest(self) -> Option<usize> {
        self.top().checked_sub(1)
    }

    #[inline]
    pub(super) fn without(self, index: usize) -> Self {
        Self(self.0 & !(1 << index))
    }
}

struct Slot<T> {
    /// `FREE`, or the lowest state word whose count of pushes includes the push that filled the
    /// slot. A state below this word is from before that push. If such a state shows the slot as
    /// live, it means an earlier element.
    since: AtomicU64,
    start: AtomicU64,
    /// Written after `start`; until then it marks the element as unstamped.
    end: AtomicU64,
    value: ValueCell<T>,
}

impl<T> Slot<T> {
    /// Whether the slot has an occupant that was linked no later than `state`.
    #[inline(always)]
    fn was_filled_by(&self, state: State) -> bool {
        self.since.load(Acquire) <= state.0
    }
}

/// The head of an allocation, which the slots follow.
pub(super) struct Segment<T> {
    state: AtomicU64,
    /// The pool's pushes before the segment was made.
    base: u64,
    slots: *const [Slot<T>],
    pub(super) older: AtomicPtr<Self>,
    pub(super) newer: AtomicPtr<Self>,
    pub(super) is_unlinked: AtomicBool,
}

/// The element that a slot held when its segment was in `state`.
pub(super) struct Occupant {
    pub(super) state: State,
    index: usize,
    pub(super) stamp: Interval,
}

impl<T> Segment<T> {
    pub(super) fn first() -> *mut Self {
        Self::allocate(FIRST_SLOTS, 0, ptr::null_mut())
    }

    /// A segment to follow this one, which is the newest and is at `address`.
    pub(super) fn successor(&self, address: *mut Self) -> *mut Self {
        Self::allocate(2 * self.slots.len(), self.pushes(self.state()), address)
    }

    fn allocate(len: usize, base: u64, older: *mut Self) -> *mut Self {
        let len = len.min((MAX_BYTES / size_of::<Slot<T>>()).clamp(1, MAX_SLOTS));
        let (layout, offset) = Self::layout(len);
        // SAFETY: the layout is not empty.
        let segment = unsafe { alloc(layout) }.cast::<Self>();
        if segment.is_null() {
            handle_alloc_error(layout);
        }
        // SAFETY: the layout has room for the head and, from `offset`, for `len` slots.
        unsafe {
            let slots = segment.byte_add(offset).cast::<Slot<T>>();
            for slot in (0..len).map(|index| slots.add(index)) {
                (&raw mut (*slot).since).write(AtomicU64::new(FREE));
                (&raw mut (*slot).start).write(AtomicU64::new(0));
                (&raw mut (*slot).end).write(AtomicU64::new(0));
                ValueCell::init(&raw mut (*slot).value);
            }
            segment.write(Self {
                state: AtomicU64::new(0),
                base,
                slots: ptr::slice_from_raw_parts(slots, len),
                older: AtomicPtr::new(older),
                newer: AtomicPtr::default(),
                is_unlinked: AtomicBool::new(false),
            });
        }
        segment
    }

    /// Frees a segment, and drops no element.
    ///
    /// # Safety
    ///
    /// `segment` came from `first` or `successor`, and nobody uses it from now on.
    pub(super) unsafe fn free(segment: *mut Self) {
        // SAFETY: the caller's promises. The layout is the one that it was allocated with.
        unsafe {
            let (layout, _) = Self::layout((*segment).slots.len());
            (*segment).slots.cast_mut().drop_in_place();
            segment.drop_in_place();
            dealloc(segment.cast(), layout);
        }
    }

    /// The layout of a segment of `len` slots, and where in it they begin.
    fn layout(len: usize) -> (Layout, usize) {
        Layout::array::<Slot<T>>(len)
            .and_then(|slots| Layout::new::<Self>().extend(slots))
            .expect("a segment is little more than one element or `MAX_BYTES`")
    }

    /// Differs between any two segments of a pool, since each takes a push before the next is made.
    pub(super) fn id(&self) -> u64 {
        self.base
    }

    pub(super) fn bytes(&self) -> usize {
        size_of::<Self>() + size_of_val(self.slots())
    }

    #[inline]
    fn slots(&self) -> &[Slot<T>] {
        // SAFETY: the slots are initialised, and freed together with `self`.
        unsafe { &*self.slots }
    }

    #[inline]
    pub(super) fn state(&self) -> State {
        #[cfg(test)]
        crate::steps::count();
        State(self.state.load(SeqCst))
    }

    /// How many elements the pool had linked, if this was its newest segment when in `state`.
    #[inline]
    pub(super) fn pushes(&self, state: State) -> u64 {
        self.base + state.pushes()
    }

    /// A slot for the next push. It skips slots whose elements are still being moved out.
    #[inline]
    pub(super) fn free_slot(&self, state: State) -> Option<usize> {
        if state.pushes() == MAX_PUSHES {
            return None;
        }
        // Ordering: pairs with the store in `take`, so that the taker's read precedes our write.
        (state.top()..self.slots.len()).find(|&at| self.slots()[at].since.load(Acquire) == FREE)
    }

    /// Puts an element in the segment.
    ///
    /// # Safety
    ///
    /// The caller owns the pool, the segment is not sealed, and `free_slot(state)` gave `index`
    /// since the last link.
    #[inline]
    pub(super) unsafe fn link(&self, state: State, index: usize, value: T, stamp: Interval) {
        let slot = &self.slots()[index];
        // SAFETY: the slot is free, and only the owner fills slots.
        unsafe { slot.value.access().write(value) };
        // Ordering: these pair with the loads in `occupant`. A reader that sees a word of the new
        // stamp also sees the new `since`, and so never mixes two occupants.
        (slot.since).store((state.pushes() + 1) * State::PUSH, Release);
        slot.start.store(stamp.start(), Release);
        slot.end.store(stamp.end(), Release);
        self.state.fetch_add(State::PUSH | 1 << index, SeqCst);
    }

    /// Stamps the element that the owner linked last. If that has been taken, the slot has no new
    /// occupant yet, so the stamp is ignored.
    #[inline]
    pub(super) fn stamp(&self, index: usize, stamp: Interval) {
        let slot = &self.slots()[index];
        slot.start.store(stamp.start(), Release);
        slot.end.store(stamp.end(), SeqCst);
    }

    /// The element that `state` shows at `index`, unless it has left since.
    #[inline(always)]
    pub(super) fn occupant(&self, state: State, index: usize) -> Option<Occupant> {
        let slot = &self.slots()[index];
        let stamp = match slot.end.load(SeqCst) {
            u64::MAX => {
                cold_path();
                UNSTAMPED
            }
            end => Interval::new(slot.start.load(Acquire), end),
        };
        slot.was_filled_by(state).then_some(Occupant {
            state,
            index,
            stamp,
        })
    }

    /// The element and the state that taking it left, unless another thread took it first.
    ///
    /// # Safety
    ///
    /// `occupant` came from this segment, for a slot that was live in a state that it had.
    #[inline(always)]
    pub(super) unsafe fn take(&self, occupant: &Occupant) -> Option<(T, State)> {
        let (slot, index) = (&self.slots()[occupant.index], occupant.index);
        let (mut state, backoff) = (occupant.state, Backoff::new());
        // Each link raises the state's count of pushes, so an unchanged state means the same
        // occupant.
        while let Err(word) =
            (self.state).compare_exchange(state.0, state.without(index).0, SeqCst, SeqCst)
        {
            cold_path();
            state = State(word);
            if state.live() & 1 << index == 0 || !slot.was_filled_by(occupant.state) {
                return None;
            }
            backoff.spin();
        }
        #[cfg(ts_shuttle)]
        crate::commit::report();
        // SAFETY: `link` wrote the value before it set the bit, and we are the thread that cleared
        // the bit. So the value is there and ours alone. The owner keeps off the slot until it is
        // marked free.
        let value = unsafe { slot.value.access().read() };
        // In a sealed segment, a slot below a live one is not marked free, which saves a write to
        // its cache line. The slot then stays unusable if the segment is reopened. That never
        // happens to a pool whose elements leave oldest first.
        if !(state.is_sealed() && state.live() >> index > 1) {
            slot.since.store(FREE, Release);
        }
        Some((value, state.without(index)))
    }

    /// Ends the owner's use of the segment.
    pub(super) fn seal(&self) {
        self.state.fetch_or(State::SEALED, SeqCst);
    }

    /// Seals the segment if it holds an element, and says whether it did. It takes a pointer because
    /// other threads may free a sealed segment before the call returns.
    ///
    /// # Safety
    ///
    /// `segment` stays allocated until it is sealed.
    pub(super) unsafe fn seal_unless_empty(segment: *const Self) -> bool {
        let sealed = |word| (!State(word).is_empty()).then_some(word | State::SEALED);
        // SAFETY: the caller's promise. An exchange that succeeds is the last access.
        unsafe { (*segment).state.fetch_update(SeqCst, SeqCst, sealed) }.is_ok()
    }

    /// Undoes `seal` if the segment holds an element and its upper half is free. `pushes` is how
    /// many elements the pool has linked. If less room were enough, a stack whose top wavers at the
    /// boundary between two segments would allocate at each crossing.
    pub(super) fn reopen(&self, pushes: u64) -> bool {
        let pushes = pushes - self.base;
        let reopened = |word| {
            let state = State(word);
            (!state.is_empty() && state.top() <= self.slots.len() / 2 && pushes < MAX_PUSHES)
                .then(|| pushes * State::PUSH + u64::from(state.live()))
        };
        self.state.fetch_update(SeqCst, SeqCst, reopened).is_ok()
    }

    /// Takes the oldest element, once no other thread can.
    pub(super) fn take_leftover(&mut self) -> Option<T> {
        let state = State(self.state.load(Relaxed));
        let index = state.oldest()?;
        self.state.store(state.without(index).0, Relaxed);
        // SAFETY: the slot was live, so it holds a value. Its bit is now clear, so this is the only
        // read.
        Some(unsafe { self.slots()[index].value.access().read() })
    }
}
