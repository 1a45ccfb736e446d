//! The values in a monitored collection, and when each push can have taken effect.

use std::collections::{BTreeMap, HashMap};
use std::hash::Hash;
use std::ops::Range;

#[derive(Clone, Debug)]
pub(super) struct Contents<T> {
    pushes: HashMap<T, Push>,
    /// Keyed by [`Push::key`].
    by_earliest: BTreeMap<(u64, u64), T>,
    /// Only the pushes that have returned.
    by_return: BTreeMap<u64, T>,
}

#[derive(Clone, Copy, Debug)]
struct Push {
    called_at: u64,
    /// It cannot take effect before this, which is its call or later.
    earliest: u64,
    returned_at: Option<u64>,
}

impl Push {
    /// Several pushes may share `earliest`, but no two share a call.
    fn key(&self) -> (u64, u64) {
        (self.earliest, self.called_at)
    }

    fn interval(&self) -> Range<u64> {
        self.earliest..self.returned_at.unwrap_or(u64::MAX)
    }
}

impl<T: Clone + Eq + Hash> Contents<T> {
    pub(super) fn new() -> Self {
        Self {
            pushes: HashMap::new(),
            by_earliest: BTreeMap::new(),
            by_return: BTreeMap::new(),
        }
    }

    /// When the push of `value` can have taken effect, if the value is present.
    pub(super) fn interval(&self, value: &T) -> Option<Range<u64>> {
        self.pushes.get(value).map(Push::interval)
    }

    /// A value that was certainly pushed before `time`.
    pub(super) fn pushed_before(&self, time: u64) -> Option<&T> {
        self.by_return.range(..time).next().map(|(_, value)| value)
    }

    /// A value that was certainly pushed during `span`.
    pub(super) fn pushed_within(&self, span: &Range<u64>) -> Option<&T> {
        let starting = self.by_earliest.range(keys_in(span));
        let mut values = starting.map(|(_, value)| value);
        values.find(|&value| self.pushes[value].interval().end < span.end)
    }

    pub(super) fn insert(&mut self, value: T, called_at: u64) {
        let push = Push {
            called_at,
            earliest: called_at,
            returned_at: None,
        };
        self.by_earliest.insert(push.key(), value.clone());
        self.pushes.insert(value, push);
    }

    /// Records a push's return. Its value may have been popped since, and even pushed again.
    pub(super) fn complete(&mut self, value: T, called_at: u64, returned_at: u64) {
        if let Some(push) = self.pushes.get_mut(&value)
            && push.called_at == called_at
        {
            push.returned_at = Some(returned_at);
            self.by_return.insert(returned_at, value);
        }
    }

    pub(super) fn remove(&mut self, value: &T) {
        let push = self.pushes.remove(value).expect("the value is present");
        self.by_earliest.remove(&push.key());
        if let Some(time) = push.returned_at {
            self.by_return.remove(&time);
        }
        // A hash table keeps the memory of a burst unless it is told otherwise.
        if self.pushes.len() < self.pushes.capacity() / 8 {
            self.pushes.shrink_to(2 * self.pushes.len());
        }
    }

    /// Makes the intervals that start during `span` start at its end.
    pub(super) fn postpone(&mut self, span: &Range<u64>) {
        let starting = self.by_earliest.extract_if(keys_in(span), |_, _| true);
        for (_, value) in Vec::from_iter(starting) {
            let push = self.pushes.get_mut(&value).expect("the value is present");
            push.earliest = span.end;
            self.by_earliest.insert(push.key(), value);
        }
    }
}

fn keys_in(span: &Range<u64>) -> Range<(u64, u64)> {
    (span.start, 0)..(span.end, 0)
}
