//! Hands memory to crossbeam-epoch, and sees to it that the memory comes back.
//!
//! Left alone, the collector holds 64 objects for each thread, whatever their size, and frees
//! nothing while no thread pins. A drained collection would keep its garbage for as long as its
//! threads are idle.

use crate::sync::{Guard, pin};
use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// How much garbage a thread keeps to itself before it passes it on as a batch.
const BATCH_BYTES: usize = 16 << 10;

/// Garbage is freed two epochs after it is passed on, so this many batches wait even in calm.
const USUAL_BACKLOG: usize = 3;

/// Batches passed on and not yet freed.
static BACKLOG: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static KEPT_BYTES: Cell<usize> = const { Cell::new(0) };
}

/// Drops the box behind `garbage` once no pinned thread can reach it.
///
/// # Safety
///
/// `garbage` came from a box, and the rest is as for [`retire`].
pub(crate) unsafe fn retire_box<G>(garbage: *mut G, bytes: usize, guard: &Guard) {
    // SAFETY: the caller's promises.
    unsafe { retire(move || drop(Box::from_raw(garbage)), bytes, guard) };
}

/// Calls `free`, which gives back about `bytes`, once every thread that is pinned has unpinned.
///
/// # Safety
///
/// What it frees is retired once, and cannot be reached by a thread that pins from now on. The
/// call must be sound on any thread and at any later time.
pub(crate) unsafe fn retire(free: impl FnOnce(), bytes: usize, guard: &Guard) {
    // SAFETY: the caller's promises.
    unsafe { guard.defer_unchecked(free) };
    KEPT_BYTES.set(KEPT_BYTES.get() + bytes);
    if KEPT_BYTES.get() >= BATCH_BYTES {
        KEPT_BYTES.set(0);
        pass_on_batch(guard);
    }
}

fn pass_on_batch(guard: &Guard) {
    BACKLOG.fetch_add(1, Relaxed);
    guard.defer(|| BACKLOG.fetch_sub(1, Relaxed));
    guard.flush();
}

/// Frees the garbage that piled up behind a thread that was preempted while pinned. For a thread
/// that is not pinned and has nothing better to do.
#[inline]
pub(crate) fn free_backlog() {
    if BACKLOG.load(Relaxed) > USUAL_BACKLOG {
        collect_backlog();
    }
}

#[cold]
fn collect_backlog() {
    // Each flush can advance the epoch by one. If three free nothing, a thread is still pinned.
    let (mut least, mut fruitless) = (BACKLOG.load(Relaxed), 0);
    while fruitless < 3 {
        let guard = &pin();
        guard.flush();
        let backlog = BACKLOG.load(Relaxed);
        if backlog + 1 < least {
            // The collector's records of the batches just freed are now garbage themselves.
            pass_on_batch(guard);
            (least, fruitless) = (backlog + 1, 0);
        } else {
            fruitless += 1;
        }
    }
}
