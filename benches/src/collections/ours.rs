//! The timestamped collections, as the workloads see them.

use tscore::Clock;
use tsdeque::TsDeque;
use tsqueue::{CtsQueue, RtsQueue, TsQueue};
use tsstack::TsStack;

use super::collection::{Caller, Collection, Counted, DoubleEnded, Element, End};

impl<C: Clock> Collection for TsStack<Element, C> {
    const COUNTED: Counted = Counted::RetriesAndEliminations;

    fn insert(&self, _: &mut Caller, element: Element) {
        self.push(element);
    }

    fn remove(&self, caller: &mut Caller) -> Option<Element> {
        self.pop_counted(&mut caller.counts)
    }
}

impl<C: Clock> Collection for TsQueue<Element, C> {
    const COUNTED: Counted = Counted::Retries;

    fn insert(&self, _: &mut Caller, element: Element) {
        self.push(element);
    }

    fn remove(&self, caller: &mut Caller) -> Option<Element> {
        self.pop_counted(&mut caller.counts)
    }
}

impl Collection for CtsQueue<Element> {
    const COUNTED: Counted = Counted::Retries;

    fn insert(&self, _: &mut Caller, element: Element) {
        self.push(element);
    }

    fn remove(&self, caller: &mut Caller) -> Option<Element> {
        Some(self.pop_blocking_counted(&mut caller.counts))
    }

    fn is_drained(&self) -> bool {
        self.is_empty()
    }
}

impl Collection for RtsQueue<Element> {
    const COUNTED: Counted = Counted::Retries;

    fn insert(&self, _: &mut Caller, element: Element) {
        self.push(element);
    }

    fn remove(&self, caller: &mut Caller) -> Option<Element> {
        self.pop_relaxed_counted(&mut caller.counts)
    }
}

impl<C: Clock> DoubleEnded for TsDeque<Element, C> {
    const COUNTED: Counted = Counted::RetriesAndEliminations;

    fn insert_at(&self, _: &mut Caller, end: End, element: Element) {
        match end {
            End::Left => self.push_left(element),
            End::Right => self.push_right(element),
        }
    }

    fn remove_at(&self, caller: &mut Caller, end: End) -> Option<Element> {
        match end {
            End::Left => self.pop_left_counted(&mut caller.counts),
            End::Right => self.pop_right_counted(&mut caller.counts),
        }
    }
}
