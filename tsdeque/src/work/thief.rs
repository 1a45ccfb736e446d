//! The left end of a deque, and the choice among victims.

use super::item::Item;
use super::shared::{Shared, distance};
use super::sync::fence;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, SeqCst};
use tscore::Interval;

/// Takes the oldest items of one deque, from any thread.
pub struct Thief<T: Item>(pub(super) Arc<Shared<T>>);

/// What came of one attempt to steal.
#[derive(Debug, PartialEq, Eq)]
#[must_use]
pub enum Steal<T> {
    /// The oldest item, and its stamp.
    Taken(T, Interval),
    /// There was no item, or none that the thief wanted.
    Empty,
    /// Another thread got in the way. There may be more items.
    Retry,
}

impl<T> Steal<T> {
    /// The item, if one was taken.
    #[inline]
    pub fn taken(self) -> Option<T> {
        match self {
            Self::Taken(item, _) => Some(item),
            Self::Empty | Self::Retry => None,
        }
    }
}

impl<T: Item> Thief<T> {
    /// Tries once to take the oldest item. The owner may be blocked at any point.
    pub fn steal(&self) -> Steal<T> {
        self.steal_if(|| true)
    }

    /// Like [`steal`](Self::steal), but asks `wanted` first.
    ///
    /// If the item is taken, it was in the deque for the whole call of `wanted`. So if the owner
    /// changes some state only while its deque is empty, what `wanted` read of that state holds for
    /// the item.
    pub fn steal_if(&self, wanted: impl FnOnce() -> bool) -> Steal<T> {
        let shared = &*self.0;
        if !shared.bias.is_fenced() {
            shared.bias.revoke(&shared.left);
        }
        let left = shared.left.load(Acquire);
        // Pairs with `owner_fence`: we see the owner's pop or its new bias, or it sees this `left`.
        fence(SeqCst);
        if !shared.bias.is_fenced() {
            return Steal::Retry;
        }
        if distance(left, shared.right.load(Acquire)) <= 0 || !wanted() {
            return Steal::Empty;
        }
        let (word, stamp) = shared.read_slot(left, |slot| (slot.word(), slot.stamp()));
        if shared.claim(left) {
            // SAFETY: the claim makes the item ours alone. The slot held it when we read it, since
            // the owner reuses a slot only after `left` has passed it.
            Steal::Taken(unsafe { T::from_word(word) }, stamp)
        } else {
            Steal::Retry
        }
    }

    /// The stamp of the oldest item, or `None` if there is nothing to try for.
    ///
    /// A biased owner's pushes may not be visible to this thread yet, so a biased deque never gives
    /// `None`. One that looks empty gives a stamp that is younger than any other.
    #[inline]
    pub fn left_stamp(&self) -> Option<Interval> {
        let shared = &*self.0;
        let fenced = shared.bias.is_fenced();
        let left = shared.left.load(Acquire);
        if distance(left, shared.right.load(Acquire)) > 0 {
            Some(shared.read_slot(left, |slot| slot.stamp()))
        } else {
            (!fenced).then_some(Interval::open(u64::MAX))
        }
    }

    /// Whether [`left_stamp`](Self::left_stamp) would give a stamp. This is cheaper.
    #[inline]
    pub fn may_have_items(&self) -> bool {
        !self.0.bias.is_fenced() || !self.is_empty()
    }

    /// The number of items a moment ago.
    #[inline]
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there was no item a moment ago.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }
}

impl<T: Item> Clone for Thief<T> {
    fn clone(&self) -> Self {
        Self(Arc::clone(&self.0))
    }
}

impl<T: Item> fmt::Debug for Thief<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Thief").field("len", &self.len()).finish()
    }
}

/// A candidate that no other is strictly older than. Ties go to the earlier one, so thieves that
/// list their victims from different starts spread out.
#[inline]
pub fn oldest<K>(candidates: impl IntoIterator<Item = (K, Interval)>) -> Option<(K, Interval)> {
    // One pass is enough. Each new `best` starts earlier than the last, so a candidate that did not
    // precede an earlier `best` precedes no later one.
    (candidates.into_iter()).reduce(|best, next| if next.1.precedes(best.1) { next } else { best })
}

/// Takes from a victim whose left end is oldest, or returns `None` if all are empty.
///
/// Ties go to the first victim at or after the index `start`, which wraps. Pass a random number.
pub fn steal_oldest<T: Item>(victims: &[Thief<T>], start: usize) -> Option<T> {
    let (before, after) = victims.split_at(start.checked_rem(victims.len())?);
    loop {
        let in_turn = after.iter().chain(before);
        let (victim, _) = oldest(in_turn.filter_map(|v| Some((v, v.left_stamp()?))))?;
        if let Steal::Taken(item, _) = victim.steal() {
            return Some(item);
        }
    }
}
