//! The suites. To add one, write a function that lists its cases and name it in [`ALL`].

mod activity;
mod counts;
mod fork_join;
mod hosted;
mod io;
mod latency;
mod lineup;
mod loops;
mod overview;
mod policies;
mod requests;
mod tasks;
mod victims;

pub use lineup::Lineup;
pub use overview::OVERVIEW;

use crate::harness::Suite;

/// Every suite, in the order that `tsbench all` runs them.
pub const ALL: &[Suite] = &[
    fork_join::SUITE,
    tasks::SUITE,
    io::SUITE,
    policies::SUITE,
    latency::SUITE,
    requests::SUITE,
    counts::SUITE,
    victims::SUITE,
    crate::collections::SUITE,
    loops::SUITE,
];
