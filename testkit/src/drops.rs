//! Counts drops, to show that nothing leaks and nothing is dropped twice.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

/// Counts the drops of the values that it hands out.
#[derive(Clone, Debug, Default)]
pub struct Drops(Arc<AtomicUsize>);

/// A value whose drop is counted.
#[derive(Debug)]
pub struct Tracked(Drops);

impl Drops {
    /// A new value to count.
    pub fn track(&self) -> Tracked {
        Tracked(self.clone())
    }

    /// How many have been dropped.
    pub fn count(&self) -> usize {
        self.0.load(SeqCst)
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        self.0.0.fetch_add(1, SeqCst);
    }
}
