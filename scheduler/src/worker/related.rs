//! What a waiter or a yield takes before it scans the pool: work that is related to the running job.

use super::Found;
use super::steal::Scanner;
use crate::job::{Latch, Place};
use crate::policy::{Preference, Priority, Steals};
use crate::registry::queue::Pick;
use crate::registry::{Filter, Work};

impl<'a> Scanner<'a> {
    /// For a waiter whose lane is empty. If this gives nothing, it scans.
    pub(super) fn take_for_waiter(
        self,
        latch: &dyn Latch,
        filter: &Filter,
        steals: &mut Steals,
    ) -> Option<Found> {
        let registry = self.local.registry();
        let preference = steals.next(|| registry.real_time());
        if preference == Preference::Oldest
            && registry.urgencies.are_in_use()
            && !matches!(filter, Filter::Related(_))
        {
            return self.take_unranked();
        }
        // While there is work of several urgencies, only a full scan can tell what comes first.
        if self.local.is_alerted() {
            return None;
        }
        let thief = || latch.thief().filter(|_| preference == Preference::Thief);
        (self.take_own(filter)).or_else(|| self.steal_back_from(thief()?, filter))
    }

    /// A closure of a covered lane, or a broadcast.
    pub(super) fn take_own(self, filter: &Filter) -> Option<Found> {
        // A thief may empty a covered lane between our look and our take.
        std::iter::from_fn(|| self.own_candidate(filter)).find_map(|own| self.take(own, filter))
    }

    fn steal_back_from(self, thief: usize, filter: &Filter) -> Option<Found> {
        let thief =
            (self.local.registry().remotes.get(thief)).filter(|_| thief != self.local.index)?;
        self.take_batch(self.candidates_at(thief, filter).next()?, filter)
    }

    /// Takes the oldest closure that the waiter may run at all, even one that it is holding back from.
    #[cold]
    fn take_unranked(self) -> Option<Found> {
        let filter = &Filter::for_waiter(&self.local.lane().context());
        let stealable = (self.victims()).flat_map(|victim| self.candidates_at(victim, filter));
        let shared = self.shuffled_shared_candidates(filter);
        let oldest = || self.choose(stealable.chain(shared), filter);
        self.take(self.own_candidate(filter).or_else(oldest)?, filter)
    }

    /// Takes our newest closure: from any of our lanes, or from those that we have left in the inbox. In the inbox
    /// it considers only priorities of `at_least` or higher.
    pub(super) fn take_newest(self, filter: &Filter, at_least: Priority) -> Option<Found> {
        let own = |(job, context)| Found::Work(Work::Closure(job, context), Place::SameThread);
        // A thief may empty the lane between our look and our pop.
        loop {
            let newest = self.local.queues.lanes.newest(filter);
            let pick = Pick::LeftBy {
                worker: self.local.index,
                after: newest.map(|(_, start)| start),
                at_least,
            };
            if let Some(leftover) = self.local.registry().queues.inbox.pop(filter, pick) {
                return Some(own(leftover));
            }
            let (lane, _) = newest?;
            if let Some(job) = lane.pop() {
                return Some(own((job, lane.context().clone())));
            }
        }
    }
}
