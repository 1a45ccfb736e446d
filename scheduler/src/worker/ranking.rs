//! The scan of a pool that has priorities or a time slice: the most urgent job goes first, and the
//! oldest among those. Unlike an ordinary scan it visits every busy worker.

use super::Worker;
use super::steal::{Candidate, QueueOwner, ScanResult, YoungFutures};
use crate::registry::queue::Ranked;
use crate::registry::{Filter, Policy, STARVATION, Urgency};
use std::sync::atomic::{Ordering::Acquire, fence};

/// The claim of the oldest closure or future of one urgency to go first.
#[derive(Clone, Copy)]
pub(super) struct RankedCandidate<'a> {
    pub(super) candidate: Candidate<'a>,
    pub(super) urgency: Urgency,
    pub(super) since: u64,
    /// The nanoseconds for which that urgency has been passed over.
    pub(super) starved_for: u64,
}

/// What to compare the queued jobs with.
#[derive(Clone, Copy)]
pub(super) struct Ranking<'a> {
    pub(super) now: u64,
    /// The urgency of what the worker will do if it takes nothing.
    pub(super) own: Option<Urgency>,
    pub(super) young_futures: YoungFutures,
    pub(super) accepts: &'a dyn Fn(&RankedCandidate<'_>) -> bool,
}

impl Worker {
    /// Counts the result as its urgency's turn, so the caller should try to take it.
    pub(super) fn most_urgent(&self, filter: &Filter, ranking: Ranking<'_>) -> ScanResult<'_> {
        let (urgencies, now) = (&self.registry().urgencies, ranking.now);
        let (mut oldest, skipped_young_future) =
            self.oldest_per_urgency(filter, now, ranking.young_futures);
        let highest = oldest
            .iter()
            .flatten()
            .map(|r| r.urgency)
            .max()
            .max(ranking.own);
        for ranked in oldest
            .iter_mut()
            .flatten()
            .filter(|r| Some(r.urgency) < highest)
        {
            ranked.starved_for = urgencies.note_passed_over(ranked.urgency, now);
        }
        let is_starved = |ranked: &RankedCandidate<'_>| ranked.starved_for >= STARVATION;
        let best = (oldest.into_iter().flatten().filter(ranking.accepts))
            .max_by_key(|ranked| (is_starved(ranked), ranked.urgency, !ranked.since));
        if let Some(best) = &best {
            urgencies.note_turn(best.urgency);
            if is_starved(best) {
                self.begin_starved_turn(now);
            }
        }
        ScanResult {
            best: best.map(|best| best.candidate),
            skipped_young_future,
        }
    }

    /// Whether any queue but the lane in use holds a closure of this urgency.
    pub(super) fn is_closure_queued(&self, urgency: Urgency, now: u64) -> bool {
        let (oldest, _) = self.oldest_per_urgency(&Filter::Closures, now, YoungFutures::Skip);
        (oldest.iter().flatten()).any(|ranked| ranked.urgency == urgency)
    }

    /// Whether a job goes before one of the same urgency that the scan saw earlier.
    fn replaces(&self, new: &RankedCandidate<'_>, earlier: &RankedCandidate<'_>) -> bool {
        match (new.candidate.owner, earlier.candidate.owner) {
            // Without stamps only the inbox has ages, and neither shared queue may always win.
            (QueueOwner::Pool, QueueOwner::Pool)
                if self.policy != Policy::Timestamp && new.since == 0 =>
            {
                self.random_below(2) == 0
            }
            // A broadcast, or what must come before it.
            (QueueOwner::ThisWorker, QueueOwner::Victim | QueueOwner::Pool) => true,
            _ => new.since < earlier.since,
        }
    }

    /// Also returns whether a young future was skipped.
    fn oldest_per_urgency<'a>(
        &'a self,
        filter: &Filter,
        now: u64,
        young_futures: YoungFutures,
    ) -> ([Option<RankedCandidate<'a>>; 2 * Urgency::COUNT], bool) {
        let (mut oldest, mut skipped) = ([None::<RankedCandidate<'a>>; _], false);
        let mut enter = |owner, ranked: Ranked<'a>| {
            let (source, urgency) = (ranked.source, ranked.urgency);
            let new = RankedCandidate {
                candidate: Candidate { source, owner },
                urgency,
                since: ranked.since,
                starved_for: 0,
            };
            let place = &mut oldest[urgency.index() * 2 + usize::from(source.holds_futures())];
            if place.is_none_or(|earlier| self.replaces(&new, &earlier)) {
                *place = Some(new);
            }
        };
        let own = QueueOwner::ThisWorker;
        (self.queues.lanes).for_each_covered(filter, now, &mut |ranked| enter(own, ranked));
        for victim in self.victims() {
            self.remote().counters.victims_scanned.add(1);
            victim.queues.for_each_ranked(filter, now, &mut |ranked| {
                if young_futures == YoungFutures::Skip
                    && self.is_lone_and_young(victim, ranked.source)
                {
                    skipped = true;
                } else {
                    enter(QueueOwner::Victim, ranked);
                }
            });
        }
        (self.registry().queues)
            .for_each_ranked(filter, now, &mut |ranked| enter(QueueOwner::Pool, ranked));
        // Pairs with the fence in `Registry::broadcast`: we see those that came before the jobs above.
        fence(Acquire);
        // As in rayon, a broadcast comes after our own closures and before any steal. Futures may
        // leave us too few turns to get through those closures.
        let (of_lane, of_futures) = self.own_urgencies(now);
        let broadcasts = &self.remote().queues.broadcasts;
        broadcasts.for_each_ranked(filter, now, &mut |ranked| {
            if of_lane != Some(ranked.urgency) || of_futures.is_some() {
                let mut next = ranked;
                (self.queues.lanes).for_each_covered(filter, now, &mut |covered| {
                    if covered.urgency == ranked.urgency {
                        next = covered;
                    }
                });
                enter(own, Ranked { since: 0, ..next });
            }
        });
        (oldest, skipped)
    }
}
