//! What an object does when one thread uses it.

use crate::history::History;
use crate::verdict::Verdict;
use std::hash::Hash;

/// The state of a deterministic sequential object.
///
/// ```
/// use lincheck::{History, Operation, Specification, check};
///
/// #[derive(Clone, PartialEq, Eq, Hash)]
/// struct Counter(u32);
///
/// impl Specification for Counter {
///     type Call = u32;
///     type Reply = u32;
///
///     fn apply(&mut self, amount: &u32) -> u32 {
///         self.0 += amount;
///         self.0
///     }
/// }
///
/// // Two overlapping increments both saw a total of one.
/// let lost_update = History::from_iter([
///     Operation::completed(1, 0, 1, 2),
///     Operation::completed(1, 1, 1, 3),
/// ]);
/// assert!(!check(&lost_update, Counter(0))?.is_linearizable());
/// # Ok::<(), lincheck::TooLarge>(())
/// ```
pub trait Specification: Clone + Eq + Hash {
    /// An operation with its arguments.
    type Call: Clone;
    /// What an operation returns.
    type Reply: Clone + PartialEq;

    /// Carries out `call`.
    fn apply(&mut self, call: &Self::Call) -> Self::Reply;

    /// About how many words of heap a copy of this state takes. It is charged to the search
    /// budget, which then bounds memory as well as time.
    fn heap_words(&self) -> usize {
        0
    }

    /// Disjoint groups of indices into `history`. A history that is linearizable from this state
    /// must stay so when any of the groups are left out. A violation is shown without the groups
    /// that play no part in it. With no groups, it is shown as the shortest prefix that fails.
    fn separable_groups(&self, history: &History<Self::Call, Self::Reply>) -> Vec<Vec<usize>> {
        let _ = history;
        Vec::new()
    }

    /// The verdict on `history` from this state, if an algorithm faster than the search can give
    /// it. [`check`](crate::check) asks for this first.
    fn fast_verdict(
        &self,
        history: &History<Self::Call, Self::Reply>,
    ) -> Option<Verdict<Self::Call, Self::Reply>> {
        let _ = history;
        None
    }

    /// A test that speeds up the search from this state by looking ahead in `history`. The search
    /// skips a call in any state where the test says `true` for it. So if the history is
    /// linearizable, at least one of its linearizations must contain no such call.
    fn dead_ends<'a>(
        &'a self,
        history: &'a History<Self::Call, Self::Reply>,
    ) -> impl Fn(&Self, &Self::Call) -> bool {
        let _ = history;
        |_, _| false
    }
}
