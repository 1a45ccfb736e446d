//! The elimination-backoff stack of Hendler, Shavit and Yerushalmi (2004).

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

use crossbeam_epoch as epoch;
use crossbeam_utils::{Backoff, CachePadded};

use super::treiber::{Node, TreiberStack};
use crate::collections::collection::{Caller, Collection, Counted, Element};

/// A Treiber stack where a push and a pop that lose their races spend their backoff trying to
/// meet in an array, and cancel out if they do.
///
/// The stack is tried first, as in the original paper. The thesis goes to the array first, which
/// pays with dozens of threads and makes every operation wait with few.
#[derive(Debug)]
pub struct EliminationStack {
    stack: TreiberStack,
    exchangers: Box<[CachePadded<Exchanger>]>,
}

impl EliminationStack {
    /// A stack with a meeting place for each pair of `threads`.
    pub fn new(threads: usize) -> Self {
        let places = 0..(threads / 2).max(1);
        Self {
            stack: TreiberStack::default(),
            exchangers: places.map(|_| CachePadded::default()).collect(),
        }
    }

    fn random_exchanger(&self, caller: &mut Caller) -> &Exchanger {
        &self.exchangers[caller.rng.usize(..self.exchangers.len())]
    }
}

impl Collection for EliminationStack {
    const COUNTED: Counted = Counted::RetriesAndEliminations;

    fn insert(&self, caller: &mut Caller, element: Element) {
        let mut node = Node::new(element);
        let (guard, backoff) = (epoch::pin(), Backoff::new());
        while let Err(returned) = self.stack.try_push(node, &guard) {
            if (self.random_exchanger(caller)).offer(element, || backoff.spin()) {
                return;
            }
            node = returned;
        }
    }

    fn remove(&self, caller: &mut Caller) -> Option<Element> {
        let (guard, backoff) = (epoch::pin(), Backoff::new());
        loop {
            if let Ok(popped) = self.stack.try_pop(&guard) {
                return popped;
            }
            let exchanger = self.random_exchanger(caller);
            let met = exchanger.take().or_else(|| {
                backoff.spin();
                exchanger.take()
            });
            if met.is_some() {
                caller.counts.eliminated += 1;
                return met;
            }
            caller.counts.retries += 1;
        }
    }
}

const FREE: u64 = 0;
const TAKEN: u64 = 1;
/// Set beside the element that a push offers.
const OFFERED: u64 = 1 << Element::BITS;

/// A place where a push and a pop meet. Only the push that made an offer frees the place again, so
/// a push that reads `TAKEN` knows that its own offer was taken.
#[derive(Debug, Default)]
struct Exchanger(AtomicU64);

impl Exchanger {
    /// Offers `element` for as long as `wait` runs, and says whether it was taken.
    fn offer(&self, element: Element, wait: impl FnOnce()) -> bool {
        let offer = OFFERED | u64::from(element);
        // Ordering: releases to `take`, as a push does to the pop of its element.
        let placed = self.0.compare_exchange(FREE, offer, Release, Relaxed);
        wait();
        placed.is_ok() && self.0.swap(FREE, Acquire) == TAKEN
    }

    fn take(&self) -> Option<Element> {
        let taken = |state| (state & OFFERED != 0).then_some(TAKEN);
        let offer = self.0.fetch_update(AcqRel, Relaxed, taken).ok()?;
        Some(offer as Element)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Two cores seldom meet in the array, so the stress tests alone would not cover it.
    #[test]
    fn an_offer_is_taken_once_or_withdrawn() {
        let exchanger = Exchanger::default();
        assert!(!exchanger.offer(7, || assert!(!exchanger.offer(8, || ()))));
        assert_eq!(exchanger.take(), None);
        assert!(exchanger.offer(0, || {
            assert_eq!([exchanger.take(), exchanger.take()], [Some(0), None]);
            assert!(!exchanger.offer(9, || ()));
        }));
        assert_eq!(exchanger.take(), None);
    }
}
