//! Seats: identities that pass from threads that have ended to threads that begin.
//!
//! A pool belongs to a seat and not to a thread. So a thread that ends has one thing to give up,
//! however many collections it used, and its successor inherits all its pools.

use crate::sync::{AcqRel, Acquire, AtomicBool, AtomicPtr, AtomicUsize, Relaxed, Release};
use std::ptr;

/// An identity with at most one holder. Seats are never freed, and there are about as many as
/// threads have ever held at once.
#[derive(Debug)]
pub(crate) struct Seat {
    number: usize,
    held: AtomicBool,
    next: AtomicPtr<Seat>,
}

/// The sole right to a seat, until it is dropped.
#[derive(Debug)]
pub(crate) struct Claim(&'static Seat);

struct Seats {
    first: AtomicPtr<Seat>,
    held: AtomicUsize,
}

impl Seats {
    const fn new() -> Self {
        Self {
            first: AtomicPtr::new(ptr::null_mut()),
            held: AtomicUsize::new(0),
        }
    }
}

#[cfg(not(ts_shuttle))]
static SEATS: Seats = Seats::new();

#[cfg(ts_shuttle)]
shuttle::lazy_static! {
    static ref SEATS: Seats = Seats::new();
}

impl Seat {
    /// Claims the first free seat, or a new one. Always preferring the first keeps short-lived
    /// threads on the same few pools.
    pub(crate) fn claim_any() -> Claim {
        let (mut link, mut number) = (&SEATS.first, 0);
        loop {
            let seat = Self::get_or_add(link, number);
            if let Some(claim) = seat.try_claim() {
                return claim;
            }
            (link, number) = (&seat.next, number + 1);
        }
    }

    fn get_or_add(link: &AtomicPtr<Seat>, number: usize) -> &'static Seat {
        // Ordering: both reads of `link` pair with the exchange that filled it.
        let mut seat = link.load(Acquire);
        if seat.is_null() {
            let new = Box::into_raw(Box::new(Seat {
                number,
                held: AtomicBool::new(false),
                next: AtomicPtr::default(),
            }));
            seat = match link.compare_exchange(seat, new, AcqRel, Acquire) {
                Ok(_) => new,
                Err(rival) => {
                    // SAFETY: `new` came from a box and was never shared.
                    drop(unsafe { Box::from_raw(new) });
                    rival
                }
            };
        }
        // SAFETY: a seat that has been linked is never freed.
        unsafe { &*seat }
    }

    pub(crate) fn try_claim(&'static self) -> Option<Claim> {
        // Ordering: pairs with `Claim::drop`, and hands over what the last holder did to its pools.
        if self.is_held() || self.held.swap(true, Acquire) {
            return None;
        }
        SEATS.held.fetch_add(1, Relaxed);
        Some(Claim(self))
    }

    pub(crate) fn number(&self) -> usize {
        self.number
    }

    /// A hint: the answer may be out of date.
    pub(crate) fn is_held(&self) -> bool {
        self.held.load(Relaxed)
    }

    /// About how many seats are held.
    pub(crate) fn held_count() -> usize {
        SEATS.held.load(Relaxed)
    }
}

impl Claim {
    pub(crate) fn seat(&self) -> &'static Seat {
        self.0
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        SEATS.held.fetch_sub(1, Relaxed);
        self.0.held.store(false, Release);
    }
}
