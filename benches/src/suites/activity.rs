//! What a pool's own counters say about one run.

use ts_scheduler::Counters;

use crate::runtime::Ts;

/// The pool's totals before and after a run.
pub(super) struct Activity {
    before: Counters,
    after: Counters,
}

impl Activity {
    pub(super) fn during<T>(pool: &Ts, run: impl FnOnce() -> T) -> (T, Self) {
        let before = pool.0.stats().total;
        let outcome = run();
        let after = pool.0.stats().total;
        (outcome, Self { before, after })
    }

    /// How much a counter grew.
    pub(super) fn of(&self, counter: fn(&Counters) -> u64) -> f64 {
        (counter(&self.after) - counter(&self.before)) as f64
    }
}
