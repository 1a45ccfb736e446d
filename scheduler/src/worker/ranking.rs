//! The scan of a pool that has priorities or a time slice. It visits every busy worker, finds the oldest job
//! of each class, and has the [policy](crate::policy) rank their claims.

use super::steal::{Candidate, Scanner, YoungFutures};
use crate::policy::{Claim, Holder, Kind, Urgency};
use crate::registry::Filter;
use crate::registry::queue::Ranked;
use std::sync::atomic::{Ordering::Acquire, fence};

/// What one scan has seen, outside the lane in use and the worker's own futures.
pub(super) struct Survey<'a> {
    /// For each urgency and kind.
    pub(super) claims: [Option<(Claim, Candidate<'a>)>; 2 * Urgency::COUNT],
    pub(super) skipped_young_future: bool,
}

impl Survey<'_> {
    pub(super) fn has_closure(&self, urgency: Urgency) -> bool {
        self.claims[place(urgency, Kind::Closures)].is_some()
    }
}

fn place(urgency: Urgency, kind: Kind) -> usize {
    urgency.index() * 2 + kind as usize
}

impl<'a> Scanner<'a> {
    /// The best of the jobs that `accepts` admits. `own` is the urgency of the work that the worker will do if it
    /// takes none. Being chosen counts as a turn for the job's urgency, so the caller should try to take the job.
    pub(super) fn most_urgent(
        self,
        survey: &Survey<'a>,
        own: Option<Urgency>,
        now: u64,
        accepts: &dyn Fn(&Claim) -> bool,
    ) -> Option<Candidate<'a>> {
        let claims = survey.claims.iter().flatten().copied();
        Some(
            (self.local.registry().urgencies)
                .choose(claims, own, now, accepts)?
                .1,
        )
    }

    /// Whether a job goes before one of the same urgency that the scan saw earlier.
    fn replaces(self, (new, holder): (Claim, Holder), earlier: &(Claim, Candidate<'_>)) -> bool {
        match (holder, earlier.1.owner) {
            // Without stamps only the inbox has ages, and neither shared queue may always win.
            (Holder::Pool, Holder::Pool) if !self.local.policy.has_stamps() && new.since == 0 => {
                self.local.random_below(2) == 0
            }
            // This is one of our broadcasts, or a covered lane that must run before the broadcast.
            (Holder::ThisWorker, Holder::Victim | Holder::Pool) => true,
            _ => new.since < earlier.0.since,
        }
    }

    pub(super) fn survey(
        self,
        filter: &Filter,
        now: u64,
        young_futures: YoungFutures,
    ) -> Survey<'a> {
        let (mut claims, mut skipped_young_future) = ([None; 2 * Urgency::COUNT], false);
        let mut enter = |owner,
                         Ranked {
                             source,
                             urgency,
                             since,
                         }: Ranked<'a>| {
            let claim = Claim::of(urgency, source.kind(), since);
            let earlier: &mut Option<_> = &mut claims[place(urgency, claim.kind)];
            if (earlier.as_ref()).is_none_or(|earlier| self.replaces((claim, owner), earlier)) {
                *earlier = Some((claim, Candidate { source, owner }));
            }
        };
        let own = Holder::ThisWorker;
        (self.local.queues.lanes).for_each_covered(filter, now, &mut |ranked| enter(own, ranked));
        for victim in self.victims() {
            self.local.remote().counters.victims_scanned.add(1);
            victim.queues.for_each_ranked(filter, now, &mut |ranked| {
                if young_futures == YoungFutures::Skip
                    && self.is_lone_and_young(victim, ranked.source)
                {
                    skipped_young_future = true;
                } else {
                    enter(Holder::Victim, ranked);
                }
            });
        }
        (self.local.registry().queues)
            .for_each_ranked(filter, now, &mut |ranked| enter(Holder::Pool, ranked));
        // Pairs with the fence in `Registry::broadcast`: we see every broadcast that was queued before the jobs
        // seen above.
        fence(Acquire);
        // As in rayon, a broadcast comes after our own closures and before any steal. But while we have futures,
        // they may leave too few turns to get through those closures. So the broadcast then does not wait for the
        // lane in use.
        let (of_lane, of_futures) = self.local.own_urgencies(now);
        let broadcasts = &self.local.remote().queues.broadcasts;
        broadcasts.for_each_ranked(filter, now, &mut |ranked| {
            if of_lane != Some(ranked.urgency) || of_futures.is_some() {
                let mut next = ranked;
                (self.local.queues.lanes).for_each_covered(filter, now, &mut |covered| {
                    if covered.urgency == ranked.urgency {
                        next = covered;
                    }
                });
                enter(own, Ranked { since: 0, ..next });
            }
        });
        Survey {
            claims,
            skipped_young_future,
        }
    }
}
