//! The right end of a deque.

use super::bias::{BiasPolicy, owner_fence};
use super::item::Item;
use super::ring::{Ring, Slot};
use super::shared::{Shared, distance};
use super::sync::or_in_models;
use super::thief::Thief;
use std::cell::Cell;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use tscore::Interval;
use tscore::time::{MachineTime, TimeSource};

const MIN_CAPACITY: usize = or_in_models(64, 2);
/// Rings up to this size, 24 KiB, are not worth shrinking.
const KEPT_CAPACITY: usize = or_in_models(1024, 2);

/// Fenced pushes from one reading of the clock to the next. A reading costs about two fences.
const PERIOD: usize = 32;

/// Pushes and pops the newest items of a deque. It can be sent to a thread, but not shared.
///
/// ```compile_fail,E0277
/// fn shared<T: Sync>() {}
/// shared::<tsdeque::work::Owner<usize>>();
/// ```
pub struct Owner<T: Item, C: TimeSource = MachineTime> {
    shared: Arc<Shared<T>>,
    /// The current ring's first slot, and its capacity less one. The ring always has a free slot.
    slots: Cell<*const Slot>,
    mask: Cell<usize>,
    /// The latest reading of the clock. It never decreases.
    reading: Cell<u64>,
    /// Fenced pushes since the last `maintain`.
    pushes: Cell<usize>,
    /// Where `left` would be if nobody had stolen since the last fenced push.
    expected_left: Cell<usize>,
    /// Pushes in a row during which the ring was mostly empty.
    sparse_pushes: Cell<usize>,
    bias_policy: Option<BiasPolicy>,
    live_rings: Arc<()>,
    time: C,
}

// SAFETY: `slots` points into the ring that `shared` keeps alive, and slots are atomics.
unsafe impl<T: Item, C: TimeSource> Send for Owner<T, C> {}

/// How a push was published, for callers that wake sleeping thieves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pushed {
    /// A sequentially consistent fence followed the push, so look for sleeping thieves now. If a
    /// thief announces its sleep, fences and calls [`Thief::may_have_items`], then either the thief
    /// sees the item or the caller sees the announcement.
    Fenced,
    /// The deque is biased, and no fence followed the push. [`Thief::may_have_items`] has been true
    /// ever since the last fenced push.
    Biased,
}

/// A position in a deque, for [`Owner::pop_above`].
#[derive(Clone, Copy, Debug)]
pub struct Mark(usize);

impl<T: Item> Owner<T> {
    /// An empty deque, stamped by the machine's clock.
    pub fn new() -> Self {
        Self::with_time(MachineTime::new())
    }
}

impl<T: Item> Default for Owner<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Item, C: TimeSource> Owner<T, C> {
    /// An empty deque, stamped by `time`.
    pub fn with_time(time: C) -> Self {
        // Every deque wraps its indices within its first few items, so that path is never rare.
        let first_index = 0usize.wrapping_sub(or_in_models(8, 1));
        let live_rings = Arc::new(());
        let ring = Ring::allocate(MIN_CAPACITY, &live_rings);
        Self {
            // SAFETY: the ring was just allocated.
            slots: Cell::new(unsafe { &*ring }.slots().as_ptr()),
            mask: Cell::new(MIN_CAPACITY - 1),
            shared: Arc::new(Shared::new(ring, first_index)),
            reading: Cell::new(time.now()),
            pushes: Cell::new(0),
            expected_left: Cell::new(first_index),
            sparse_pushes: Cell::new(0),
            bias_policy: None,
            live_rings,
            time,
        }
    }

    /// Lets this owner push and pop without fences whenever thieves have left it alone for a while.
    ///
    /// An owner in that state is *biased*. The next thief asks it to use fences again. If the owner
    /// does not answer within a few microseconds, the thief forces a fence on it with Linux's
    /// `membarrier`, which interrupts the cores that run this process. A bias pays when pushes
    /// outnumber steals by far, as in fork-join. A process calls `membarrier` about 500 times a
    /// second at most, and a thief that is over the limit waits for the next call.
    ///
    /// Without `membarrier` this method does nothing. If a sandbox refuses that call only later, no
    /// new bias is taken, and a standing one is ended in a slower way.
    ///
    /// A biased owner reads no clock either, so all it pushes meanwhile shares one interval.
    #[must_use]
    pub fn with_bias(mut self) -> Self {
        if self.bias_policy.is_none() {
            self.bias_policy = BiasPolicy::if_available();
        }
        self
    }

    /// A handle to the left end.
    pub fn thief(&self) -> Thief<T> {
        Thief(Arc::clone(&self.shared))
    }

    /// Adds an item on the right.
    #[inline(always)]
    pub fn push(&self, item: T) -> Pushed {
        let (word, shared, mask) = (item.into_word(), &*self.shared, self.mask.get());
        let newest = shared.right.load(Relaxed);
        self.slot(newest).fill(word, self.reading.get());
        let right = newest.wrapping_add(1);
        shared.right.store(right, Release);
        // A shut gate fails this test. An open one is at most one above `left`, so passing the test
        // also shows that a slot is still free.
        if shared.bias.above_gate(right).cast_unsigned() < mask {
            Pushed::Biased
        } else {
            self.fence_push(right);
            Pushed::Fenced
        }
    }

