//! The epoch collector of the timestamped structures.
//!
//! crossbeam-epoch's global collector runs any crate's deferred destructors inside any pin, and lets
//! any crate's guard hold back all garbage. This one is pinned only for a few steps at a time, and
//! its garbage is plain memory.
//!
//! Left alone, a collector holds 64 objects for each thread, whatever their size, and frees nothing
//! while no thread pins. So this module counts garbage in bytes, and a thread *passes it on* to the
//! collector in batches. Batches that are not yet freed are the *backlog*, which a thread with
//! nothing to do frees.

// Models free memory their own way, and leave only `pin` in use.
#![cfg_attr(any(ts_shuttle, all(test, ts_loom)), expect(dead_code))]

use crossbeam_epoch::{Collector, Guard, LocalHandle};
use once_cell::race::OnceBox;
use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// How much garbage a thread keeps to itself before it passes it on as a batch.
const BATCH_BYTES: usize = 16 << 10;

/// Garbage is freed two epochs after it is passed on, so this many batches wait even if no
/// thread stalls.
const USUAL_BACKLOG: usize = 3;

static COLLECTOR: OnceBox<Collector> = OnceBox::new();

/// Garbage that has been passed on and not yet freed, in batches.
static BACKLOG: AtomicUsize = AtomicUsize::new(0);

/// A thread that has pinned.
struct Participant {
    handle: LocalHandle,
    kept_bytes: Cell<usize>,
}

impl Participant {
    fn new() -> Self {
        #[cfg(test)]
        crate::steps::count();
        let collector = COLLECTOR.get_or_init(Box::default);
        let (handle, kept_bytes) = (collector.register(), Cell::new(0));
        Self { handle, kept_bytes }
    }
}

impl Drop for Participant {
    /// Passes on the garbage that the thread still has. Together with the collector's record of the
    /// thread, a few kilobytes, that counts as one batch.
    fn drop(&mut self) {
        pass_on(1, &self.handle.pin());
    }
}

thread_local! {
    static PARTICIPANT: Participant = Participant::new();
    /// The backlog that this thread last failed to free, and how often it has met it since.
    static STUCK: Cell<(usize, u64)> = const { Cell::new((0, 0)) };
}

/// Pins the calling thread. Do not use the guard to defer anything that runs a user's code.
#[inline]
pub fn pin() -> Guard {
    (PARTICIPANT.try_with(|participant| participant.handle.pin())).unwrap_or_else(|_| pin_once())
}

/// Pins with a temporary participant, for a thread-local's destructor that runs after `PARTICIPANT`
/// is gone. crossbeam lets a guard outlive its handle.
#[cold]
fn pin_once() -> Guard {
    Participant::new().handle.pin()
}

/// Calls `free`, which gives back about `bytes`, once every thread that is pinned has unpinned.
///
/// # Safety
///
/// The memory that `free` frees is retired only once, and a thread that pins from now on cannot
/// reach it. Calling `free` must be sound on any thread and at any later time, so it must drop no
/// element.
pub(crate) unsafe fn retire(free: impl FnOnce(), bytes: usize, guard: &Guard) {
    // SAFETY: the caller's promises.
    unsafe { guard.defer_unchecked(free) };
    let full_batches = |participant: &Participant| {
        let kept = participant.kept_bytes.get() + bytes;
        (participant.kept_bytes).set(if kept < BATCH_BYTES { kept } else { 0 });
        kept / BATCH_BYTES
    };
    let batches = (PARTICIPANT.try_with(full_batches)).unwrap_or(bytes.div_ceil(BATCH_BYTES));
    if batches > 0 {
        pass_on(batches, guard);
    }
}

fn pass_on(batches: usize, guard: &Guard) {
    BACKLOG.fetch_add(batches, Relaxed);
    guard.defer(move || BACKLOG.fetch_sub(batches, Relaxed));
    guard.flush();
}

/// Frees the garbage that a burst or a stalled thread has left. For a thread that is not pinned and
/// has nothing better to do.
#[inline]
pub(crate) fn free_backlog() {
    let backlog = BACKLOG.load(Relaxed);
    if backlog > USUAL_BACKLOG {
        try_to_free(backlog);
    }
}

/// While a stalled thread stays pinned, every try fails. So a thread that keeps meeting the same
/// backlog tries only the 1st, 2nd, 4th, 8th time, and so on.
#[cold]
fn try_to_free(backlog: usize) {
    let (stuck_at, times) = STUCK.get();
    let times = if stuck_at == backlog { times + 1 } else { 1 };
    let left = if times.is_power_of_two() {
        collect(backlog)
    } else {
        backlog
    };
    STUCK.set((left, times));
}

/// Frees all that can be freed now, and returns the backlog that is left.
fn collect(backlog: usize) -> usize {
    // Each flush can advance the epoch by one. If three free nothing, a thread is still pinned.
    let (mut least, mut fruitless) = (backlog, 0);
    while fruitless < 3 {
        #[cfg(test)]
        crate::steps::count();
        let guard = &pin();
        guard.flush();
        let backlog = BACKLOG.load(Relaxed);
        if backlog + 1 < least {
            // The collector's records of the batches just freed are now garbage themselves.
            pass_on(1, guard);
            (least, fruitless) = (backlog + 1, 0);
        } else {
            fruitless += 1;
        }
    }
    BACKLOG.load(Relaxed)
}
