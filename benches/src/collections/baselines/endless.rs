//! The infinite array that two of the papers' queues assume.

use std::sync::OnceLock;

use super::atomic::AtomicU64;
use crate::collections::collection::Element;

/// A slot that nothing has been put in.
pub(super) const UNUSED: u64 = 0;
/// A slot that a remove is done with.
pub(super) const SPENT: u64 = 1;
const FILLED: u64 = 1 << Element::BITS;

pub(super) fn filled(element: Element) -> u64 {
    FILLED | u64::from(element)
}

pub(super) fn element_of(slot: u64) -> Option<Element> {
    (slot & FILLED != 0).then_some(slot as Element)
}

/// Segments that double in size. Slots are never reused, and are freed with the array.
#[derive(Debug)]
pub(super) struct EndlessArray {
    /// The first segment has `1 << shift` slots.
    shift: u32,
    segments: [OnceLock<Box<[AtomicU64]>>; usize::BITS as usize],
}

impl EndlessArray {
    /// Allocates `capacity` slots now, so that a run which stays within them never waits for more.
    pub(super) fn with_capacity(capacity: usize) -> Self {
        let array = Self {
            shift: capacity.next_power_of_two().ilog2(),
            segments: std::array::from_fn(|_| OnceLock::new()),
        };
        array.slot(0);
        array
    }

    pub(super) fn slot(&self, index: usize) -> &AtomicU64 {
        let position = index + (1 << self.shift);
        let order = position.ilog2();
        let allocate = || (0..1_usize << order).map(|_| UNUSED.into()).collect();
        &self.segments[order as usize].get_or_init(allocate)[position - (1 << order)]
    }
}
