//! Where a steal is decided: one scan of the pool's queues, the choice among what it saw, and taking
//! that job.
//!
//! [`ranking`](super::ranking) replaces the scan once a pool has priorities, and a waiter first tries what is
//! [`related`](super::related).

use super::{Found, Local};
use crate::job::Place;
use crate::policy::{Holder, Policy};
use crate::registry::queue::InboxOrder;
use crate::registry::{Backlog, Filter, Remote, Source, Work};
use crate::sys::trace::Event;
use std::ptr;
use std::sync::atomic::{Ordering::Acquire, fence};

/// Victims in one ordinary scan. Only the scan before sleeping must see them all.
const SAMPLE: usize = 8;

/// The most futures that one steal moves. They are small, so one at a time would keep the thief on
/// the victim's cache lines.
pub(super) const BATCH: usize = 64;

/// How far a scan goes.
#[derive(Clone, Copy)]
pub(super) struct Scan {
    pub(super) victims: usize,
    pub(super) young_futures: YoungFutures,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum YoungFutures {
    Skip,
    /// For when the clock stands still, so that no future would ever stop being young.
    Take,
}

impl Scan {
    pub(super) const SAMPLE: Self = Self {
        victims: SAMPLE,
        young_futures: YoungFutures::Skip,
    };
    pub(super) const ALL: Self = Self {
        victims: usize::MAX,
        ..Self::SAMPLE
    };
}

/// A queue that may be worth taking from.
#[derive(Clone, Copy)]
pub(super) struct Candidate<'a> {
    pub(super) source: Source<'a>,
    pub(super) owner: Holder,
}

pub(super) struct ScanResult<'a> {
    pub(super) best: Option<Candidate<'a>>,
    pub(super) skipped_young_future: bool,
}

/// A worker as it looks at the queues that are not its lane or its deques of futures.
#[derive(Clone, Copy)]
pub(super) struct Scanner<'a> {
    pub(super) local: &'a Local,
}

impl Local {
    #[inline(always)]
    pub(super) fn scanner(&self) -> Scanner<'_> {
        Scanner { local: self }
    }
}

