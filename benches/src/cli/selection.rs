//! Picks the cases and contenders that the user named.

use anyhow::{Result, ensure};

use crate::distinct::distinct;
use crate::harness::{Case, Settings, Suite};

/// The suites that have a selected case, each with those cases.
pub(super) type Plan = Vec<(Suite, Vec<Case>)>;

/// A name that matches nothing is an error, so that a slip of the pen drops no case unseen.
pub(super) fn select(
    suites: &[Suite],
    settings: &Settings,
    filters: &[String],
    contenders: &[String],
) -> Result<Plan> {
    let list = |suite: &Suite| (*suite, (suite.cases)(settings));
    let mut plan: Plan = suites.iter().map(list).collect();
    if !filters.is_empty() {
        keep_cases(&mut plan, filters)?;
    }
    if !contenders.is_empty() {
        keep_contenders(&mut plan, contenders)?;
    }
    plan.retain(|(_, cases)| !cases.is_empty());
    Ok(plan)
}

fn keep_cases(plan: &mut Plan, filters: &[String]) -> Result<()> {
    let known = distinct(cases(plan).map(|case| case.name.clone()));
    let mut chosen = Vec::new();
    for filter in filters {
        let is_exact = known.contains(filter);
        let matches = |name: &&String| *name == filter || (!is_exact && name.contains(filter));
        let before = chosen.len();
        chosen.extend(known.iter().filter(matches));
        let known = known.join(", ");
        ensure!(
            chosen.len() > before,
            "no case matches `{filter}`; the cases are {known}"
        );
    }
    for (_, cases) in plan {
        cases.retain(|case| chosen.contains(&&case.name));
    }
    Ok(())
}

fn keep_contenders(plan: &mut Plan, names: &[String]) -> Result<()> {
    let known = distinct(
        cases(plan)
            .flat_map(|case| &case.contenders)
            .map(|c| c.name.clone()),
    );
    for name in names {
        let list = known.join(", ");
        ensure!(
            known.contains(name),
            "no contender is called `{name}`; these cases have {list}"
        );
    }
    let rank = |name: &String| names.iter().position(|wanted| wanted == name);
    for (_, cases) in plan {
        cases.retain_mut(|case| {
            case.contenders
                .retain(|contender| rank(&contender.name).is_some());
            case.contenders
                .sort_by_key(|contender| rank(&contender.name));
            !case.contenders.is_empty()
        });
    }
    Ok(())
}

pub(super) fn cases(plan: &Plan) -> impl Iterator<Item = &Case> {
    plan.iter().flat_map(|(_, cases)| cases)
}
