//! The queue of Michael and Scott (1996).

use std::sync::atomic::Ordering::{Acquire, Release};

use crossbeam_epoch::{self as epoch, Atomic, Guard, Owned, Shared};
use crossbeam_utils::{Backoff, CachePadded};

use crate::collections::collection::{Caller, Collection, Counted, Element};

/// A linked list with a sentinel at its head, with exponential backoff.
// Ordering: every pointer is written with `Release` and read with `Acquire`, so whoever reaches a
// node, by whichever path, sees it initialised.
#[derive(Debug)]
pub struct MichaelScottQueue {
    head: CachePadded<Atomic<Node>>,
    /// The last node or the one before it, and never behind `head`.
    tail: CachePadded<Atomic<Node>>,
}

#[derive(Debug, Default)]
struct Node {
    element: Element,
    next: Atomic<Node>,
}

impl Default for MichaelScottQueue {
    fn default() -> Self {
        let sentinel = Atomic::new(Node::default());
        Self {
            head: CachePadded::new(sentinel.clone()),
            tail: CachePadded::new(sentinel),
        }
    }
}

/// Says whether this thread was the one to move `pointer`.
fn swing(pointer: &Atomic<Node>, from: Shared<Node>, to: Shared<Node>, guard: &Guard) -> bool {
    let swung = pointer.compare_exchange(from, to, Release, Acquire, guard);
    swung.is_ok()
}

impl Collection for MichaelScottQueue {
    const COUNTED: Counted = Counted::Retries;

    fn insert(&self, _: &mut Caller, element: Element) {
        let (guard, backoff) = (&epoch::pin(), Backoff::new());
        let next = Atomic::null();
        let node = Owned::new(Node { element, next }).into_shared(guard);
        loop {
            let tail = self.tail.load(Acquire, guard);
            // SAFETY: `tail` is never null, and has moved past a node before that is retired.
            let link = &unsafe { tail.deref() }.next;
            let next = link.load(Acquire, guard);
            if !next.is_null() {
                swing(&self.tail, tail, next, guard);
            } else if swing(link, next, node, guard) {
                swing(&self.tail, tail, node, guard);
                return;
            } else {
                backoff.spin();
            }
        }
    }

    fn remove(&self, caller: &mut Caller) -> Option<Element> {
        let (guard, backoff) = (&epoch::pin(), Backoff::new());
        loop {
            let head = self.head.load(Acquire, guard);
            // SAFETY: `head` is never null, and has moved past a node before that is retired.
            let next = unsafe { head.deref() }.next.load(Acquire, guard);
            // SAFETY: `next` is retired after `head`, and so after `guard` was pinned.
            let first = unsafe { next.as_ref() }?;
            // If a node follows `first`, the thread that linked it saw `tail` at `first`, so `tail`
            // is past `head` already. We therefore read `tail`, which is on the producers' cache
            // line, only when `first` is the last node.
            if first.next.load(Acquire, guard).is_null() && self.tail.load(Acquire, guard) == head {
                swing(&self.tail, head, next, guard);
            }
            if swing(&self.head, head, next, guard) {
                // SAFETY: `head` and `tail` are both past the node, and only this thread moved
                // `head` off it.
                unsafe { guard.defer_destroy(head) };
                return Some(first.element);
            }
            caller.counts.retries += 1;
            backoff.spin();
        }
    }
}

impl Drop for MichaelScottQueue {
    fn drop(&mut self) {
        let mut link = std::mem::take(&mut *self.head);
        // SAFETY: no other thread has the queue, and the nodes from `head` on are not retired.
        while let Some(node) = unsafe { link.try_into_owned() } {
            link = node.into_box().next;
        }
    }
}
