//! A deque by flat combining (Hendler, Incze, Shavit and Tzafrir, 2010).

use std::collections::VecDeque;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use crossbeam_utils::{Backoff, CachePadded};
use parking_lot::Mutex;

use super::libraries::{pop_at, push_at};
use crate::collections::collection::{Caller, DoubleEnded, Element, End};

// A mailbox holds a request or a reply: an element in the low bits, and these flags.
const REQUEST: u64 = 1 << Element::BITS;
const HAS_ELEMENT: u64 = REQUEST << 1;
const AT_RIGHT: u64 = REQUEST << 2;

/// A sequential deque behind a lock. Threads that find the lock taken post their operation, and
/// whoever holds it carries out all that are posted.
#[derive(Debug)]
pub struct FlatCombiningDeque {
    deque: CachePadded<Mutex<VecDeque<Element>>>,
    // Ordering: a mailbox's owner releases its request to the combiner, and the combiner releases
    // the reply to the owner. The two take turns to write, and `REQUEST` says whose turn it is.
    mailboxes: Box<[CachePadded<AtomicU64>]>,
}

impl FlatCombiningDeque {
    /// A deque for callers whose indices are below `threads`.
    pub fn new(threads: usize) -> Self {
        Self {
            deque: CachePadded::default(),
            mailboxes: (0..threads).map(|_| CachePadded::default()).collect(),
        }
    }

    fn perform(&self, caller: &Caller, end: End, element: Option<Element>) -> Option<Element> {
        let request = REQUEST | pack(element) | if end == End::Right { AT_RIGHT } else { 0 };
        if let Some(reply) = self.try_combine(|deque| apply(deque, request)) {
            return unpack(reply);
        }
        let mailbox = &self.mailboxes[caller.index];
        mailbox.store(request, Release);
        let backoff = Backoff::new();
        loop {
            let reply = mailbox.load(Acquire);
            if reply & REQUEST == 0 {
                return unpack(reply);
            }
            if self.try_combine(|_| ()).is_none() {
                backoff.snooze();
            }
        }
    }

    /// If the lock is free, does `own` work and then every posted request.
    fn try_combine<T>(&self, own: impl FnOnce(&mut VecDeque<Element>) -> T) -> Option<T> {
        // `try_lock` reads before it writes, so waiters do not take the line from the combiner.
        let mut deque = self.deque.try_lock()?;
        let outcome = own(&mut deque);
        for mailbox in &self.mailboxes {
            let request = mailbox.load(Acquire);
            if request & REQUEST != 0 {
                mailbox.store(apply(&mut deque, request), Release);
            }
        }
        Some(outcome)
    }
}

fn apply(deque: &mut VecDeque<Element>, request: u64) -> u64 {
    let end = [End::Left, End::Right][usize::from(request & AT_RIGHT != 0)];
    match unpack(request) {
        Some(element) => {
            push_at(deque, end, element);
            pack(None)
        }
        None => pack(pop_at(deque, end)),
    }
}

fn pack(element: Option<Element>) -> u64 {
    element.map_or(0, |element| HAS_ELEMENT | u64::from(element))
}

fn unpack(message: u64) -> Option<Element> {
    (message & HAS_ELEMENT != 0).then_some(message as Element)
}

impl DoubleEnded for FlatCombiningDeque {
    fn insert_at(&self, caller: &mut Caller, end: End, element: Element) {
        self.perform(caller, end, Some(element));
    }

    fn remove_at(&self, caller: &mut Caller, end: End) -> Option<Element> {
        self.perform(caller, end, None)
    }
}
