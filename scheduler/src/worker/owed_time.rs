//! Turns are a poor measure of fairness when polls are long and closures short. So after a long poll,
//! closures get every turn for as long again.

use super::fairness::CHECK_PERIOD;
use super::overdue::OVERDUE_AFTER;
use crate::sys::time::age;
use std::cell::Cell;

/// The most nanoseconds that closures get in return for one long poll.
const MAX_OWED: u64 = 100_000_000;

/// A worker's counts of jobs, and the time, at one check.
#[derive(Clone, Copy, Default)]
pub(super) struct Progress {
    pub(super) polls: u64,
    pub(super) closures: u64,
    pub(super) now: u64,
}

/// The time that one worker owes to closures.
#[derive(Default)]
pub(super) struct OwedTime {
    last_check: Cell<Progress>,
    nanos: Cell<u64>,
}

impl OwedTime {
    /// Brings the account up to a check, and returns whether the next turn is a closure's. `busy` is
    /// the time since the last check, or since the last search if that is later.
    #[inline]
    pub(super) fn update(&self, check: Progress, busy: u64) -> bool {
        let last = self.last_check.replace(check);
        let has_only_polled = check.polls != last.polls && check.closures == last.closures;
        let owed = match has_only_polled && busy >= OVERDUE_AFTER {
            true => busy.min(MAX_OWED),
            // Each turn counts for something, in case the clock has stopped.
            false => (self.nanos.get()).saturating_sub(age(last.now, check.now).max(CHECK_PERIOD)),
        };
        self.nanos.set(owed);
        owed > 0
    }

    /// For when no closure takes its turn: the time is not saved up.
    pub(super) fn clear(&self) {
        self.nanos.set(0);
    }
}

#[cfg(all(test, not(ts_loom)))]
mod tests {
    use super::*;

    /// How many closures of `closure_nanos` each get a turn after one poll of `poll_nanos`.
    fn turns_after(poll_nanos: u64, closure_nanos: u64) -> u64 {
        let owed = OwedTime::default();
        let after = |closures| Progress {
            polls: 1,
            closures,
            now: poll_nanos + closures * closure_nanos,
        };
        let busy = |closures| {
            if closures == 0 {
                poll_nanos
            } else {
                closure_nanos
            }
        };
        let is_owed = |&closures: &u64| owed.update(after(closures), busy(closures));
        (0..1_000_000).take_while(is_owed).count() as u64
    }

    #[test]
    fn closures_get_as_long_as_a_long_poll_took_up_to_a_bound() {
        assert_eq!(turns_after(OVERDUE_AFTER - 1, 100_000), 0);
        assert_eq!(turns_after(10_000_000, 1_000_000), 10);
        assert_eq!(turns_after(10 * MAX_OWED, MAX_OWED / 4), 4);
    }

    #[test]
    fn the_time_runs_out_under_a_stopped_clock() {
        assert_eq!(turns_after(1000 * CHECK_PERIOD, 0), 1000);
    }
}