    #[cold]
    #[inline(never)]
    fn fence_push(&self, right: usize) {
        let shared = &*self.shared;
        let left = self.keep_a_slot_free(right);
        if let Some(bias_policy) = &self.bias_policy {
            bias_policy.release(&shared.bias, &shared.left);
            if self.expected_left.replace(left) != left {
                bias_policy.note_steal();
            }
            bias_policy.count_push(&shared.bias, &shared.left);
        }
        self.pushes.set(self.pushes.get() + 1);
        self.finish_fenced_push();
    }

    /// Adds items on the right, all under the current interval, and then fences once as a
    /// [`Pushed::Fenced`] push does. This ends any bias, and these pushes do not count towards
    /// taking the next one.
    pub fn push_all(&self, items: impl IntoIterator<Item = T>) {
        let shared = &*self.shared;
        for word in items.into_iter().map(T::into_word) {
            self.drop_bias();
            let newest = shared.right.load(Relaxed);
            self.slot(newest).fill(word, self.reading.get());
            let right = newest.wrapping_add(1);
            shared.right.store(right, Release);
            self.keep_a_slot_free(right);
            self.pushes.set(self.pushes.get() + 1);
        }
        self.finish_fenced_push();
    }

    /// Grows a full ring, and returns `left`.
    #[inline]
    fn keep_a_slot_free(&self, right: usize) -> usize {
        // Pairs with `Shared::claim`: the slots below `left` are free to reuse.
        let left = self.shared.left.load(Acquire);
        if right.wrapping_sub(left) > self.mask.get() {
            self.resize(self.capacity() * 2);
        }
        left
    }

    #[inline]
    fn finish_fenced_push(&self) {
        owner_fence();
        if self.pushes.get() >= PERIOD {
            self.maintain();
        }
    }

    /// Takes the newest item.
    #[inline]
    pub fn pop(&self) -> Option<T> {
        let right = self.shared.right.load(Relaxed);
        match distance(self.shared.left.load(Relaxed), right) {
            ..=0 => None,
            // The last item is claimed on the left anyway, and that needs no fence.
            1 if !self.is_biased() => self.pop_left(),
            _ => {
                let newest = right.wrapping_sub(1);
                let word = self.slot(newest).word();
                // SAFETY: the item at `newest` is now ours alone.
                (self.retract(newest)).then(|| unsafe { T::from_word(word) })
            }
        }
    }

    /// Takes the newest item if it is the one that became `word`. This is how a join gets its own
    /// job back.
    #[inline(always)]
    pub fn pop_exact(&self, word: *mut ()) -> Option<T> {
        let newest = self.shared.right.load(Relaxed).wrapping_sub(1);
        let slot = self.slot(newest).word();
        // SAFETY: the item at `newest` is now ours alone.
        (slot == word && self.retract(newest)).then(|| unsafe { T::from_word(slot) })
    }

    /// The position of the next push.
    #[inline]
    pub fn mark(&self) -> Mark {
        Mark(self.shared.right.load(Relaxed))
    }

    /// Takes the newest item unless it lies below `mark`.
    #[inline]
    pub fn pop_above(&self, mark: Mark) -> Option<T> {
        if distance(mark.0, self.shared.right.load(Relaxed)) > 0 {
            self.pop()
        } else {
            None
        }
    }

    /// Takes the oldest item, as a thief would but at less cost.
    #[inline]
    pub fn pop_left(&self) -> Option<T> {
        let right = self.shared.right.load(Relaxed);
        loop {
            let left = self.shared.left.load(Acquire);
            if distance(left, right) <= 0 {
                return None;
            }
            if self.claim(left) {
                if self.is_biased() {
                    self.shared.bias.keep_above(left);
                }
                // SAFETY: the claim makes the item ours alone, and only we write to slots.
                return Some(unsafe { T::from_word(self.slot(left).word()) });
            }
        }
    }

    /// Lowers `right` to `newest`, and returns whether an item there is ours.
    #[inline(always)]
    fn retract(&self, newest: usize) -> bool {
        let shared = &*self.shared;
        shared.right.store(newest, Release);
        shared.bias.above_gate(newest) >= 0 || self.fence_retract(newest)
    }

    #[cold]
    #[inline(never)]
    fn fence_retract(&self, newest: usize) -> bool {
        let shared = &*self.shared;
        // An open gate is one above `left`. If `newest` is just below the gate, it is the last
        // item, which needs a claim with or without a bias. If it is further below, a thief has
        // shut the gate, and waits for us to drop the bias.
        if shared.bias.above_gate(newest) < -1 {
            self.drop_bias();
        }
        owner_fence();
        let left = shared.left.load(Acquire);
        if distance(left, newest) > 0 {
            return true;
        }
        let won = left == newest && self.claim(left);
        shared.right.store(newest.wrapping_add(1), Release);
        won
    }

