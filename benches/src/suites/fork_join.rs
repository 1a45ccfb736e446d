//! Joins, scopes and calls from outside, beside rayon, chili and plain recursion.

use super::hosted::hosted;
use super::lineup::Lineup;
use crate::harness::{Case, Settings, Suite};
use crate::runtime::{Rayon, Runtime, Ts, Variant};
use crate::workloads::outside::{Installs, TreeCalls, Trickle};
use crate::workloads::recursive::{
    Fib, FibInServer, GameTree, Lattice, LongLeaves, MatrixMultiply, Queens, ScopeTree, Sort,
    Surroundings, TreeSum, Uts,
};
use crate::workloads::{RunOn, Workload, sample};

pub(super) const SUITE: Suite = Suite {
    name: "fork-join",
    about: "Recursive work and calls from outside, beside rayon, chili and plain recursion",
    by_default: true,
    cases,
};

/// [`Lineup::of_joins`], and Forte in a build that has it.
macro_rules! joins {
    ($workload:expr) => {{
        let lineup = Lineup::of_joins($workload);
        #[cfg(tsbench_forte)]
        let lineup = lineup.on::<crate::runtime::Forte>();
        lineup
    }};
}

fn cases(settings: &Settings) -> Vec<Case> {
    let scale = settings.scale;
    let cases = [
        joins!(Fib::new(scale)).cases(settings),
        joins!(Lattice::new(scale)).cases(settings),
        joins!(Queens::new(scale)).cases(settings),
        joins!(TreeSum::new(scale)).cases(settings),
        joins!(TreeSum::cached(scale)).cases(settings),
        joins!(Sort::quick(scale)).cases(settings),
        joins!(Sort::merge(scale)).cases(settings),
        joins!(MatrixMultiply::new(scale)).cases(settings),
        Lineup::of_scopes(ScopeTree::flat(scale)).cases(settings),
        Lineup::of_scopes(ScopeTree::nested(scale)).cases(settings),
        joins!(Uts::t1(scale)).cases(settings),
        joins!(Uts::t3(scale)).cases(settings),
        joins!(GameTree::new(scale)).cases(settings),
        joins!(LongLeaves::new(scale)).cases(settings),
        from_outside(Installs::new(scale), settings),
        from_outside(TreeCalls::short(scale), settings),
    ];
    let medium_calls = TreeCalls::medium(scale).map(|calls| from_outside(calls, settings));
    let trickle = from_outside(Trickle::new(scale), settings);
    let in_server = [
        Surroundings::Token,
        Surroundings::Cooperative,
        Surroundings::Slice,
        Surroundings::LowQueued,
    ];
    let in_server = in_server.map(|surroundings| fib_in_server(surroundings, settings));
    (cases
        .into_iter()
        .chain(medium_calls)
        .chain([trickle])
        .chain(in_server))
    .flatten()
    .collect()
}

fn fib_in_server(surroundings: Surroundings, settings: &Settings) -> Vec<Case> {
    let workload = || FibInServer(Fib::new(settings.scale), surroundings);
    let variant = match surroundings {
        Surroundings::Slice => Variant::TimeSlice,
        _ => Variant::Default,
    };
    let case = |threads| {
        let (ours, theirs) = (workload(), workload());
        Case::new(ours.name(), ours.about(), threads)
            .contender(hosted(
                Ts::NAME,
                move || variant.start(threads),
                move |pool| sample(&ours, pool),
            ))
            .contender(hosted(
                Rayon::NAME,
                move || Rayon::start(threads),
                move |pool| sample(&theirs, pool),
            ))
    };
    settings.threads().into_iter().map(case).collect()
}

/// chili is left out: it runs a call from outside on the calling thread, so there is no entry into
/// its pool to time.
fn from_outside(workload: impl RunOn<Ts> + RunOn<Rayon>, settings: &Settings) -> Vec<Case> {
    Lineup::new(workload)
        .on::<Ts>()
        .on::<Rayon>()
        .cases(settings)
}
