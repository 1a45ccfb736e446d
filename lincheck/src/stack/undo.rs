//! An ordered set that can go back to an earlier state.

use std::collections::BTreeSet;

pub(super) struct UndoSet<T> {
    items: BTreeSet<T>,
    /// Each item that was inserted or removed, oldest change first.
    changes: Vec<T>,
}

impl<T: Ord> FromIterator<T> for UndoSet<T> {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self {
            items: BTreeSet::from_iter(items),
            changes: Vec::new(),
        }
    }
}

impl<T: Copy + Ord> UndoSet<T> {
    pub(super) fn nth(&self, index: usize) -> Option<T> {
        self.items.iter().nth(index).copied()
    }

    pub(super) fn last_up_to(&self, bound: T) -> Option<T> {
        self.items.range(..=bound).next_back().copied()
    }

    pub(super) fn insert(&mut self, item: T) {
        if self.items.insert(item) {
            self.changes.push(item);
        }
    }

    pub(super) fn remove(&mut self, item: T) {
        if self.items.remove(&item) {
            self.changes.push(item);
        }
    }

    /// Names the present state, for [`roll_back`](Self::roll_back).
    pub(super) fn version(&self) -> usize {
        self.changes.len()
    }

    /// Returns how many changes it undid.
    pub(super) fn roll_back(&mut self, version: usize) -> usize {
        let undone = self.changes.len() - version;
        for item in self.changes.drain(version..).rev() {
            if !self.items.remove(&item) {
                self.items.insert(item);
            }
        }
        undone
    }
}
