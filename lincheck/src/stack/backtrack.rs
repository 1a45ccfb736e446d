//! Searches for delays with which the sweep has enough pending pops.
//!
//! There is a choice only where several pops overlap the call of a pending pop, each has a leftover
//! above its value, and the pending pops before that one are too few for them all.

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
    // Most violations have nothing to do with the choices, and need not wait for all to be tried.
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
