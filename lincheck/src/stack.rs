//! The fast stack checker. [`sweep`] has the algorithm, and [`backtrack`] shares out pending pops.

mod backtrack;
mod remaining;
mod sweep;
mod timeline;
mod undo;

use crate::budget::{Budget, DEFAULT_BUDGET, TooLarge};
use crate::calls::{Call, Reply};
use crate::collections::Stack;
use crate::history::{History, Operation};
use crate::matching::{Counterexample, RepeatedValue, index_pushes, match_pops};
use crate::shrink::{shrink, shrink_budget};
use crate::verdict::{Cause, Verdict, Violation};
use std::collections::HashSet;
use std::error::Error;
use std::fmt::{self, Display};
use std::hash::Hash;
use timeline::Timeline;

/// Why [`check_stack`] gave no verdict.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StackError {
    /// The values are not distinct.
    RepeatedValue(RepeatedValue),
    /// There were too many ways to share out the pending pops.
    TooLarge(TooLarge),
}

impl Display for StackError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::RepeatedValue(error) => error.fmt(out),
            Self::TooLarge(error) => error.fmt(out),
        }
    }
}

impl Error for StackError {}

/// Decides whether `history` is linearizable for a stack that starts empty.
///
/// It is as exact as the search, pending operations and empty pops included, and takes O(n log n)
/// with one exception. Several overlapping pops may each need a pending pop to remove a value above
/// their own. If too few pending pops have been called, the checker backtracks over which of the
/// overlapping pops waits for the next pending one.
///
/// ```
/// use lincheck::{Call, History, Operation, Reply, check_stack};
///
/// let mut operations = vec![
///     Operation::completed(Call::Push('a'), 0, Reply::Done, 1),
///     Operation::completed(Call::Push('b'), 2, Reply::Done, 3),
///     Operation::completed(Call::Pop, 4, Reply::Value('a'), 6),
/// ];
/// assert!(!check_stack(&History::from_iter(operations.clone()))?.is_linearizable());
///
/// // This pop may have taken 'b'.
/// operations.push(Operation::pending(Call::Pop, 5));
/// assert!(check_stack(&History::from_iter(operations))?.is_linearizable());
/// # Ok::<(), lincheck::StackError>(())
/// ```
///
/// # Errors
///
/// Unless each push has a value of its own, and after [`DEFAULT_BUDGET`] steps of backtracking.
pub fn check_stack<T: Clone + Eq + Hash>(
    history: &History<Call<T>, Reply<T>>,
) -> Result<Verdict<Call<T>, Reply<T>>, StackError> {
    let found = find_counterexample(history, &mut Budget::new(DEFAULT_BUDGET))?;
    let Some(Counterexample { cause, indices }) = found else {
        return Ok(Verdict::Linearizable);
    };
    let mut violation = Violation::new(cause, history, indices);
    let budget = shrink_budget(&violation);
    let fails = |part: &History<_, _>, budget: &mut Budget| {
        let found = find_counterexample(part, budget).ok()?;
        Some(found.is_some_and(|found| found.cause == cause))
    };
    // Shrinking keeps every pending pop, since any of them may have removed a leftover, a value
    // that no pop returned. So first see whether the history fails without the pending pops and the
    // leftovers.
    if cause == Cause::NoValidOrder && history.operations().iter().any(is_pending_pop) {
        let smaller = Violation::new(cause, history, without_leftovers(history));
        if fails(&smaller.witness, &mut Budget::new(budget)) == Some(true) {
            violation = smaller;
        }
    }
    shrink(&Stack::new(), &mut violation, budget, fails);
    Ok(Verdict::Violation(violation))
}

fn find_counterexample<T: Eq + Hash>(
    history: &History<Call<T>, Reply<T>>,
    budget: &mut Budget,
) -> Result<Option<Counterexample>, StackError> {
    let operations = history.operations();
    let pushes = index_pushes(operations).map_err(StackError::RepeatedValue)?;
    let timeline = match match_pops(operations, pushes) {
        Ok(pairs) => Timeline::new(history, &pairs),
        Err(counterexample) => return Ok(Some(counterexample)),
    };
    let is_linearizable = backtrack::is_linearizable(&timeline, budget);
    if is_linearizable.map_err(StackError::TooLarge)? {
        return Ok(None);
    }
    Ok(Some(Counterexample {
        cause: Cause::NoValidOrder,
        indices: (0..operations.len()).collect(),
    }))
}

fn is_pending_pop<T>(operation: &Operation<Call<T>, Reply<T>>) -> bool {
    matches!((operation.call(), operation.reply()), (Call::Pop, None))
}

/// The indices of the pops that returned, and of the pushes of their values.
fn without_leftovers<T: Eq + Hash>(history: &History<Call<T>, Reply<T>>) -> Vec<usize> {
    let operations = history.operations();
    let popped: HashSet<_> = (operations.iter())
        .filter_map(|operation| match operation.reply()? {
            Reply::Value(value) => Some(value),
            Reply::Done | Reply::Empty => None,
        })
        .collect();
    let is_kept = |&index: &usize| match operations[index].call() {
        Call::Push(value) => popped.contains(value),
        Call::Pop => !is_pending_pop(&operations[index]),
    };
    (0..operations.len()).filter(is_kept).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Using up the real budget would take too long for a test.
    #[test]
    fn backtracking_stops_when_the_budget_is_gone() {
        let history = History::from_iter([
            Operation::completed(Call::Push(1), 0, Reply::Done, 1),
            Operation::completed(Call::Push(2), 2, Reply::Done, 3),
            Operation::completed(Call::Pop, 4, Reply::Value(1), 6),
            Operation::pending(Call::Pop, 5),
        ]);
        let within = |steps| find_counterexample(&history, &mut Budget::new(steps));
        assert!(matches!(within(0), Err(StackError::TooLarge(_))));
        assert!(matches!(within(100), Ok(None)));
    }
}
