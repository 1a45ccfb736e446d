//! Stands in for crossbeam-epoch under shuttle and loom, whose threads would all share one real pin.
//!
//! It frees garbage at the first moment that crossbeam's contract allows, so that a schedule which
//! uses memory after that moment really does use freed memory.

use std::cell::RefCell;
use std::collections::{BTreeSet, VecDeque};

#[derive(Default)]
struct Collector {
    /// The number of the latest pin.
    now: u64,
    pins: BTreeSet<u64>,
    garbage: VecDeque<(u64, Box<dyn FnOnce()>)>,
}

// Shuttle and loom both run all the threads of a schedule on one real thread.
std::thread_local!(static COLLECTOR: RefCell<Collector> = RefCell::default());

#[derive(Debug)]
pub(crate) struct Guard(u64);

pub(crate) fn pin() -> Guard {
    COLLECTOR.with_borrow_mut(|collector| {
        collector.now += 1;
        collector.pins.insert(collector.now);
        Guard(collector.now)
    })
}

/// # Safety
///
/// `free` must be sound to run at any later time.
pub(crate) unsafe fn retire(free: impl FnOnce(), _bytes: usize, _guard: &Guard) {
    let free: Box<dyn FnOnce() + '_> = Box::new(free);
    // SAFETY: only the lifetime changes, which the caller allows.
    let free: Box<dyn FnOnce()> = unsafe { std::mem::transmute(free) };
    COLLECTOR.with_borrow_mut(|collector| collector.garbage.push_back((collector.now, free)));
}

/// Does nothing: garbage is freed as soon as the pins allow, so there is never a backlog.
pub(crate) fn free_backlog() {}

impl Drop for Guard {
    fn drop(&mut self) {
        let expired: Vec<_> = COLLECTOR.with_borrow_mut(|collector| {
            collector.pins.remove(&self.0);
            let oldest_pin = collector.pins.first().copied().unwrap_or(u64::MAX);
            std::iter::from_fn(|| collector.garbage.pop_front_if(|it| it.0 < oldest_pin)).collect()
        });
        // Not within the borrow, because the work may switch threads.
        expired.into_iter().for_each(|(_, work)| work());
    }
}
