//! Searches for [`Delay`]s with which the sweep has a pending pop for each leftover that must go. A
//! leftover is a value that no pop returned.
//!
//! There is a choice only where several pops overlap the call of a pending pop, each of them has a
//! leftover above its value, and too few pending pops were called earlier to remove all those
//! leftovers.

use super::sweep::{Delay, Rule, Sweep};
use super::timeline::Timeline;
use crate::budget::{Budget, TooLarge};

struct Choice {
    untried: Vec<Delay>,
    /// Takes back the delay that is being tried.
    undo: Option<Delay>,
}

/// Only work that is done again is charged to `budget`.
pub(super) fn is_linearizable(timeline: &Timeline, budget: &mut Budget) -> Result<bool, TooLarge> {
    // Most violations do not depend on the choices. A lenient sweep finds those without trying any.
    if Sweep::new(timeline, Rule::Lenient).run().is_err() {
        return Ok(false);
    }
    if timeline.pending_pops.is_empty() {
        return Ok(true);
    }

    let mut sweep = Sweep::new(timeline, Rule::Exact);
    let mut choices = Vec::new();
    while let Err(untried) = sweep.run() {
        choices.push(Choice {
            untried,
            undo: None,
        });
        loop {
            let Some(choice) = choices.last_mut() else {
                return Ok(false);
            };
            if let Some(undo) = choice.undo {
                sweep.replace(undo);
            }
            if let Some(delay) = choice.untried.pop() {
                choice.undo = Some(sweep.replace(delay));
                break;
            }
            choices.pop();
        }
        budget.spend(sweep.take_cost())?;
    }
    Ok(true)
}
