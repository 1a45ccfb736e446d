//! Makes a failing program smaller by deleting steps, which breaks none of the generator's rules.

use crate::program::{Block, Program, StepId};
use std::sync::Arc;

/// Deletes every step without which `fails` still finds a failure, and returns the last failure.
pub(crate) fn shrink<Failure>(
    mut program: Program,
    mut failure: Failure,
    fails: impl Fn(&Program) -> Option<Failure>,
) -> (Program, Failure) {
    for id in 0..program.steps {
        let mut smaller = program.clone();
        if delete(&mut smaller.main, id)
            && let Some(again) = fails(&smaller)
        {
            (program, failure) = (smaller, again);
        }
    }
    (program, failure)
}

/// Returns whether the step was there.
fn delete(block: &mut Block, id: StepId) -> bool {
    let steps = Arc::make_mut(block);
    if let Some(index) = steps.iter().position(|step| step.id == id) {
        steps.remove(index);
        return true;
    }
    (steps.iter_mut().flat_map(|step| step.op.blocks_mut())).any(|inner| delete(inner, id))
}
