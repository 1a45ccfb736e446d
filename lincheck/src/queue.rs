//! The fast queue checker.
//!
//! A complete queue history with distinct values is linearizable exactly if it has none of four
//! patterns (Henzinger, Sezgin and Vafeiadis; Bouajjani, Emmi, Enea and Hamza): a value popped
//! before it is pushed, a value popped twice, a value that overtakes another, and an empty pop
//! during all of which some value is present. Each takes one sort to find.
//!
//! A pending push or pop counts as returning at the end of time. A pending pop takes a *leftover*,
//! a value that no other pop returned: the earliest pending pop takes the leftover whose push
//! returned first, and so on. No other assignment does better. Avoiding the last two patterns means
//! that all values pushed by some time have their pops called by some deadline, and this assignment
//! gives the earliest values the earliest pops.

use crate::calls::{Call, Reply};
use crate::collections::Queue;
use crate::history::History;
use crate::matching::{Counterexample, Operations, Pair, RepeatedValue, index_pushes, match_pops};
use crate::shrink::{shrink, shrink_budget};
use crate::verdict::{Cause, Verdict, Violation};
use std::hash::Hash;

/// Decides in O(n log n) whether `history` is linearizable for a queue that starts empty.
///
/// It is as exact as the search, pending operations included.
///
/// ```
/// use lincheck::{Call, History, Operation, Reply, check_queue};
///
/// let overtaking = History::from_iter([
///     Operation::completed(Call::Push('a'), 0, Reply::Done, 1),
///     Operation::completed(Call::Push('b'), 2, Reply::Done, 3),
///     Operation::completed(Call::Pop, 4, Reply::Value('b'), 5),
/// ]);
/// assert!(!check_queue(&overtaking)?.is_linearizable());
/// # Ok::<(), lincheck::RepeatedValue>(())
/// ```
///
/// # Errors
///
/// [`RepeatedValue`] unless each push has a value of its own.
pub fn check_queue<T: Clone + Eq + Hash>(
    history: &History<Call<T>, Reply<T>>,
) -> Result<Verdict<Call<T>, Reply<T>>, RepeatedValue> {
    let Some(Counterexample { cause, indices }) = find_pattern(history.operations())? else {
        return Ok(Verdict::Linearizable);
    };
    let mut violation = Violation::new(cause, history, indices);
    let budget = shrink_budget(&violation);
    shrink(&Queue::new(), &mut violation, budget, |part, _| {
        let found = find_pattern(part.operations()).ok()?;
        Some(found.is_some_and(|found| found.cause == cause))
    });
    Ok(Verdict::Violation(violation))
}

/// One value's time in the queue. It is certainly there strictly between `from` and `until`.
#[derive(Clone, Copy)]
struct Interval {
    pair: Pair,
    from: u64,
    /// Wider than a time, so that a value that is never popped outlasts every operation.
    until: u128,
}

impl Interval {
    fn new<T>(operations: &Operations<T>, pair: Pair) -> Self {
        let popped_from = |pop: usize| operations[pop].called_at().into();
        Self {
            pair,
            from: operations[pair.push].deadline(),
            until: pair.pop.map_or(u128::MAX, popped_from),
        }
    }
}

fn find_pattern<T: Eq + Hash>(
    operations: &Operations<T>,
) -> Result<Option<Counterexample>, RepeatedValue> {
    let pairs = match match_pops(operations, index_pushes(operations)?) {
        Ok(pairs) => pairs,
        Err(counterexample) => return Ok(Some(counterexample)),
    };
    let interval = |pair| Interval::new(operations, pair);
    let mut intervals: Vec<_> = pairs.into_iter().map(interval).collect();
    intervals.sort_by_key(|interval| interval.from);
    let assigned = assign_pending_pops(operations, &mut intervals);
    let cover = Cover::new(&intervals);
    let found = find_overtaking(operations, &intervals, &cover)
        .or_else(|| find_false_empty(operations, &cover));
    // Add the pending pops and the values that use them up. Otherwise it would look as if a pending
    // pop could have removed the value that is in the way.
    Ok(found.map(|mut found| {
        found.indices.extend(assigned);
        found
    }))
}

/// Pairs pending pops with the values left over, both oldest first, and returns the indices of
/// all pending pops and of the pushes paired with them.
fn assign_pending_pops<T>(operations: &Operations<T>, intervals: &mut [Interval]) -> Vec<usize> {
    let mut leftovers = intervals
        .iter_mut()
        .filter(|interval| interval.pair.pop.is_none());
    let mut involved = Vec::new();
    for (index, operation) in operations.iter().enumerate() {
        if let (Call::Pop, None) = (operation.call(), operation.reply()) {
            involved.push(index);
            if let Some(interval) = leftovers.next() {
                let (push, pop) = (interval.pair.push, Some(index));
                *interval = Interval::new(operations, Pair { push, pop });
                involved.push(push);
            }
        }
    }
    involved
}

/// The intervals that no earlier one outlasts, so that both `from` and `until` ascend.
struct Cover(Vec<Interval>);

impl Cover {
    fn new(intervals_by_start: &[Interval]) -> Self {
        let mut longest = intervals_by_start.to_vec();
        longest.dedup_by(|later, kept| later.until <= kept.until);
        Self(longest)
    }

    /// Of the values that were in before `time`, the position of the one that leaves last.
    fn last_to_leave(&self, time: u128) -> Option<usize> {
        let entered = self
            .0
            .partition_point(|interval| u128::from(interval.from) < time);
        entered.checked_sub(1)
    }

    /// The position of the value that is certainly there at `time` and leaves last.
    fn present_at(&self, time: u128) -> Option<usize> {
        let position = self.last_to_leave(time)?;
        (time < self.0[position].until).then_some(position)
    }
}

fn find_overtaking<T>(
    operations: &Operations<T>,
    intervals: &[Interval],
    cover: &Cover,
) -> Option<Counterexample> {
    intervals.iter().find_map(|younger| {
        let left_by = operations[younger.pair.pop?].returned_at()?;
        let pushed_at = operations[younger.pair.push].called_at();
        let older = cover.0[cover.last_to_leave(pushed_at.into())?];
        (u128::from(left_by) < older.until).then(|| Counterexample {
            cause: Cause::Overtaken,
            indices: older.pair.indices().chain(younger.pair.indices()).collect(),
        })
    })
}

fn find_false_empty<T>(operations: &Operations<T>, cover: &Cover) -> Option<Counterexample> {
    let intervals = &cover.0;
    let successor = |position: usize| cover.present_at(intervals[position].until);
    // For each interval, the first moment from its end on at which the queue may be empty.
    let mut gap = vec![0; intervals.len()];
    for position in (0..intervals.len()).rev() {
        gap[position] = successor(position).map_or(intervals[position].until, |next| gap[next]);
    }

    let mut empties = operations.iter().enumerate();
    empties.find_map(|(index, operation)| {
        let Reply::Empty = operation.reply()? else {
            return None;
        };
        let returned_at = u128::from(operation.deadline());
        let first = cover.present_at(operation.called_at().into())?;
        (returned_at < gap[first]).then(|| {
            let present = std::iter::successors(Some(first), |&position| {
                successor(position).filter(|_| intervals[position].until <= returned_at)
            });
            let present = present.flat_map(|position| intervals[position].pair.indices());
            Counterexample {
                cause: Cause::NotEmpty,
                indices: present.chain([index]).collect(),
            }
        })
    })
}
