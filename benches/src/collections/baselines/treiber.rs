//! Treiber's stack (1986).

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_epoch::{self as epoch, Atomic, Guard, Owned};
use crossbeam_utils::{Backoff, CachePadded};

use crate::collections::collection::{Caller, Collection, Counted, Element};

/// A linked list whose top is swung by compare-and-swap, with exponential backoff.
#[derive(Debug, Default)]
pub struct TreiberStack {
    top: CachePadded<Atomic<Node>>,
}

#[derive(Debug)]
pub(super) struct Node {
    element: Element,
    next: Atomic<Node>,
}

impl Node {
    pub(super) fn new(element: Element) -> Owned<Self> {
        let next = Atomic::null();
        Owned::new(Self { element, next })
    }
}

/// Another thread moved the top first.
pub(super) struct Contended;

impl TreiberStack {
    /// One attempt, which gives the node back if it loses.
    pub(super) fn try_push(&self, node: Owned<Node>, guard: &Guard) -> Result<(), Owned<Node>> {
        let top = self.top.load(Relaxed, guard);
        node.next.store(top, Relaxed);
        // Ordering: releases the node to the load in `try_pop`. Every write to `top` is a
        // read-modify-write, so that load also acquires the nodes below.
        let swung = self
            .top
            .compare_exchange(top, node, Release, Relaxed, guard);
        swung.map(drop).map_err(|lost| lost.new)
    }

    pub(super) fn try_pop(&self, guard: &Guard) -> Result<Option<Element>, Contended> {
        let top = self.top.load(Acquire, guard);
        // SAFETY: `top` was linked while `guard` was pinned, so it has not been freed.
        let Some(node) = (unsafe { top.as_ref() }) else {
            return Ok(None);
        };
        let next = node.next.load(Relaxed, guard);
        let swung = self
            .top
            .compare_exchange(top, next, Relaxed, Relaxed, guard);
        swung.map_err(|_| Contended)?;
        // SAFETY: this thread alone unlinked the node, and a node is never linked again.
        unsafe { guard.defer_destroy(top) };
        Ok(Some(node.element))
    }
}

impl Collection for TreiberStack {
    const COUNTED: Counted = Counted::Retries;

    fn insert(&self, _: &mut Caller, element: Element) {
        let mut node = Node::new(element);
        let (guard, backoff) = (epoch::pin(), Backoff::new());
        while let Err(returned) = self.try_push(node, &guard) {
            node = returned;
            backoff.spin();
        }
    }

    fn remove(&self, caller: &mut Caller) -> Option<Element> {
        let (guard, backoff) = (epoch::pin(), Backoff::new());
        loop {
            if let Ok(popped) = self.try_pop(&guard) {
                return popped;
            }
            caller.counts.retries += 1;
            backoff.spin();
        }
    }
}

impl Drop for TreiberStack {
    fn drop(&mut self) {
        while let Ok(Some(_)) = self.try_pop(&epoch::pin()) {}
    }
}
