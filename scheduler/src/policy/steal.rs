//! Whom a thief steals from, when no queue is due.

use super::times::{STALL, WIDEST_TIE, YOUNG};
use super::{Clock, Policy};
use tscore::Interval;
use tsdeque::work::oldest;

impl Policy {
    #[inline]
    pub(crate) fn has_stamps(self) -> bool {
        self == Self::Timestamp
    }

    /// The queue with the oldest job, or without stamps the first. `queues` start at a random victim.
    #[inline]
    pub(crate) fn choose_victim<T: Copy>(
        self,
        mut queues: impl Iterator<Item = T>,
        stamp_of: impl Fn(T) -> Option<Interval>,
    ) -> Option<T> {
        let first = queues.next()?;
        // A stamp is on a cache line that its owner writes, so it is read only if there is a choice.
        let Some(second) = self.has_stamps().then(|| queues.next()).flatten() else {
            return Some(first);
        };
        let stamped = [first, second].into_iter().chain(queues).map(|queue| {
            let stamp = stamp_of(queue).unwrap_or(Interval::open(u64::MAX));
            let end = stamp.end().min(stamp.start().saturating_add(WIDEST_TIE));
            (queue, Interval::new(stamp.start(), end))
        });
        oldest(stamped).map(|(queue, _)| queue)
    }

    /// Whether a polling worker's only future, with this stamp, is left to that worker.
    pub(crate) fn is_young(stamp: Interval, now: u64) -> bool {
        // A biased deque that looks empty has the youngest of stamps.
        stamp.start() == u64::MAX || now.abs_diff(stamp.start()) < YOUNG
    }
}

/// Where a waiter looks first. Neither its thief nor an older request need ever run out of jobs, so always
/// preferring those would starve the closures of other workers. Those get a turn now and then.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Preference {
    /// The worker that stole the awaited job. Running what that worker forks brings the wait nearer to its end.
    Thief,
    MostUrgent,
    /// The oldest closure of any urgency. A long one may bury an urgent wait, so this comes only once in a
    /// [`STALL`].
    Oldest,
}

/// The steals of one wait.
#[derive(Default)]
pub(crate) struct Steals {
    count: u32,
    clock: Clock,
    since: Option<u64>,
}

impl Steals {
    /// Once in so many steals a waiter does not prefer its thief.
    const PERIOD: u32 = 16;

    pub(crate) fn next(&mut self, read_clock: impl FnOnce() -> u64) -> Preference {
        self.count = self.count.wrapping_add(1);
        if !self.count.is_multiple_of(Self::PERIOD) {
            return Preference::Thief;
        }
        self.clock = self.clock.after(read_clock());
        let now = self.clock.now();
        if now - *self.since.get_or_insert(now) < STALL {
            return Preference::MostUrgent;
        }
        self.since = None;
        Preference::Oldest
    }
}

#[cfg(all(test, not(ts_loom)))]
mod tests {
    use super::super::times::CHECK_PERIOD;
    use super::*;

    #[test]
    fn a_waiter_takes_the_oldest_closure_after_a_second_or_under_a_clock_that_has_stopped() {
        let steals_until_oldest = |clock: fn(u64) -> u64| {
            let mut steals = Steals::default();
            (1..10_000_000).find(|&n| steals.next(|| clock(n)) == Preference::Oldest)
        };
        assert_eq!(steals_until_oldest(|n| n * 10_000), Some(100_016));
        let stopped = steals_until_oldest(|_| 10);
        assert_eq!(stopped, Some(16 + 16 * STALL / CHECK_PERIOD));
    }
}
