//! What `tsbench` runs with no arguments: as much of four suites as fits in a minute.

use super::{fork_join, loops, requests, tasks};
use crate::harness::{Case, Contest, Settings, Suite, cores};
use crate::runtime::{Rayon, Runtime, Sequential, Ts, Variant};

/// The parts of the overview, in the order they run.
pub const OVERVIEW: &[Contest] = &[
    Contest {
        title: "fork-join",
        suite: Suite {
            cases: |settings| on_all_cores(fork_join::SUITE, settings),
            ..fork_join::SUITE
        },
        ours: &[Ts::NAME],
        yardstick: Some(Sequential::NAME),
        in_json: true,
    },
    Contest {
        title: "futures",
        suite: Suite {
            cases: |settings| on_all_cores(tasks::SUITE, settings),
            ..tasks::SUITE
        },
        ours: &[Ts::NAME],
        yardstick: None,
        in_json: true,
    },
    Contest {
        title: "requests",
        suite: Suite {
            cases: first_requests,
            ..requests::SUITE
        },
        ours: UNMARKED,
        yardstick: None,
        in_json: true,
    },
    Contest {
        title: "loops",
        suite: Suite {
            cases: loops::selection,
            ..loops::SUITE
        },
        ours: &[Ts::NAME],
        yardstick: Some(Sequential::NAME),
        in_json: false,
    },
];

/// The pools that serve requests with no change to the program.
const UNMARKED: &[&str] = &[Ts::NAME, Variant::TimeSlice.name()];

fn on_all_cores(suite: Suite, settings: &Settings) -> Vec<Case> {
    (suite.cases)(&Settings {
        threads: Some(settings.threads_or(&[cores()])),
        ..*settings
    })
}

/// A round takes each contender a second, which leaves time for one case.
fn first_requests(settings: &Settings) -> Vec<Case> {
    let mut cases = (requests::SUITE.cases)(settings);
    let first = cases[0].name.clone();
    cases.retain(|case| case.name == first);
    let wanted = [UNMARKED, &[Rayon::NAME, requests::TWO_POOLS]].concat();
    for case in &mut cases {
        case.contenders.retain(|c| wanted.contains(&&*c.name));
    }
    cases
}
