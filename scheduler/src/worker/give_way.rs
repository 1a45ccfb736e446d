//! Giving way: a worker that is busy runs more urgent work on top of its stack, at its next fork.
//!
//! A join reads nothing but the gate. So whoever brings work of another urgency into the pool
//! *alerts* the busy workers, which shuts their gates. An alerted worker keeps its gate shut and
//! checks at its forks, until all work in the pool is equally urgent again.
//!
//! A new request may turn out to be long, and the one below it must wait for its end. That does least
//! harm to the oldest running request, so the others leave newcomers to it for one slice. Otherwise a
//! small request that had only just outlasted its slice would take as long as the largest.

use super::Worker;
use super::follow::Followed;
use super::ranking::{RankedCandidate, Ranking};
use super::run::Found;
use super::steal::YoungFutures;
use crate::registry::queue::Alert;
use crate::registry::{Filter, STARVATION, Urgency};
use crate::sys::stack;
use crate::sys::trace::Event;
use std::cell::Cell;
use std::thread;

/// The most jobs on one stack that have given way. Each newcomer may turn out to be long, and those
/// below it must then wait for its end.
const MAX_BURIED: u32 = 32;

/// Nanoseconds of starvation after which even a running job gives way to less urgent work. It is
/// buried until that work ends, so this is far longer than the wait for a free thread.
const STARVATION_AT_A_FORK: u64 = 10 * STARVATION;

/// Nanoseconds for which starved work runs before it gives way again.
const STARVED_TURN: u64 = 1_000_000;

/// Nanoseconds that an alerted worker aims to leave between checks, which take about a hundredth
/// of that, and the most forks that it skips for it.
const CHECK_PERIOD: u64 = 20_000;
const MAX_STRIDE: u32 = 64;

/// What a job does when it does not give way.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    Running,
    /// That is no turn for its urgency while closures of it are queued, for which it may be waiting.
    Waiting,
}

/// Why a job looks for more urgent work.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Occasion {
    /// A join, a scope or their wait. A [poll](super::polling) does not give way there.
    Fork,
    /// A checkpoint, a yield or a `block_on`.
    Asked,
}

#[derive(Default)]
pub(super) struct GiveWay {
    /// The jobs on this stack that have given way.
    buried: Cell<u32>,
    forks_to_skip: Cell<u32>,
    stride: Cell<u32>,
    last_check: Cell<u64>,
    /// Whether a `block_on` is waiting on this stack, and must not be buried under a future.
    pub(super) is_blocked: Cell<bool>,
    /// When the latest turn of starved work began.
    starved_turn: Cell<Option<u64>>,
}

impl Worker {
    #[inline]
    pub(crate) fn is_alerted(&self) -> bool {
        self.queues.lanes.joins.is_alerted()
    }

    /// Tells the other workers of the work that this one has just begun or gone back to.
    #[inline]
    pub(super) fn announce_urgency(&self) {
        let registry = self.registry();
        if registry.urgencies.are_in_use() || !self.lane().is_plain() {
            registry.note_running(self.index, &self.lane().context());
        }
    }

    /// Runs all queued work that is more urgent than the running job, and returns whether there was any.
    #[inline]
    pub(crate) fn give_way_if_alerted(&self) -> bool {
        self.is_alerted() && self.give_way(Progress::Running, Occasion::Fork)
    }

    /// The same for a checkpoint.
    #[inline]
    pub(crate) fn give_way_at_checkpoint(&self) {
        _ = self.is_alerted() && self.give_way(Progress::Running, Occasion::Asked);
    }

    /// The same for the wait of a fork.
    #[inline]
    pub(super) fn give_way_while_waiting(&self) -> bool {
        self.is_alerted() && self.give_way(Progress::Waiting, Occasion::Fork)
    }

    /// The same for a yield or a `block_on`.
    #[inline]
    pub(super) fn give_way_when_asked(&self) -> bool {
        self.is_alerted() && self.give_way(Progress::Waiting, Occasion::Asked)
    }

    #[cold]
    fn give_way(&self, progress: Progress, occasion: Occasion) -> bool {
        let state = &self.give_way;
        let is_isolated = self.lane().context().region().is_some();
        if is_isolated || thread::panicking() || !self.is_time_to_check() {
            return false;
        }
        if occasion == Occasion::Fork && self.is_in_fork_of_poll() {
            self.queues.lanes.joins.mark_alert_seen();
            self.end_alert_if_settled(self.registry().real_time());
            return false;
        }
        // A waiter that does not give way goes on with the closures in its lane.
        let mut first = self.find_job_to_give_way_to(match self.lane().is_empty() {
            true => progress,
            false => Progress::Running,
        });
        if first.is_none() {
            return false;
        }
        self.remote().counters.gave_way.add(1);
        self.while_waiting(Event::GiveWay, &mut || {
            let next = || self.find_job_to_give_way_to(progress);
            while let Some(found) = first.take().or_else(next) {
                state.buried.set(state.buried.get() + 1);
                self.refresh_stamps();
                stack::with_room(|| self.run_while_waiting(found, &Followed::interrupting(self)));
                state.buried.set(state.buried.get() - 1);
            }
        });
        true
    }

    /// A new alert is checked at once. Otherwise only time can have changed anything.
    fn is_time_to_check(&self) -> bool {
        let state = &self.give_way;
        if self.queues.lanes.joins.alert() == Alert::Seen && state.forks_to_skip.get() > 0 {
            state.forks_to_skip.set(state.forks_to_skip.get() - 1);
            return false;
        }
        let now = self.registry().real_time();
        let stride = match now.abs_diff(state.last_check.replace(now)) {
            0 | CHECK_PERIOD.. => 0,
            _ => (state.stride.get() * 2 + 1).min(MAX_STRIDE),
        };
        state.stride.set(stride);
        state.forks_to_skip.set(stride);
        true
    }

