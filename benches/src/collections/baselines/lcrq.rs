//! The infinite-array queue from which Morrison and Afek derive their LCRQ (2013).

use std::sync::atomic::AtomicUsize;
// Ordering: the published proofs take every step as atomic and in one order.
use std::sync::atomic::Ordering::SeqCst;

use crossbeam_utils::CachePadded;

use super::endless::{EndlessArray, SPENT, UNUSED, element_of, filled};
use crate::collections::collection::{Caller, Collection, Counted, Element};

/// Inserts and removes each draw a slot by fetch-and-add. A remove that gets there first spoils
/// the slot, and both draw again.
///
/// The full LCRQ reuses its slots in rings, which takes a double-width compare-and-swap.
#[derive(Debug)]
pub struct SimplifiedLcrq {
    head: CachePadded<AtomicUsize>,
    tail: CachePadded<AtomicUsize>,
    slots: EndlessArray,
}

impl SimplifiedLcrq {
    /// A queue that allocates nothing more for `inserts` and as many spoiled slots.
    pub fn with_capacity(inserts: usize) -> Self {
        Self {
            head: CachePadded::default(),
            tail: CachePadded::default(),
            slots: EndlessArray::with_capacity(2 * inserts),
        }
    }
}

impl Collection for SimplifiedLcrq {
    const COUNTED: Counted = Counted::Retries;

    fn insert(&self, _: &mut Caller, element: Element) {
        loop {
            let index = self.tail.fetch_add(1, SeqCst);
            if self.slots.slot(index).swap(filled(element), SeqCst) == UNUSED {
                return;
            }
        }
    }

    fn remove(&self, caller: &mut Caller) -> Option<Element> {
        loop {
            let index = self.head.fetch_add(1, SeqCst);
            let found = element_of(self.slots.slot(index).swap(SPENT, SeqCst));
            if found.is_some() || self.tail.load(SeqCst) <= index + 1 {
                return found;
            }
            caller.counts.retries += 1;
        }
    }
}
