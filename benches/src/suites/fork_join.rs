//! Joins, scopes and calls from outside, beside rayon, chili and plain recursion.

use super::lineup::Lineup;
use crate::harness::{Case, Settings, Suite};
use crate::runtime::{Rayon, Ts};
use crate::workloads::RunOn;
use crate::workloads::outside::{Installs, TreeCalls, Trickle};
use crate::workloads::recursive::{
    Fib, GameTree, Lattice, LongLeaves, MatrixMultiply, Queens, ScopeTree, Sort, TreeSum, Uts,
};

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
        Lineup::of_joins(Lattice::new(scale)).cases(settings),
        Lineup::of_joins(Queens::new(scale)).cases(settings),
        Lineup::of_joins(TreeSum::new(scale)).cases(settings),
        Lineup::of_joins(TreeSum::cached(scale)).cases(settings),
        Lineup::of_joins(Sort::quick(scale)).cases(settings),
        Lineup::of_joins(Sort::merge(scale)).cases(settings),
        Lineup::of_joins(MatrixMultiply::new(scale)).cases(settings),
        Lineup::of_scopes(ScopeTree::flat(scale)).cases(settings),
        Lineup::of_scopes(ScopeTree::nested(scale)).cases(settings),
        Lineup::of_joins(Uts::t1(scale)).cases(settings),
        Lineup::of_joins(Uts::t3(scale)).cases(settings),
        Lineup::of_joins(GameTree::new(scale)).cases(settings),
        Lineup::of_joins(LongLeaves::new(scale)).cases(settings),
        from_outside(Installs::new(scale), settings),
        from_outside(TreeCalls::short(scale), settings),
    ];
    let medium_calls = TreeCalls::medium(scale).map(|calls| from_outside(calls, settings));
    let trickle = from_outside(Trickle::new(scale), settings);
    (cases.into_iter().chain(medium_calls).chain([trickle]))
        .flatten()
        .collect()
}

/// chili runs a call from outside on the caller, so it has no way in to time.
fn from_outside(workload: impl RunOn<Ts> + RunOn<Rayon>, settings: &Settings) -> Vec<Case> {
    Lineup::new(workload)
        .on::<Ts>()
        .on::<Rayon>()
        .cases(settings)
}
