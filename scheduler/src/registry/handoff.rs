//! Elimination: a job goes straight from its producer to a worker that is searching.
//!
//! Every few workers share a slot. Searchers open it, and every searcher closes it before it takes another
//! job or sleeps, keeping what it finds there. So an open or filled slot always has a searcher who
//! will come back for it, and a producer that fills it need not queue anything or wake anyone.

use crate::sys::contention;
use crate::sys::sync::atomic::AtomicPtr;
use std::marker::PhantomData;
use std::ptr;
use std::sync::Mutex;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use tsdeque::work::Item;

const CLOSED: *mut () = ptr::null_mut();
const OPEN: *mut () = ptr::without_provenance_mut(1);

/// Holds a `C`, or an `F` with its lowest bit set.
#[derive(Debug)]
pub(crate) struct HandoffSlot<C, F>(AtomicPtr<()>, PhantomData<Mutex<Handed<C, F>>>);

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Handed<C, F> {
    Closure(C),
    Future(F),
}

/// The words of both kinds must be even and not zero, as addresses are.
impl<C: Item, F: Item> HandoffSlot<C, F> {
    pub(crate) fn new() -> Self {
        Self(AtomicPtr::new(CLOSED), PhantomData)
    }

    /// Gives a closure to a searcher, or returns it if none is waiting.
    #[inline]
    pub(crate) fn give_closure(&self, closure: C) -> Result<(), C> {
        self.give(closure, 0)
    }

    /// Gives a future to a searcher, or returns it if none is waiting.
    #[inline]
    pub(crate) fn give_future(&self, future: F) -> Result<(), F> {
        self.give(future, 1)
    }

    /// A hint: whether a searcher is waiting.
    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        self.0.load(Relaxed) == OPEN
    }

    #[inline]
    fn give<T: Item>(&self, item: T, tag: usize) -> Result<(), T> {
        if !self.is_open() {
            return Err(item);
        }
        let word = item.into_word();
        assert!(!word.is_null() && word.addr().is_multiple_of(2));
        let tagged = word.map_addr(|address| address | tag);
        contention::count_write();
        // Releases the item to the swap in `close`.
        match self.0.compare_exchange(OPEN, tagged, Release, Relaxed) {
            Ok(_) => Ok(()),
            // SAFETY: the word was not stored, so it is still ours.
            Err(_) => Err(unsafe { T::from_word(word) }),
        }
    }

    /// The caller must [`close`](Self::close) the slot later.
    #[inline]
    pub(crate) fn keep_open(&self) {
        if self.0.load(Relaxed) == CLOSED {
            contention::count_write();
            // Failure means that another searcher has opened it.
            let _ = self.0.compare_exchange(CLOSED, OPEN, Relaxed, Relaxed);
        }
    }

    #[inline]
    pub(crate) fn is_filled(&self) -> bool {
        ![CLOSED, OPEN].contains(&self.0.load(Relaxed))
    }

    #[inline]
    pub(crate) fn close(&self) -> Option<Handed<C, F>> {
        contention::count_write();
        let word = self.0.swap(CLOSED, Acquire);
        // SAFETY: any other word was stored by `give` with its type's tag, and is now ours alone.
        (word != CLOSED && word != OPEN).then(|| unsafe {
            match word.addr() & 1 {
                0 => Handed::Closure(C::from_word(word)),
                _ => Handed::Future(F::from_word(word.map_addr(|address| address & !1))),
            }
        })
    }
}
