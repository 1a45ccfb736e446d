//! The primitives that tests replace, so that they can choose the schedule.
//!
//! `--cfg ts_shuttle` replaces all. `--cfg ts_loom` replaces those of a [`pool`], and only in this
//! crate's own tests, since the models of other crates use the collections as they are.

#[cfg(any(ts_shuttle, all(test, ts_loom)))]
mod eager_epoch;

#[cfg(any(ts_shuttle, all(test, ts_loom)))]
pub(crate) use eager_epoch::{Guard, free_backlog, pin, retire};
#[cfg(not(any(ts_shuttle, all(test, ts_loom))))]
pub(crate) use {
    crate::epoch::{free_backlog, pin, retire},
    crossbeam_epoch::Guard,
};

/// What segments and their chain are made of.
pub(crate) mod pool {
    #[cfg(all(test, ts_loom))]
    pub(crate) use loom::{
        alloc::{alloc, dealloc},
        sync::atomic::{AtomicBool, AtomicPtr, AtomicU64},
    };
    #[cfg(not(all(test, ts_loom)))]
    pub(crate) use {
        super::{AtomicBool, AtomicPtr, AtomicU64},
        std::alloc::{alloc, dealloc},
    };
}

pub(crate) use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

#[cfg(not(ts_shuttle))]
pub(crate) use std::{
    sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize},
    thread_local,
};

#[cfg(ts_shuttle)]
pub(crate) use shuttle::{
    sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize},
    thread_local,
};

/// Whether schedules are being explored. Capacities shrink then, so that short runs reach the
/// edges.
pub(crate) const MODEL: bool = cfg!(any(ts_shuttle, all(test, ts_loom)));

/// A number below `bound` that differs from call to call and from thread to thread.
#[cfg(not(ts_shuttle))]
#[inline]
pub(crate) fn random_below(bound: usize) -> usize {
    // A linear congruential generator with Knuth's multiplier, and an increment for each thread.
    thread_local!(static SEED: std::cell::Cell<u64> = const { std::cell::Cell::new(0) });
    let seed = SEED.with(|seed| {
        let next = seed.get().wrapping_mul(6_364_136_223_846_793_005);
        seed.set(next.wrapping_add(seed.as_ptr().addr() as u64 | 1));
        next
    });
    ((u128::from(seed) * bound as u128) >> 64) as usize
}

#[cfg(ts_shuttle)]
pub(crate) fn random_below(bound: usize) -> usize {
    use shuttle::rand::{Rng, thread_rng};
    thread_rng().gen_range(0..bound)
}
