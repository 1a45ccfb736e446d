//! The queue of Herlihy and Wing (1990).

// Ordering: the published proofs take every step as atomic and in one order.
use std::sync::atomic::Ordering::{Acquire, Release, SeqCst};

use crossbeam_utils::CachePadded;

use super::atomic::AtomicUsize;
use super::endless::{EndlessArray, SPENT, element_of, filled};
use crate::collections::collection::{Caller, Collection, Counted, Element};

/// An insert reserves the next slot of an infinite array and fills it. A remove takes the first
/// filled slot among those reserved when it began.
///
/// The paper's remove starts over until it finds an element. This one makes one pass and leaves
/// the loop to its caller, so `None` does not show that the queue was ever empty. It also skips
/// the leading slots that are spent for good, without which a run takes quadratic time.
#[derive(Debug)]
pub struct HerlihyWingQueue {
    back: CachePadded<AtomicUsize>,
    /// Every slot before this one is spent. It may lag, and even step back.
    front: CachePadded<AtomicUsize>,
    slots: EndlessArray,
}

impl HerlihyWingQueue {
    /// A queue that allocates nothing more for its first `inserts`.
    pub fn with_capacity(inserts: usize) -> Self {
        Self {
            back: CachePadded::default(),
            front: CachePadded::default(),
            slots: EndlessArray::with_capacity(inserts),
        }
    }
}

impl Collection for HerlihyWingQueue {
    const COUNTED: Counted = Counted::Retries;

    fn insert(&self, _: &mut Caller, element: Element) {
        let index = self.back.fetch_add(1, SeqCst);
        self.slots.slot(index).store(filled(element), SeqCst);
    }

    fn remove(&self, caller: &mut Caller) -> Option<Element> {
        let reserved = self.back.load(SeqCst);
        let mut all_spent = true;
        // Ordering: pairs with the store below, so skipped slots were spent before this pass.
        for index in self.front.load(Acquire)..reserved {
            let slot = self.slots.slot(index);
            let seen = slot.load(SeqCst);
            if element_of(seen).is_none() {
                all_spent &= seen == SPENT;
            } else if let Some(element) = element_of(slot.swap(SPENT, SeqCst)) {
                #[cfg(ts_shuttle)]
                tscore::commit::report();
                if all_spent {
                    self.front.store(index + 1, Release);
                }
                return Some(element);
            } else {
                caller.counts.retries += 1;
            }
        }
        None
    }
}
