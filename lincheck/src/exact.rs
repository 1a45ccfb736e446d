//! The exact checker: Wing and Gong's depth-first search over orders, with Lowe's cache of the
//! configurations that it has already visited.

use crate::budget::{Budget, DEFAULT_BUDGET, ENTRY_WORDS, TooLarge};
use crate::history::{History, Operation};
use crate::shrink::shrink;
use crate::specification::Specification;
use crate::verdict::{Cause, Verdict, Violation};
use std::collections::HashSet;
use std::rc::Rc;

/// Decides whether `history` is linearizable for an object that starts as `initial`.
///
/// Pending operations and repeated values are allowed. The [crate's front page](crate) has an
/// example. A [`Stack`](crate::Stack) or [`Queue`](crate::Queue) that starts empty and whose values
/// are distinct goes to [`check_stack`](crate::check_stack) or [`check_queue`](crate::check_queue),
/// and may be of any length. Any other history is searched.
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
    match initial.fast_verdict(history) {
        Some(verdict) => Ok(verdict),
        None => check_within(history, initial, DEFAULT_BUDGET),
    }
}

/// The search alone, whatever the specification, with a budget of your own. Shrinking a violation
/// may take as many steps again.
///
/// # Errors
///
/// [`TooLarge`] after `budget` steps.
pub fn check_within<S: Specification>(
    history: &History<S::Call, S::Reply>,
    initial: S,
    budget: u64,
) -> Result<Verdict<S::Call, S::Reply>, TooLarge> {
    if has_order(history, &initial, &mut Budget::new(budget))? {
        return Ok(Verdict::Linearizable);
    }
    let all = (0..history.operations().len()).collect();
    let mut violation = Violation::new(Cause::NoValidOrder, history, all);
    shrink(&initial, &mut violation, budget, |part, budget| {
        has_order(part, &initial, budget).ok().map(|found| !found)
    });
    Ok(Verdict::Violation(violation))
}

type Operations<S> = [Operation<<S as Specification>::Call, <S as Specification>::Reply>];

/// Where the search stands. The operations that have taken effect are those with an index below
/// `admitted` that are not in `ready`.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Configuration<S> {
    state: S,
    admitted: usize,
    /// The operations that no remaining one precedes, earliest return first.
    ready: Vec<usize>,
}

impl<S: Specification> Configuration<S> {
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

fn has_order<S: Specification>(
    history: &History<S::Call, S::Reply>,
    initial: &S,
    budget: &mut Budget,
) -> Result<bool, TooLarge> {
    let (operations, is_dead_end) = (history.operations(), initial.dead_ends(history));
    let mut start = Configuration {
        state: initial.clone(),
        admitted: 0,
        ready: Vec::new(),
    };
    start.admit(operations);

    let advance = |node: Configuration<S>, choice: usize| {
        if is_dead_end(&node.state, operations[node.ready[choice]].call()) {
            return None;
        }
        node.after(choice, operations)
    };

    let mut seen = HashSet::new();
    // The nodes on the current path that offer a choice, each with the choices left to try.
    let mut branches = Vec::new();
    let mut current = Some(start);
    loop {
        current = match current {
            Some(node) if node.is_complete(operations) => return Ok(true),
            // No choice, so nothing to copy or to come back to.
            Some(node) if node.ready.len() == 1 => {
                budget.spend(1)?;
                advance(node, 0)
            }
            Some(node) => {
                let node = Rc::new(node);
                if seen.insert(Rc::clone(&node)) {
                    branches.push((0..node.ready.len(), node));
                }
                None
            }
            None => {
                let Some((choices, node)) = branches.last_mut() else {
                    return Ok(false);
                };
                let Some(choice) = choices.next() else {
                    branches.pop();
                    continue;
                };
                let words = node.ready.len() + node.state.heap_words();
                budget.spend(ENTRY_WORDS + words)?;
                advance(Configuration::clone(node), choice)
            }
        };
    }
}