    fn find_job_to_give_way_to(&self, progress: Progress) -> Option<Found> {
        let (state, urgencies) = (&self.give_way, &self.registry().urgencies);
        let now = self.registry().real_time();
        let own = self.lane().context().urgency(now);
        if urgencies.note_passed_over(own, now) >= STARVATION {
            state.starved_turn.set(Some(now));
        }
        let has_turn = state
            .starved_turn
            .get()
            .is_some_and(|began| now.abs_diff(began) < STARVED_TURN);
        let has_room = state.buried.get() < MAX_BURIED;
        let goes_first = |ranked: &RankedCandidate<'_>| {
            let is_future = ranked.candidate.source.holds_futures();
            if ranked.urgency.priority > own.priority {
                return has_room && (!is_future || !state.is_blocked.get());
            }
            // Standby threads see to futures of the same priority.
            let is_due = ranked.urgency > own && !self.leaves_to_older_request(ranked, now)
                || ranked.starved_for >= STARVATION_AT_A_FORK;
            is_due && has_room && !is_future
        };
        let found = match has_turn {
            true => None,
            false => self.take_of_other_urgency(now, own, &goes_first),
        };
        let awaits_turn = || {
            progress == Progress::Waiting
                && (!self.lane().is_empty() || self.is_closure_queued(own, now))
        };
        if found.is_none() && !awaits_turn() {
            urgencies.note_turn(own);
        }
        found
    }

    fn leaves_to_older_request(&self, ranked: &RankedCandidate<'_>, now: u64) -> bool {
        let (registry, waited) = (self.registry(), now.saturating_sub(ranked.since));
        (registry.settings.time_slice).is_some_and(|slice| waited < slice)
            && registry.runs_older_request(&self.lane().context())
    }

    /// For the main loop: a job that should go before all of our own. While closures are
    /// [owed time](super::owed_time), it takes a higher priority for a future to do so.
    pub(super) fn find_urgent_turn(&self, closures_are_owed: bool) -> Option<Found> {
        let (urgencies, now) = (&self.registry().urgencies, self.registry().real_time());
        let (of_lane, of_futures) = self.own_urgencies(now);
        let own = of_lane.max(of_futures)?;
        let lesser = of_lane.min(of_futures).filter(|&lesser| lesser < own);
        let lesser_starves =
            lesser.is_some_and(|u| urgencies.note_passed_over(u, now) >= STARVATION);
        let own_starves = urgencies.note_passed_over(own, now) >= STARVATION;
        let turn = lesser.filter(|_| lesser_starves).unwrap_or(own);
        if !own_starves && !lesser_starves {
            let goes_first = |ranked: &RankedCandidate<'_>| {
                let owes = closures_are_owed
                    && ranked.candidate.source.holds_futures()
                    && ranked.urgency.priority == own.priority;
                ranked.urgency > own && !owes || ranked.starved_for >= STARVATION
            };
            if let found @ Some(_) = self.take_of_other_urgency(now, own, &goes_first) {
                return found;
            }
        }
        urgencies.note_turn(turn);
        // An ordinary turn takes a future if there is one.
        (of_lane == Some(turn) && lesser.is_some()).then(|| self.lane().pop().map(Found::InLane))?
    }

    /// Those of the closures in the lane in use and of our futures, where there are any.
    pub(super) fn own_urgencies(&self, now: u64) -> (Option<Urgency>, Option<Urgency>) {
        let has_futures = !self.queues.futures.is_empty() || !self.queues.deferred.is_empty();
        let of_lane = (!self.lane().is_empty()).then(|| self.lane().context().urgency(now));
        (of_lane, has_futures.then_some(Urgency::PLAIN))
    }

    /// For a check of the main loop: the oldest job elsewhere that is as urgent as our own, if it is overdue.
    pub(super) fn take_overdue_peer(&self, is_overdue: impl Fn(u64) -> bool) -> Option<Found> {
        let now = self.registry().real_time();
        let (of_lane, of_futures) = self.own_urgencies(now);
        let own = of_lane.max(of_futures)?;
        self.take_best(now, own, &|ranked| {
            ranked.urgency == own
                && is_overdue(ranked.since)
                && !self.waits_for_broadcast(ranked.candidate)
        })
    }

    /// Takes the best job of another urgency than `own` that `goes_first`. Ends the alert if there is
    /// no reason left for it.
    fn take_of_other_urgency(
        &self,
        now: u64,
        own: Urgency,
        goes_first: &dyn Fn(&RankedCandidate<'_>) -> bool,
    ) -> Option<Found> {
        self.queues.lanes.joins.mark_alert_seen();
        let found = self.take_best(now, own, &|ranked| {
            ranked.urgency != own && goes_first(ranked)
        });
        if found.is_none() {
            self.end_alert_if_settled(now);
        }
        found
    }

    fn end_alert_if_settled(&self, now: u64) {
        if (self.registry()).is_all_as_urgent_as(&self.lane().context(), now) {
            self.queues.lanes.joins.end_alert();
        }
    }

    fn take_best(
        &self,
        now: u64,
        own: Urgency,
        accepts: &dyn Fn(&RankedCandidate<'_>) -> bool,
    ) -> Option<Found> {
        let (own, young_futures) = (Some(own), YoungFutures::Skip);
        let ranking = Ranking {
            now,
            own,
            young_futures,
            accepts,
        };
        std::iter::from_fn(|| self.most_urgent(&Filter::Everything, ranking).best)
            .find_map(|candidate| self.take(candidate, &Filter::Everything))
    }

    pub(super) fn begin_starved_turn(&self, now: u64) {
        self.give_way.starved_turn.set(Some(now));
    }
}
