//! Cuts a violation down to what a person can read.
//!
//! No cut can turn a linearizable history into a violation. So if the part that is left still
//! fails, the original history is a violation too.

use crate::budget::Budget;
use crate::history::History;
use crate::specification::Specification;
use crate::verdict::Violation;

/// A budget counted in operations checked. Halving a long history down to a few values checks
/// several times its length in all.
pub(crate) fn shrink_budget<C, R>(violation: &Violation<C, R>) -> u64 {
    1_000_000 + 16 * violation.indices.len() as u64
}

/// Each call of `fails` costs the history's length, and whatever `fails` spends itself. When the
/// budget is gone or `fails` answers `None`, the violation stays as small as it has become.
pub(crate) fn shrink<S: Specification>(
    initial: &S,
    violation: &mut Violation<S::Call, S::Reply>,
    budget: u64,
    mut fails: impl FnMut(&History<S::Call, S::Reply>, &mut Budget) -> Option<bool>,
) {
    let mut budget = Budget::new(budget);
    let mut fails = |part: &History<_, _>| {
        budget.spend(part.operations().len()).ok()?;
        fails(part, &mut budget)
    };
    drop_groups(initial, violation, &mut fails);
    drop_suffix(violation, &mut fails);
    drop_groups(initial, violation, &mut fails);
}

/// Tries to leave out runs of groups, halving their length down to one.
fn drop_groups<S: Specification>(
    initial: &S,
    violation: &mut Violation<S::Call, S::Reply>,
    fails: &mut impl FnMut(&History<S::Call, S::Reply>) -> Option<bool>,
) -> Option<()> {
    let mut groups = initial.separable_groups(&violation.witness);
    let mut run = groups.len();
    while run > 1 {
        run = run.div_ceil(2);
        let mut start = 0;
        while start < groups.len() {
            let mut keep = vec![true; violation.indices.len()];
            for &index in groups[start..].iter().take(run).flatten() {
                keep[index] = false;
            }
            let kept: Vec<_> = (0..keep.len()).filter(|&index| keep[index]).collect();
            let smaller = violation.witness.select(&kept);
            if fails(&smaller)? {
                groups = initial.separable_groups(&smaller);
                violation.indices = kept.iter().map(|&i| violation.indices[i]).collect();
                violation.witness = smaller;
            } else {
                start += run;
            }
        }
    }
    Some(())
}

/// Bisects for the prefix with the fewest calls that still fails.
fn drop_suffix<C: Clone, R: Clone>(
    violation: &mut Violation<C, R>,
    fails: &mut impl FnMut(&History<C, R>) -> Option<bool>,
) -> Option<()> {
    let mut too_few = 0;
    while too_few + 1 < violation.indices.len() {
        let calls = too_few.midpoint(violation.indices.len());
        let first_dropped = violation.witness.operations()[calls].called_at();
        let prefix = first_dropped.checked_sub(1);
        match prefix.map(|time| violation.witness.until(time)) {
            Some(prefix) if fails(&prefix)? => {
                violation.indices.truncate(prefix.operations().len());
                violation.witness = prefix;
            }
            _ => too_few = calls,
        }
    }
    Some(())
}
