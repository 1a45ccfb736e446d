//! The primitives under the deque: the real ones, or loom's.

#[cfg(ts_loom)]
pub(super) use loom::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize, fence};
#[cfg(not(ts_loom))]
pub(super) use std::sync::atomic::{AtomicPtr, AtomicU64, AtomicUsize, fence};

/// Picks a tuning constant, or its stand-in that lets a model reach the edges.
pub(super) const fn or_in_models(real: usize, modelled: usize) -> usize {
    if cfg!(ts_loom) { modelled } else { real }
}