impl<'a> Scanner<'a> {
    /// Looks for a job everywhere but in the lane in use and our deques of futures.
    pub(super) fn scan(self, filter: &Filter, scan: Scan) -> ScanResult<'a> {
        if self.local.registry().urgencies.are_in_use() {
            let now = self.local.registry().real_time();
            let survey = self.survey(filter, now, scan.young_futures);
            return ScanResult {
                best: self.most_urgent(&survey, None, now, &|_| true),
                skipped_young_future: survey.skipped_young_future,
            };
        }
        let mut skipped_young_future = false;
        let best = self.own_candidate(filter).or_else(|| {
            let best_of = |victim| {
                let candidates = self.candidates_at(victim, filter).filter(|candidate| {
                    let skip = scan.young_futures == YoungFutures::Skip
                        && self.is_lone_and_young(victim, candidate.source);
                    skipped_young_future |= skip;
                    !skip
                });
                self.choose(candidates, filter)
            };
            let victims = self.victims().take(scan.victims);
            let stealable = victims.filter_map(best_of).take(SAMPLE);
            let shared = self.shuffled_shared_candidates(filter);
            let chosen = if filter.admits_futures() {
                self.choose(stealable.chain(shared), filter)
            } else {
                // A waiter helps with what is under way before it starts something new.
                (self.choose(stealable, filter)).or_else(|| self.choose(shared, filter))
            }?;
            // A broadcast may have come in since we looked, just before that job. This pairs with the
            // fence in `Registry::broadcast`.
            fence(Acquire);
            self.own_candidate(filter).or(Some(chosen))
        });
        ScanResult {
            best,
            skipped_young_future,
        }
    }

    /// A lane that we have covered, or else our broadcasts.
    #[inline]
    pub(super) fn own_candidate(self, filter: &Filter) -> Option<Candidate<'a>> {
        let source = (self.local.queues.lanes.covered_source(filter))
            .or_else(|| self.local.remote().queues.broadcast_source(filter))?;
        let owner = Holder::ThisWorker;
        Some(Candidate { source, owner })
    }

    #[inline]
    pub(super) fn shared_candidates(self, filter: &Filter) -> impl Iterator<Item = Candidate<'a>> {
        let owner = Holder::Pool;
        (self.local.registry().queues.sources(filter))
            .map(move |source| Candidate { source, owner })
    }

    /// Like `shared_candidates`, with a random one of the two queues of closures first. The order decides where
    /// stamps do not, and neither queue may keep the other waiting for ever.
    #[inline]
    pub(super) fn shuffled_shared_candidates(
        self,
        filter: &Filter,
    ) -> impl Iterator<Item = Candidate<'a>> {
        let inbox = [InboxOrder::First, InboxOrder::Second][self.local.random_below(2)];
        let owner = Holder::Pool;
        (self.local.registry().queues.sources_from(inbox, filter))
            .map(move |source| Candidate { source, owner })
    }

    /// The other workers that may have a job, from a random start.
    #[inline]
    pub(super) fn victims(self) -> impl Iterator<Item = &'a Remote> {
        let registry = self.local.registry();
        let busy =
            (registry.victim_set).starting_at(self.local.random_below(registry.remotes.len()));
        (busy.filter(|&index| index != self.local.index)).map(|index| &registry.remotes[index])
    }

    #[inline]
    pub(super) fn candidates_at(
        self,
        victim: &'a Remote,
        filter: &Filter,
    ) -> impl Iterator<Item = Candidate<'a>> {
        self.local.remote().counters.victims_scanned.add(1);
        let owner = Holder::Victim;
        (victim.queues.sources(filter)).map(move |source| Candidate { source, owner })
    }

    pub(super) fn is_lone_and_young(self, victim: &Remote, source: Source<'_>) -> bool {
        let is_young = |stamp| Policy::is_young(stamp, self.local.registry().stamp_time());
        source.holds_futures()
            && self.local.policy.has_stamps()
            && !victim.is_in_closure()
            && victim.queues.ready_futures() <= 1
            && source.stamp(&Filter::Futures).is_none_or(is_young)
    }

    #[inline]
    pub(super) fn choose(
        self,
        candidates: impl Iterator<Item = Candidate<'a>>,
        filter: &Filter,
    ) -> Option<Candidate<'a>> {
        self.local
            .policy
            .choose_victim(candidates, |candidate| candidate.source.stamp(filter))
    }

    /// Tries once to take the candidate's oldest job.
    pub(super) fn take(self, candidate: Candidate<'_>, filter: &Filter) -> Option<Found> {
        if candidate.owner == Holder::Victim {
            // Stealing from a biased victim may mean waiting for its answer. The victim may be stealing from us and
            // waiting likewise, so we end our biases first.
            self.local.end_biases();
        }
        let (counters, work) = (&self.local.remote().counters, candidate.source.take(filter));
        match (candidate.owner, &work) {
            (Holder::ThisWorker, _) => return Some(Found::Work(work?, Place::SameThread)),
            (Holder::Victim, None) => counters.failed_steals.add(1),
            (Holder::Victim, Some(_)) => {
                counters.steals.add(1);
                self.local
                    .registry()
                    .trace
                    .mark(self.local.index, Event::Steal);
            }
            (Holder::Pool, Some(Work::Closure(..))) if filter.admits_all_closures() => {
                self.local.registry().note_served(candidate.source);
            }
            (Holder::Pool, _) => {}
        }
        Some(Found::Work(work?, Place::OtherThread))
    }

    /// Like [`take`](Self::take), for a worker that has run out of jobs. It also moves its share of
    /// the source's futures into its own deque.
    pub(super) fn take_batch(self, candidate: Candidate<'_>, filter: &Filter) -> Option<Found> {
        let found = self.take(candidate, filter)?;
        self.local.enter_victim_set();
        self.local.refresh_stamps();
        let deferred = &self.local.queues.deferred;
        match candidate.source {
            Source::Futures(victim) => {
                // Steal the whole batch before pushing any of it, to be quickly off the victim's cache lines.
                let mut batch = [const { None }; BATCH];
                let share = &mut batch[..BATCH.min(victim.len() / 2)];
                let stolen = share
                    .iter_mut()
                    .map_while(|slot| Some(slot.insert(victim.steal().taken()?)));
                self.local
                    .remote()
                    .counters
                    .steals
                    .add(stolen.count() as u64);
                for task in share.iter_mut().map_while(Option::take) {
                    deferred.push(task);
                }
            }
            Source::SharedFutures(queue) if ptr::eq(queue, self.local.shared_futures()) => {
                self.local.defer_shared_futures();
            }
            _ => return Some(found),
        }
        if !deferred.is_empty() {
            self.local.registry().notify_futures(Backlog::More);
        }
        Some(found)
    }

    /// Scans once, and takes what it sees.
    pub(super) fn find(self, filter: &Filter, scan: Scan) -> Option<Found> {
        self.take_batch(self.scan(filter, scan).best?, filter)
    }

    /// Gives up only when it sees no job, not when it loses a race for one.
    pub(super) fn find_any(self, filter: &Filter) -> Option<Found> {
        std::iter::from_fn(|| self.scan(filter, Scan::ALL).best)
            .find_map(|candidate| self.take(candidate, filter))
    }
}
