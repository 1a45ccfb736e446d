//! Producers: numbered identities that pass from threads that have ended to threads that begin.
//!
//! A pool belongs to a producer and not to a thread. So a thread that ends has one thing to give up,
//! however many collections it used, and its successor inherits all its pools.

use crate::once_box::OnceBox;
use crate::sync::thread_local;
use crate::sync::{Acquire, AtomicBool, AtomicPtr, AtomicUsize, Relaxed, Release, SeqCst};
use crossbeam_utils::CachePadded;
use std::ptr;

/// An identity that one thread at a time holds. Producers are never freed, so there are about as
/// many as were ever held at once.
pub(crate) struct Producer {
    number: usize,
    is_held: AtomicBool,
    /// The addresses of what the holder is writing to, or null. There is room for a collection and
    /// for the clock that its push calls.
    writing_to: [AtomicPtr<()>; 2],
    next: Next,
}

/// Padded, because every push writes to its producer.
type Next = OnceBox<CachePadded<Producer>>;

/// The sole right to a producer, until it is dropped.
struct Lease(&'static Producer);

/// Tells other threads that a producer is writing to something, until it is dropped.
pub(crate) struct Writing {
    producer: &'static Producer,
    mark: &'static AtomicPtr<()>,
    /// Present if the thread could not use its own producer.
    _borrowed: Option<Lease>,
}

struct Producers {
    first: Next,
    held: AtomicUsize,
}

impl Producers {
    const fn new() -> Self {
        Self {
            first: OnceBox::new(),
            held: AtomicUsize::new(0),
        }
    }
}

#[cfg(not(ts_shuttle))]
static PRODUCERS: Producers = Producers::new();

#[cfg(ts_shuttle)]
shuttle::lazy_static! {
    static ref PRODUCERS: &'static Producers = Box::leak(Box::new(Producers::new()));
}

thread_local!(static OWN: Lease = Lease::take());

impl Producer {
    pub(crate) fn number(&self) -> usize {
        self.number
    }

    /// A hint: the answer may be out of date.
    pub(crate) fn is_held(&self) -> bool {
        self.is_held.load(Relaxed)
    }

    /// About how many producers are held.
    #[inline]
    pub(crate) fn held_count() -> usize {
        PRODUCERS.held.load(Relaxed)
    }

    /// Whether the holder is writing to `target`. After a `false`, the caller sees all that was
    /// written to `target` under this producer, and the next [`Writing`] sees the caller's earlier
    /// `SeqCst` stores.
    pub(crate) fn is_writing_to(&self, target: *mut ()) -> bool {
        // Ordering: pairs with the stores at both ends of a `Writing`.
        (self.writing_to.iter()).any(|mark| mark.load(SeqCst) == target)
    }

    /// An unused entry of `writing_to`. `None` if there is none, or if the producer is writing to
    /// `target` already. Only the holder calls this.
    #[inline]
    fn free_mark(&self, target: *mut ()) -> Option<&AtomicPtr<()>> {
        let [outer, inner] = &self.writing_to;
        match outer.load(Relaxed) {
            other if other.is_null() => Some(outer),
            other => (other != target && inner.load(Relaxed).is_null()).then_some(inner),
        }
    }
}

impl Writing {
    /// Marks a producer as writing to `target`: the thread's own if it can, or else a borrowed one.
    /// The producer is never one that is writing to `target` already. A thread must drop its
    /// `Writing`s newest first.
    #[inline]
    pub(crate) fn begin(target: *mut ()) -> Self {
        let (producer, mark, _borrowed) = if let Ok(own) = OWN.try_with(|lease| lease.0)
            && let Some(mark) = own.free_mark(target)
        {
            (own, mark, None)
        } else {
            // The thread is ending and has given up its producer, or a clock has re-entered a
            // collection from within a push.
            let lease = Lease::take();
            (lease.0, &lease.0.writing_to[0], Some(lease))
        };
        mark.store(target, SeqCst);
        Self {
            producer,
            mark,
            _borrowed,
        }
    }

    #[inline]
    pub(crate) fn producer(&self) -> &'static Producer {
        self.producer
    }
}

impl Drop for Writing {
    #[inline]
    fn drop(&mut self) {
        self.mark.store(ptr::null_mut(), Release);
    }
}

impl Lease {
    /// Takes the first free producer, or a new one. Always preferring the first keeps short-lived
    /// threads on the same few pools.
    #[cold]
    fn take() -> Self {
        let (mut link, mut number) = (&PRODUCERS.first, 0);
        loop {
            let producer = link.get_or_init(|| {
                CachePadded::new(Producer {
                    number,
                    is_held: AtomicBool::new(false),
                    writing_to: Default::default(),
                    next: OnceBox::new(),
                })
            });
            // Ordering: pairs with `drop`, and hands over what the last holder did to its pools.
            if !producer.is_held() && !producer.is_held.swap(true, Acquire) {
                PRODUCERS.held.fetch_add(1, Relaxed);
                return Self(producer);
            }
            (link, number) = (&producer.next, number + 1);
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        PRODUCERS.held.fetch_sub(1, Relaxed);
        self.0.is_held.store(false, Release);
    }
}
