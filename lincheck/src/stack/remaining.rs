//! The pushes whose values have not been removed, searchable by when they ran.

use super::timeline::Push;
use std::ops::Range;

const REMOVED: usize = usize::MAX;

pub(super) struct Remaining<'a> {
    pushes: &'a [Push],
    /// A segment tree of the earliest return. Node `i` has the children `2i` and `2i + 1`, and the
    /// second half holds the leaves, one for each push.
    first_return: Vec<usize>,
    removed: Vec<usize>,
}

impl<'a> Remaining<'a> {
    pub(super) fn new(pushes: &'a [Push]) -> Self {
        let mut first_return = vec![REMOVED; pushes.len()];
        first_return.extend(pushes.iter().map(|push| push.returned));
        for node in (1..pushes.len()).rev() {
            first_return[node] = first_return[2 * node].min(first_return[2 * node + 1]);
        }
        Self {
            pushes,
            first_return,
            removed: Vec::new(),
        }
    }

    pub(super) fn contains(&self, index: usize) -> bool {
        self.first_return[self.pushes.len() + index] != REMOVED
    }

    /// The index of a push all of whose times are in `span`.
    pub(super) fn find_within(&self, span: &Range<usize>) -> Option<usize> {
        let leaves = self.pushes.len();
        let first = self.pushes.partition_point(|push| push.called < span.start);
        let has_match = |node: &usize| self.first_return[*node] <= span.end;

        // Climb, looking at the subtrees that make up the leaves from `first` on.
        let (mut left, mut right) = (leaves + first, 2 * leaves);
        let mut node = loop {
            if left >= right {
                return None;
            }
            if let Some(node) = [left, right - 1].into_iter().find(has_match) {
                break node;
            }
            (left, right) = (left.div_ceil(2), right / 2);
        };
        while node < leaves {
            node = 2 * node + usize::from(!has_match(&(2 * node)));
        }
        Some(node - leaves)
    }

    pub(super) fn remove(&mut self, index: usize) {
        self.set(index, REMOVED);
        self.removed.push(index);
    }

    /// Names the present state, for [`roll_back`](Self::roll_back).
    pub(super) fn version(&self) -> usize {
        self.removed.len()
    }

    /// Returns how many changes it undid.
    pub(super) fn roll_back(&mut self, version: usize) -> usize {
        let restored = self.removed.split_off(version);
        for &index in &restored {
            self.set(index, self.pushes[index].returned);
        }
        restored.len()
    }

    fn set(&mut self, index: usize, returned: usize) {
        let tree = &mut self.first_return;
        let mut node = self.pushes.len() + index;
        tree[node] = returned;
        while node > 1 {
            node /= 2;
            tree[node] = tree[2 * node].min(tree[2 * node + 1]);
        }
    }
}
