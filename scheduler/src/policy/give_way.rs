//! Whether a running job lets another start on top of it.
//!
//! Giving way is a bet that the newcomer is short, since the interrupted job must wait for the newcomer's end. If
//! such bets kept losing, the interrupted job would hardly run. So after many lost bets, a job that resumes ignores
//! new requests for as long as it was interrupted, up to [`PROTECTION`].

use super::times::{LOST_BET, PROTECTION, STALL};
use super::{Claim, Kind, Urgency};

/// The most jobs on one stack that have given way.
pub(crate) const MAX_BURIED: u32 = 32;

/// What a running job would give way to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Interruptible {
    pub(crate) urgency: Urgency,
    /// Whether a future may start on top of the job. None may while a `block_on` is waiting on this stack.
    pub(crate) admits_futures: bool,
    /// The job gives way to a new request of its own priority only if that arrived by this time. `None` admits
    /// none.
    pub(crate) admits_requests_since: Option<u64>,
}

impl Interruptible {
    pub(crate) fn gives_way_to(&self, claim: &Claim) -> bool {
        if claim.urgency.priority > self.urgency.priority {
            return claim.kind == Kind::Closures || self.admits_futures;
        }
        let is_admitted = (self.admits_requests_since).is_some_and(|time| claim.since <= time);
        let is_starved = claim.urgency < self.urgency && claim.passed_over_for >= STALL;
        // Standby threads see to the other futures.
        claim.kind == Kind::Closures && (claim.urgency > self.urgency && is_admitted || is_starved)
    }
}

/// How a worker's latest bets came out: a bit for each, set if it was lost.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Bets(u16);

impl Bets {
    const REMEMBERED: u16 = (1 << 12) - 1;

    /// Records the bet on a newcomer that ran for `took` nanoseconds.
    #[must_use]
    pub(crate) fn after(self, took: u64) -> Self {
        Self((self.0 << 1 | u16::from(took > LOST_BET)) & Self::REMEMBERED)
    }

    /// Whether over a quarter of the bets were lost. Protecting the job after every lost bet would make small
    /// requests among a few large ones wait 25 times as long.
    fn are_losing(self) -> bool {
        self.0.count_ones() * 4 > Self::REMEMBERED.count_ones()
    }

    /// For how long a job ignores new requests when it resumes after an interruption of this length.
    pub(crate) fn protection(self, interrupted_for: u64) -> u64 {
        match self.are_losing() {
            true => interrupted_for.min(PROTECTION),
            false => 0,
        }
    }
}