    #[inline]
    fn claim(&self, left: usize) -> bool {
        self.expected_left
            .set(self.expected_left.get().wrapping_add(1));
        self.shared.claim(left)
    }

    #[inline]
    fn is_biased(&self) -> bool {
        self.bias_policy.as_ref().is_some_and(BiasPolicy::is_taken)
    }

    /// The number of items, some of which thieves may just have taken.
    #[inline]
    pub fn len(&self) -> usize {
        self.shared.len()
    }

    /// Whether there is no item. Once true, it stays true until the next push.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The stamp of the oldest item.
    #[inline]
    pub fn left_stamp(&self) -> Option<Interval> {
        let left = self.shared.left.load(Relaxed);
        (distance(left, self.shared.right.load(Relaxed)) > 0).then(|| self.slot(left).stamp())
    }

    /// The stamp of the newest item.
    #[inline]
    pub fn right_stamp(&self) -> Option<Interval> {
        let right = self.shared.right.load(Relaxed);
        let newest = || self.slot(right.wrapping_sub(1)).stamp();
        (distance(self.shared.left.load(Relaxed), right) > 0).then(newest)
    }

    /// Reads the clock, which ends the open intervals and starts those of later pushes.
    ///
    /// Pushes do this now and then. Call it after a pause, when the last reading is stale.
    pub fn refresh(&self) {
        self.refresh_to(self.time.now());
    }

    /// Like [`refresh`](Self::refresh), with a reading that the caller has just taken from the
    /// same source. One reading can so serve several deques.
    #[inline]
    pub fn refresh_to(&self, now: u64) {
        if now <= self.reading.get() {
            return;
        }
        self.reading.set(now);
        let right = self.shared.right.load(Relaxed);
        let newest_first = (1..=self.len()).map(|back| self.slot(right.wrapping_sub(back)));
        newest_first
            .take_while(|slot| slot.stamp().is_open())
            .for_each(|slot| slot.close(now));
    }

    /// Ends any bias, so that the owner uses fences again. Call this before the owner leaves the
    /// deque for other work, so that no thief has to force the fences with `membarrier`.
    #[inline]
    pub fn drop_bias(&self) {
        if let Some(bias_policy) = &self.bias_policy {
            bias_policy.release(&self.shared.bias, &self.shared.left);
        }
    }

    /// Gives back the memory of a past burst now. Pushes do it too, but only gradually.
    pub fn shrink_to_fit(&self) {
        let fitting = (self.len() * 2 + 1).next_power_of_two().max(KEPT_CAPACITY);
        if fitting < self.capacity() {
            self.resize(fitting);
        }
        // A ring is freed two epochs after its retirement, and an idle process advances none. The
        // tries are bounded because a pinned thread may have been preempted.
        for _ in 0..or_in_models(64, 0) {
            if Arc::strong_count(&self.live_rings) <= 2 {
                break;
            }
            tscore::epoch::pin().flush();
            std::thread::yield_now();
        }
    }

    /// Reads the clock, and shrinks a ring that has long been mostly empty.
    fn maintain(&self) {
        self.pushes.set(0);
        if !self.is_biased() {
            self.shared.bias.shut(&self.shared.left);
        }
        let capacity = self.capacity();
        let sparse = capacity > KEPT_CAPACITY && self.len() < capacity / 8;
        let sparse_pushes = if sparse {
            self.sparse_pushes.get() + PERIOD
        } else {
            0
        };
        self.sparse_pushes.set(sparse_pushes);
        if sparse_pushes > capacity {
            self.resize(capacity / 2);
        }
        self.refresh();
    }

    fn resize(&self, capacity: usize) {
        let raw = Ring::allocate(capacity, &self.live_rings);
        // SAFETY: the ring was just allocated, and only a later call of this method retires it.
        let ring = unsafe { &*raw };
        let right = self.shared.right.load(Relaxed);
        for back in 1..=self.len() {
            let index = right.wrapping_sub(back);
            ring.slot(index).copy_from(self.slot(index));
        }
        self.slots.set(ring.slots().as_ptr());
        self.mask.set(capacity - 1);
        self.sparse_pushes.set(0);
        // SAFETY: `slots` no longer points into the previous ring.
        unsafe { self.shared.replace_ring(raw) };
    }

    pub(super) fn capacity(&self) -> usize {
        self.mask.get() + 1
    }

    #[inline(always)]
    fn slot(&self, index: usize) -> &Slot {
        // SAFETY: the mask keeps the offset inside the current ring. No caller keeps a slot across
        // a resize, the only thing that retires a ring while we live.
        unsafe { &*self.slots.get().add(index & self.mask.get()) }
    }
}

impl<T: Item, C: TimeSource> Drop for Owner<T, C> {
    fn drop(&mut self) {
        self.drop_bias();
    }
}

impl<T: Item, C: TimeSource> fmt::Debug for Owner<T, C> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Owner").field("len", &self.len()).finish()
    }
}
