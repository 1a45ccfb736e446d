//! Order deviation, as section 8.2 of Haas's thesis defines it.

use crate::calls::{Call, Reply};
use crate::history::History;
use crate::matching::{RepeatedValue, index_pushes};
use std::hash::Hash;

/// How far removals strayed from the order of insertion.
///
/// An element's deviation is the number of elements that it overtook: those inserted strictly
/// before it and removed strictly after it. Computing it for all takes O(n log n).
///
/// ```
/// use lincheck::OrderDeviation;
///
/// // The last one in is the first one out.
/// let deviation = OrderDeviation::of_pairs([(0, 11), (1, 12), (2, 10)]);
/// assert_eq!((deviation.total, deviation.max), (2, 2));
/// assert_eq!(deviation.mean(), 2.0 / 3.0);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct OrderDeviation {
    /// The number of elements that were removed.
    pub elements: u64,
    /// The sum of their deviations.
    pub total: u64,
    /// The greatest of their deviations.
    pub max: u64,
    /// The number of pops that found nothing.
    pub empty_pops: u64,
    /// The sum of their deviations: the elements inserted before each and removed after it.
    pub empty_total: u64,
}

impl OrderDeviation {
    /// The deviation of elements given as `(inserted_at, removed_at)`, in any order. Insertions
    /// are compared only with insertions and removals with removals, so the two may be in
    /// different units.
    pub fn of_pairs(pairs: impl IntoIterator<Item = (u64, u64)>) -> Self {
        let entries = pairs.into_iter().map(|(inserted, removed)| Entry {
            inserted,
            removed,
            kind: Kind::Removed,
        });
        Self::of_entries(entries.collect())
    }

    /// The deviation of a queue's history, by the times of its calls. A value that was pushed
    /// and never popped is overtaken by all later ones, and is not counted as an element.
    ///
    /// # Errors
    ///
    /// [`RepeatedValue`] unless each push has a value of its own.
    pub fn of_history<T: Eq + Hash>(
        history: &History<Call<T>, Reply<T>>,
    ) -> Result<Self, RepeatedValue> {
        let operations = history.operations();
        let mut in_queue = index_pushes(operations)?;
        let mut entries = Vec::new();
        for pop in operations {
            let (push, kind) = match pop.reply() {
                Some(Reply::Empty) => (pop, Kind::EmptyPop),
                Some(Reply::Value(value)) => match in_queue.remove(value) {
                    Some(push) => (&operations[push], Kind::Removed),
                    None => continue,
                },
                _ => continue,
            };
            entries.push(Entry {
                inserted: push.called_at(),
                removed: pop.called_at(),
                kind,
            });
        }
        let left = in_queue.into_values().map(|push| &operations[push]);
        entries.extend(
            left.filter(|push| push.reply().is_some())
                .map(|push| Entry {
                    inserted: push.called_at(),
                    removed: u64::MAX,
                    kind: Kind::Leftover,
                }),
        );
        Ok(Self::of_entries(entries))
    }

    /// The mean deviation of an element, or zero if there is none.
    pub fn mean(&self) -> f64 {
        self.total as f64 / self.elements.max(1) as f64
    }

    fn of_entries(mut entries: Vec<Entry>) -> Self {
        let mut removals: Vec<_> = entries.iter().map(|entry| entry.removed).collect();
        removals.sort_unstable();
        // Entries inserted at the same time are sorted by removal, so none counts as overtaking
        // another.
        entries.sort_unstable_by_key(|entry| (entry.inserted, entry.removed));

        let mut deviation = Self::default();
        let mut inserted = RankCounts(vec![0; entries.len()]);
        for entry in entries {
            // The latest removal has rank zero, and equal removals have equal ranks.
            let rank = removals.len() - removals.partition_point(|&time| time <= entry.removed);
            let overtaken = inserted.below(rank);
            match entry.kind {
                Kind::Removed => {
                    deviation.elements += 1;
                    deviation.total += overtaken;
                    deviation.max = deviation.max.max(overtaken);
                    inserted.add(rank);
                }
                Kind::Leftover => inserted.add(rank),
                Kind::EmptyPop => {
                    deviation.empty_pops += 1;
                    deviation.empty_total += overtaken;
                }
            }
        }
        deviation
    }
}

struct Entry {
    inserted: u64,
    removed: u64,
    kind: Kind,
}

enum Kind {
    Removed,
    Leftover,
    EmptyPop,
}

/// A Fenwick tree: slot `i` counts the ranks from `i & (i + 1)` to `i`.
struct RankCounts(Vec<u64>);

impl RankCounts {
    fn add(&mut self, mut rank: usize) {
        while let Some(count) = self.0.get_mut(rank) {
            *count += 1;
            rank |= rank + 1;
        }
    }

    fn below(&self, mut rank: usize) -> u64 {
        let mut sum = 0;
        while rank > 0 {
            sum += self.0[rank - 1];
            rank &= rank - 1;
        }
        sum
    }
}
