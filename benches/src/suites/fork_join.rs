//! Joins, scopes and calls from outside, beside rayon, chili and plain recursion.

use super::lineup::Lineup;
use crate::harness::{Case, Settings, Suite};
use crate::runtime::{Rayon, Ts};
use crate::workloads::outside::{Installs, Trickle};
use crate::workloads::recursive::{Fib, MatrixMultiply, Queens, ScopeTree, Sort, TreeSum, Uts};

pub(super) const SUITE: Suite = Suite {
    name: "fork-join",
    about: "Recursive work and calls from outside, beside rayon, chili and plain recursion",
    by_default: true,
    cases,
};

fn cases(settings: &Settings) -> Vec<Case> {
    let scale = settings.scale;
    let cases = [
        Lineup::of_joins(Fib::new(scale)).cases(settings),
        Lineup::of_joins(Queens::new(scale)).cases(settings),
        Lineup::of_joins(TreeSum::new(scale)).cases(settings),
        Lineup::of_joins(Sort::quick(scale)).cases(settings),
        Lineup::of_joins(Sort::merge(scale)).cases(settings),
        Lineup::of_joins(MatrixMultiply::new(scale)).cases(settings),
        Lineup::of_scopes(ScopeTree::flat(scale)).cases(settings),
        Lineup::of_scopes(ScopeTree::nested(scale)).cases(settings),
        Lineup::of_joins(Uts::t1(scale)).cases(settings),
        Lineup::of_joins(Uts::t3(scale)).cases(settings),
        // chili runs a call from outside on the caller, so it has no way in to time.
        Lineup::new(Installs::new(scale))
            .on::<Ts>()
            .on::<Rayon>()
            .cases(settings),
        Lineup::new(Trickle::new(scale))
            .on::<Ts>()
            .on::<Rayon>()
            .cases(settings),
    ];
    cases.into_iter().flatten().collect()
}
