//! What a waiter takes before it scans the pool: work that is related to its wait.
//!
//! Such work may never run out, and nor may that of an older request. So each preference has an
//! exception, through which the closures of other workers get their turn.

use super::Worker;
use super::run::Found;
use crate::job::Latch;
use crate::policy::times::STALL;
use crate::registry::Filter;
use crate::sys::time::age;
use std::mem;

/// Once in so many steals a waiter does not prefer its thief.
const SCAN_PERIOD: u32 = 16;

/// After [`STALL`], or so many looks at a stopped clock, a waiter takes the oldest closure
/// whatever its urgency. That may bury an urgent wait under a long job, so it is rare.
const UNRANKED_LOOKS: u32 = 1 << 12;

/// The steals of one wait since it last disregarded urgency.
#[derive(Default)]
pub(super) struct Steals {
    count: u32,
    since: Option<u64>,
    last_reading: u64,
    equal_readings: u32,
}

impl Steals {
    fn are_too_many(&mut self, now: u64) -> bool {
        let has_stopped = mem::replace(&mut self.last_reading, now) == now;
        self.equal_readings = if has_stopped {
            self.equal_readings + 1
        } else {
            0
        };
        self.equal_readings >= UNRANKED_LOOKS || age(*self.since.get_or_insert(now), now) >= STALL
    }
}

impl Worker {
    /// For a waiter whose lane is empty. If this gives nothing, it scans.
    pub(super) fn take_for_waiter(
        &self,
        latch: &dyn Latch,
        filter: &Filter,
        steals: &mut Steals,
    ) -> Option<Found> {
        let registry = self.registry();
        steals.count = steals.count.wrapping_add(1);
        let is_exception = steals.count.is_multiple_of(SCAN_PERIOD);
        if is_exception
            && registry.urgencies.are_in_use()
            && !matches!(filter, Filter::Related(_))
            && steals.are_too_many(registry.real_time())
        {
            *steals = Steals::default();
            return self.take_unranked();
        }
        // With several urgencies about, only a full scan knows what comes first.
        if self.is_alerted() {
            return None;
        }
        let thief = || latch.thief().filter(|_| !is_exception);
        (self.take_own(filter)).or_else(|| self.steal_back_from(thief()?, filter))
    }

    /// A closure of a covered lane, or a broadcast.
    pub(super) fn take_own(&self, filter: &Filter) -> Option<Found> {
        // A thief may empty a covered lane between our look and our take.
        std::iter::from_fn(|| self.own_candidate(filter)).find_map(|own| self.take(own, filter))
    }

    /// Takes a closure from the worker that stole ours. It probably descends from that one, so running
    /// it brings our wait nearer to its end.
    fn steal_back_from(&self, thief: usize, filter: &Filter) -> Option<Found> {
        let thief = (self.registry().remotes.get(thief)).filter(|_| thief != self.index)?;
        self.take_batch(self.candidates_at(thief, filter).next()?, filter)
    }

    /// The oldest closure that the waiter may run at all, be it one that it is holding back from.
    #[cold]
    fn take_unranked(&self) -> Option<Found> {
        let filter = &Filter::for_waiter(&self.lane().context());
        let stealable = (self.victims()).flat_map(|victim| self.candidates_at(victim, filter));
        let shared = self.shuffled_shared_candidates(filter);
        let oldest = || self.choose(stealable.chain(shared), filter);
        self.take(self.own_candidate(filter).or_else(oldest)?, filter)
    }
}

#[cfg(all(test, not(ts_loom)))]
mod tests {
    use super::*;

    #[test]
    fn the_exception_comes_after_a_second_or_under_a_clock_that_has_stopped() {
        let looks_until_due = |clock: fn(u64) -> u64| {
            let mut steals = Steals::default();
            (0..1_000_000).find(|&look| steals.are_too_many(clock(look)))
        };
        assert_eq!(looks_until_due(|look| look * 10_000), Some(100_000));
        let stopped = looks_until_due(|look| look.min(10));
        assert_eq!(stopped, Some(10 + u64::from(UNRANKED_LOOKS)));
    }
}
