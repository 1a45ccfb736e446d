//! What a Rust programmer would reach for: `SegQueue`, or a `VecDeque` behind a mutex.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard};

use crossbeam_queue::SegQueue;
use crossbeam_utils::CachePadded;

use crate::collections::collection::{Caller, Collection, DoubleEnded, Element, End};

impl Collection for SegQueue<Element> {
    fn insert(&self, _: &mut Caller, element: Element) {
        self.push(element);
    }

    fn remove(&self, _: &mut Caller) -> Option<Element> {
        self.pop()
    }
}

pub(super) fn push_at(deque: &mut VecDeque<Element>, end: End, element: Element) {
    match end {
        End::Left => deque.push_front(element),
        End::Right => deque.push_back(element),
    }
}

pub(super) fn pop_at(deque: &mut VecDeque<Element>, end: End) -> Option<Element> {
    match end {
        End::Left => deque.pop_front(),
        End::Right => deque.pop_back(),
    }
}

/// A `VecDeque` behind the standard library's mutex.
#[derive(Debug, Default)]
pub struct LockedDeque(CachePadded<Mutex<VecDeque<Element>>>);

impl LockedDeque {
    fn lock(&self) -> MutexGuard<'_, VecDeque<Element>> {
        self.0.lock().expect("nothing panics under this lock")
    }
}

impl DoubleEnded for LockedDeque {
    fn insert_at(&self, _: &mut Caller, end: End, element: Element) {
        push_at(&mut self.lock(), end, element);
    }

    fn remove_at(&self, _: &mut Caller, end: End) -> Option<Element> {
        pop_at(&mut self.lock(), end)
    }
}

/// A [`LockedDeque`] used as a stack or as a queue.
#[derive(Debug)]
pub struct Locked {
    deque: LockedDeque,
    exit: End,
}

impl Locked {
    /// Last in, first out.
    pub fn stack() -> Self {
        let (deque, exit) = (LockedDeque::default(), End::Right);
        Self { deque, exit }
    }

    /// First in, first out.
    pub fn queue() -> Self {
        let (deque, exit) = (LockedDeque::default(), End::Left);
        Self { deque, exit }
    }
}

impl Collection for Locked {
    fn insert(&self, caller: &mut Caller, element: Element) {
        self.deque.insert_at(caller, End::Right, element);
    }

    fn remove(&self, caller: &mut Caller) -> Option<Element> {
        self.deque.remove_at(caller, self.exit)
    }
}
