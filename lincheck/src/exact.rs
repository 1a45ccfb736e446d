//! The exact checker: Wing and Gong's depth-first search over orders, with Lowe's memory of the
//! positions that it has already left.

use crate::history::{History, Operation};
use crate::shrink::shrink;
use crate::specification::Specification;
use crate::verdict::{Cause, Verdict, Violation};
use std::collections::HashSet;
use std::error::Error;
use std::fmt::{self, Display};
use std::rc::Rc;

/// The budget of [`check`]. A step is about one word of memory copied, so this bounds the search
/// to some hundreds of megabytes and a few seconds.
pub const DEFAULT_BUDGET: u64 = 50_000_000;

/// What a position costs apart from its contents: headers, allocations and a slot in the table.
const POSITION_WORDS: usize = 16;

/// The search ran out of budget. The history may or may not be linearizable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TooLarge {
    /// The number of steps that was not enough.
    pub budget: u64,
}

impl Display for TooLarge {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let steps = self.budget;
        write!(out, "too large: no verdict within {steps} search steps")
    }
}

impl Error for TooLarge {}

/// Decides whether `history` is linearizable for an object that starts as `initial`.
///
/// Pending operations and repeated values are allowed. The [crate's front page](crate) has an
/// example.
///
/// # Errors
///
/// [`TooLarge`] after [`DEFAULT_BUDGET`] steps. The search is exponential in the number of
/// operations that overlap, and in the number of values in a collection whose order neither their
/// pushes nor their pops settle, so prefer many short histories to one long one.
pub fn check<S: Specification>(
    history: &History<S::Call, S::Reply>,
    initial: S,
) -> Result<Verdict<S::Call, S::Reply>, TooLarge> {
    check_within(history, initial, DEFAULT_BUDGET)
}

/// [`check`] with a budget of your own. Shrinking a violation may take as many steps again.
///
/// # Errors
///
/// [`TooLarge`] after `budget` steps.
pub fn check_within<S: Specification>(
    history: &History<S::Call, S::Reply>,
    initial: S,
    budget: u64,
) -> Result<Verdict<S::Call, S::Reply>, TooLarge> {
    let found = has_order(history, &initial, &mut Budget(budget));
    if found.ok_or(TooLarge { budget })? {
        return Ok(Verdict::Linearizable);
    }
    let mut violation = Violation {
        cause: Cause::NoValidOrder,
        witness: history.clone(),
        indices: (0..history.operations().len()).collect(),
    };
    let mut budget = Budget(budget);
    shrink(&initial, &mut violation, |part| {
        budget.spend(part.operations().len())?;
        has_order(part, &initial, &mut budget).map(|found| !found)
    });
    Ok(Verdict::Violation(violation))
}

struct Budget(u64);

impl Budget {
    fn spend(&mut self, steps: usize) -> Option<()> {
        self.0 = self.0.checked_sub(steps as u64)?;
        Some(())
    }
}

type Operations<S> = [Operation<<S as Specification>::Call, <S as Specification>::Reply>];

/// Where the search stands once some operations have taken effect: those below `admitted` that
/// are not `ready`.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Position<S> {
    state: S,
    admitted: usize,
    /// The operations that no remaining one precedes, earliest return first.
    ready: Vec<usize>,
}

impl<S: Specification> Position<S> {
    fn admit(&mut self, operations: &Operations<S>) {
        let deadline = |index: usize| operations[index].deadline();
        let mut earliest = self.ready.first().map_or(u64::MAX, |&i| deadline(i));
        while let Some(next) = operations.get(self.admitted)
            && next.called_at() <= earliest
        {
            earliest = earliest.min(next.deadline());
            self.ready.push(self.admitted);
            self.admitted += 1;
        }
        self.ready
            .sort_by_key(|&i| (operations[i].reply().is_none(), deadline(i)));
    }

    /// Lets `ready[choice]` take effect, unless its reply would be wrong.
    fn after(mut self, choice: usize, operations: &Operations<S>) -> Option<Self> {
        let operation = &operations[self.ready.remove(choice)];
        let reply = self.state.apply(operation.call());
        if operation.reply().is_some_and(|actual| *actual != reply) {
            return None;
        }
        self.admit(operations);
        Some(self)
    }

    /// Whether all that remains is pending, and so need never take effect.
    fn is_complete(&self, operations: &Operations<S>) -> bool {
        let first = self.ready.first();
        first.is_none_or(|&index| operations[index].reply().is_none())
    }
}

/// `None` when the budget runs out.
fn has_order<S: Specification>(
    history: &History<S::Call, S::Reply>,
    initial: &S,
    budget: &mut Budget,
) -> Option<bool> {
    let (operations, is_dead_end) = (history.operations(), initial.dead_ends(history));
    let mut start = Position {
        state: initial.clone(),
        admitted: 0,
        ready: Vec::new(),
    };
    start.admit(operations);

    let advance = |position: Position<S>, choice: usize| {
        if is_dead_end(&position.state, operations[position.ready[choice]].call()) {
            return None;
        }
        position.after(choice, operations)
    };

    let mut seen = HashSet::new();
    // The positions on the current path that offer a choice, each with the choices left to try.
    let mut forks = Vec::new();
    let mut current = Some(start);
    loop {
        current = match current {
            Some(position) if position.is_complete(operations) => return Some(true),
            // No choice, so nothing to copy or to come back to.
            Some(position) if position.ready.len() == 1 => {
                budget.spend(1)?;
                advance(position, 0)
            }
            Some(position) => {
                let position = Rc::new(position);
                if seen.insert(Rc::clone(&position)) {
                    forks.push((0..position.ready.len(), position));
                }
                None
            }
            None => {
                let Some((choices, position)) = forks.last_mut() else {
                    return Some(false);
                };
                let Some(choice) = choices.next() else {
                    forks.pop();
                    continue;
                };
                let words = position.ready.len() + position.state.heap_words();
                budget.spend(POSITION_WORDS + words)?;
                advance(Position::clone(position), choice)
            }
        };
    }
}
