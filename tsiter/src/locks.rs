//! Locks under which rayon's producers and consumers are split.

use std::mem;
use std::sync::{Mutex, MutexGuard, PoisonError};
use ts_scheduler::isolate;

/// Ignores poison. A panic under one of these locks leaves `None` in the slot, and makes the whole loop panic.
#[inline]
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Lets `split` divide the value in a locked `slot`, if there is one. It returns what to take and what to leave.
///
/// A split may clone a value of the user's, as that of `map_with` does. If the clone forks, its thread could join
/// the same loop while it waits, and deadlock on the same lock. So the split is isolated. A value that needs no
/// drop owns nothing to clone in parallel, and is spared that cost.
#[inline]
pub(crate) fn split_locked<T, R>(
    slot: &mut Option<T>,
    split: impl FnOnce(T) -> (R, Option<T>),
) -> Option<R> {
    let (mut split, mut taken) = (Some(split), None);
    let mut run = || {
        if let (Some(value), Some(split)) = (slot.take(), split.take()) {
            let (part, rest) = split(value);
            (taken, *slot) = (Some(part), rest);
        }
    };
    match mem::needs_drop::<T>() {
        true => isolate_erased(&mut run),
        false => run(),
    }
    taken
}

/// Not generic, so that it is compiled once and not for each loop.
fn isolate_erased(op: &mut dyn FnMut()) {
    isolate(op);
}
