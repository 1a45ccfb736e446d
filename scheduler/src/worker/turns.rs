//! Which job a worker takes next in its main loop.
//!
//! Each job taken is one *turn*. An ordinary turn takes the newest future, else the newest closure, else a
//! closure from outside, else the oldest deferred future. Every few turns a *check* comes first, which reads
//! the clock and offers the queues to the [policy](crate::policy). While the pool has work of several
//! urgencies, every turn is a check.

use super::steal::{Candidate, Scan};
use super::{Found, GiveWay, Local};
use crate::job::Place;
use crate::policy::times::{CHECK_PERIOD, PATIENCE, SLACK, STALL, TICK, duration};
use crate::policy::{Claim, Contest, Holder, Kind, Length, Queue, Turn, Urgency};
use crate::registry::queue::LocalQueue;
use crate::registry::{Filter, Source, Task, Work};
use crate::sys::time::{Stopwatch, age};
use std::cell::Cell;
use std::sync::atomic::{Ordering::Acquire, fence};
use tscore::Interval;

/// Turns from one check to the next, when they are short.
const MAX_STRIDE: u32 = 32;

const ANY: &Filter = &Filter::Everything;

/// A worker's accounts of its turns.
pub(super) struct Turns {
    until_check: Cell<u32>,
    stride: Cell<u32>,
    /// The kind of turn that the last check gave, if no other turn has come since.
    last: Cell<Turn>,
    /// When each type of queue last got a turn for being due, indexed by [`Entrant::account`].
    served: [Cell<u64>; Entrant::ACCOUNTS],
    /// Until when futures rest after a long poll. Closures never rest, since standby threads poll the futures that
    /// wait behind a long closure.
    polls_rest_until: Cell<u64>,
    /// The counts of polls and closures at the last check.
    jobs: Cell<(u64, u64)>,
    /// Whether a future has been polled since the last check at which our closures could be due.
    has_polled: Cell<bool>,
    last_look_at_victims: Cell<u64>,
    /// One for the deque of futures, and one for the lane.
    fan_outs: [FanOut; 2],
    /// How long closures have waited for our broadcasts, since a check last found none.
    held_by_broadcasts: Cell<Stopwatch>,
}

/// Oldest first would unfold a recursive fan-out breadth first, and hold all of it in memory. So once
/// the oldest job of a queue has spawned several more, that queue goes newest first for a while.
#[derive(Default)]
struct FanOut {
    /// The length of the queue just after its oldest job was taken.
    len_after_take: Cell<Option<usize>>,
    until: Cell<u64>,
}

impl FanOut {
    #[inline]
    fn is_under_way(&self, len: impl FnOnce() -> usize, now: u64) -> bool {
        if (self.len_after_take.take()).is_some_and(|before| len() > before + 1) {
            self.until.set(now.saturating_add(SLACK));
        }
        now < self.until.get()
    }
}

/// A queue in a check.
#[derive(Clone, Copy)]
enum Entrant<'a> {
    Local(LocalQueue),
    Other(Candidate<'a>),
}

impl Entrant<'_> {
    const ACCOUNTS: usize = 10;

    /// Queues of one type share an account. The victims' come in a random order, and so take turns.
    #[inline]
    fn account(self) -> usize {
        match self {
            Self::Local(queue) => queue as usize,
            Self::Other(Candidate { source, owner }) => match (owner, source) {
                (Holder::ThisWorker, _) => 3,
                (Holder::Pool, Source::SharedFutures(_)) => 4,
                (Holder::Pool, Source::SharedClosures(_)) => 5,
                (Holder::Pool, _) => 6,
                (Holder::Victim, Source::Futures(_)) => 7,
                (Holder::Victim, source) if source.skips_detached() => 8,
                (Holder::Victim, _) => 9,
            },
        }
    }

    #[inline]
    fn kind(self) -> Kind {
        match self {
            Self::Local(LocalQueue::Lane) => Kind::Closures,
            Self::Local(_) => Kind::Futures,
            Self::Other(candidate) => candidate.source.kind(),
        }
    }

    fn take_preferred(self, local: &Local) -> Option<Found> {
        match self {
            Self::Local(LocalQueue::Futures) => Some(Found::Work(
                Work::Future(local.queues.pop_future()?),
                Place::SameThread,
            )),
            Self::Local(LocalQueue::Lane) => local.lane().pop().map(Found::InLane),
            Self::Local(LocalQueue::Deferred) => take_own_oldest(local, LocalQueue::Deferred),
            Self::Other(candidate) => local.scanner().take(candidate, ANY),
        }
    }
}

/// One check.
struct Check<'a> {
    local: &'a Local,
    turns: &'a Turns,
    now: u64,
    /// Whether futures have had a turn lately. If not, closures keep the order that rayon documents: our own go
    /// newest first, and before broadcasts.
    has_polled: bool,
    contest: Contest<Entrant<'a>>,
}

impl Turns {
    pub(super) fn new() -> Self {
        Self {
            until_check: Cell::new(1),
            stride: Cell::new(1),
            last: Cell::new(Turn::Ordinary),
            served: Default::default(),
            polls_rest_until: Cell::new(0),
            jobs: Cell::default(),
            has_polled: Cell::new(false),
            last_look_at_victims: Cell::new(0),
            fan_outs: Default::default(),
            held_by_broadcasts: Cell::default(),
        }
    }

    /// Sets the stride so that checks come about [`CHECK_PERIOD`] apart.
    #[inline]
    fn plan_next_check(&self, elapsed: u64) {
        let stride = match self.stride.get() {
            stride if elapsed < CHECK_PERIOD / 2 => (stride * 2).min(MAX_STRIDE),
            stride if elapsed < CHECK_PERIOD => stride,
            stride => (u64::from(stride) * CHECK_PERIOD / elapsed).max(1) as u32,
        };
        self.stride.set(stride);
        self.until_check.set(stride - 1);
    }

    /// Makes the futures rest if the time since the last check was long, and was spent on polls alone.
    #[inline]
    fn charge(&self, jobs @ (polls, closures): (u64, u64), elapsed: u64, now: u64) {
        let (polls_before, closures_before) = self.jobs.replace(jobs);
        if elapsed >= SLACK && polls != polls_before && closures == closures_before {
            (self.polls_rest_until).set(now.saturating_add(elapsed.min(PATIENCE)));
        }
        (self.has_polled).set(self.has_polled.get() || polls != polls_before);
    }
}

impl<'a> Check<'a> {
    #[inline(always)]
    fn offer(&mut self, entrant: Entrant<'a>, holder: Holder, oldest: Option<u64>) {
        let turns = self.turns;
        let queue = Queue {
            holder,
            oldest,
            served: turns.served[entrant.account()].get(),
            rests_until: match entrant.kind() {
                Kind::Futures => turns.polls_rest_until.get(),
                Kind::Closures => 0,
            },
        };
        self.contest.offer(queue, entrant);
    }

    #[inline(always)]
    fn offer_local(&mut self, queue: LocalQueue, may_reorder: bool) {
        if let Some(stamp) = self.local.queues.oldest_stamp(queue) {
            let oldest = may_reorder.then(|| latest(stamp));
            self.offer(Entrant::Local(queue), Holder::ThisWorker, oldest);
        }
    }

    /// In the order of an ordinary turn.
    #[inline(always)]
    fn offer_own(&mut self, futures: bool, lane: bool) {
        let (queues, fan_out) = (&self.local.queues, &self.turns.fan_outs[0]);
        let fans_out = fan_out.is_under_way(|| queues.futures.len(), self.now);
        if futures {
            self.offer_local(LocalQueue::Futures, !fans_out);
        }
        if lane {
            self.offer_local(LocalQueue::Lane, self.has_polled);
        }
        if futures {
            self.offer_local(LocalQueue::Deferred, true);
        }
    }

    fn offer_other(&mut self, candidate: Candidate<'a>, oldest: Option<u64>) {
        if oldest.is_some() && !self.turns.waits_for_broadcast(self.local, candidate) {
            self.offer(Entrant::Other(candidate), candidate.owner, oldest);
        }
    }

    /// For a pool in which all work is equally urgent.
    #[inline(always)]
    fn offer_all(&mut self) {
        let (local, queues) = (self.local, &self.local.registry().queues);
        self.offer_own(true, true);
        let stamp = |candidate: Candidate<'_>| candidate.source.stamp(ANY);
        if let Some(own) = local.scanner().own_candidate(ANY)
            && (self.has_polled
                || local.lane().is_empty()
                || matches!(own.source, Source::Lane(..)))
        {
            self.offer_other(own, stamp(own).map(latest));
        }
        if self.contest.is_empty() && local.policy.has_stamps() {
            // The search that follows takes the oldest job anyway.
            return;
        }
        if queues.has_closures() || queues.has_futures() {
            (local.scanner().shared_candidates(ANY))
                .for_each(|c| self.offer_other(c, stamp(c).map(latest)));
        }
        let last_look = &self.turns.last_look_at_victims;
        if self.contest.is_open_to_all() && self.now - last_look.get() >= TICK {
            last_look.set(self.now);
            self.offer_victims();
        }
    }

    /// Offers other workers' queues, to reach the jobs whose owner is stuck. A stuck owner does not close its
    /// stamps, so we go by their starts.
    #[cold]
    fn offer_victims(&mut self) {
        let (local, owner, has_polled) = (self.local, Holder::Victim, self.has_polled);
        for victim in local.scanner().victims().take(Scan::SAMPLE.victims) {
            // Forks are also offered by themselves. While we poll futures, we may get too few turns to work through
            // the older detached closures in front of them.
            let forks = (victim.queues.fork_sources()).filter(|_| has_polled);
            let forks = forks.map(|source| Candidate { source, owner });
            for candidate in local.scanner().candidates_at(victim, ANY).chain(forks) {
                self.offer_other(candidate, candidate.source.stamp(ANY).map(Interval::start));
            }
        }
    }

    /// For a pool with several urgencies: the queues of the class that goes next. A worker that has no job
    /// of its own offers none, and searches.
    #[cold]
    fn offer_most_urgent(&mut self, give_way: &GiveWay) {
        let local = self.local;
        let (now, is_resting) = (
            local.registry().real_time(),
            self.now < self.turns.polls_rest_until.get(),
        );
        // Resting futures count as long. Otherwise they would still outrank long requests, which would gain nothing
        // from the rest.
        let class_of = |urgency: Urgency, kind| match kind {
            Kind::Futures if is_resting => Urgency {
                length: Length::Long,
                ..urgency
            },
            _ => urgency,
        };
        let (of_lane, of_futures) = local.own_urgencies(now);
        let of_futures = of_futures.map(|urgency| class_of(urgency, Kind::Futures));
        if of_lane.or(of_futures).is_none() {
            return;
        }
        local.queues.lanes.joins.mark_alert_seen();
        let mut others = local
            .scanner()
            .survey(ANY, now, Scan::ALL.young_futures)
            .claims;
        for (claim, _) in others.iter_mut().flatten() {
            claim.urgency = class_of(claim.urgency, claim.kind);
        }
        let own = [of_lane, of_futures].into_iter().flatten();
        let present = own.chain(others.iter().flatten().map(|(claim, _)| claim.urgency));
        let claims = present.map(|urgency| (Claim::of(urgency, Kind::Closures, 0), urgency));
        let best = (local.registry().urgencies).choose(claims, None, now, &|_| true);
        let class = best.map(|(_, urgency)| urgency);
        self.offer_own(of_futures == class, of_lane == class);
        let mut peers = Vec::from_iter(
            others
                .into_iter()
                .flatten()
                .filter(|(c, _)| Some(c.urgency) == class),
        );
        peers.sort_by_key(|(claim, _)| claim.since);
        for (claim, candidate) in peers {
            self.offer_other(candidate, Some(claim.since));
        }
        give_way.plan_next_look(local, now);
    }
}

/// The latest time at which a job can have been queued. The check has just closed our own stamps, so their ends
/// give the least that a job has waited.
#[inline]
fn latest(stamp: Interval) -> u64 {
    match stamp.is_open() {
        true => stamp.start(),
        false => stamp.end(),
    }
}

impl Turns {
    /// The next job for a worker that takes futures, unless it has none of its own.
    pub(super) fn next(&self, local: &Local, give_way: &GiveWay) -> Option<Found> {
        match self.until_check.get().checked_sub(1) {
            Some(fewer) if !local.is_alerted() => self.until_check.set(fewer),
            _ => {
                if let found @ Some(_) = self.check(local, give_way) {
                    return found;
                }
            }
        }
        if let Some(task) = local.queues.pop_future() {
            return Some(Found::Work(Work::Future(task), Place::SameThread));
        }
        if let Some(job) = local.lane().pop() {
            return Some(Found::InLane(job));
        }
        if local.queues.deferred.is_empty() {
            return None;
        }
        let closure = (local.scanner().own_candidate(ANY))
            .or_else(|| local.scanner().shared_candidates(&Filter::Closures).next())
            .filter(|_| !local.is_alerted())
            .and_then(|candidate| local.scanner().take(candidate, ANY));
        closure.or_else(|| take_own_oldest(local, LocalQueue::Deferred))
    }

    /// A short cut through [`next`](Self::next), for when that would give a future
    /// without looking further.
    #[inline(always)]
    pub(super) fn quick(&self, local: &Local) -> Option<Task> {
        let fewer = self.until_check.get().checked_sub(1)?;
        if local.is_alerted() {
            return None;
        }
        let has_closures = || {
            !local.lane().is_empty()
                || local.has_broadcasts()
                || local.registry().queues.has_closures()
        };
        let deferred = || (!has_closures()).then(|| local.queues.deferred.pop_left())?;
        let task = local.queues.pop_future().or_else(deferred)?;
        self.until_check.set(fewer);
        Some(task)
    }

    /// For a future that yields while others wait in the pool's queue: it should go behind them.
    #[cold]
    pub(super) fn yield_to_shared_futures(&self, local: &Local) {
        if age(local.stamp(), local.registry().stamp_time()) < SLACK {
            local.defer_shared_futures();
        } else {
            // Polls are long, and deferring the pool's futures would put them behind more long polls. Force a
            // check, which takes them at once.
            self.until_check.set(0);
        }
    }

    /// Gives a job, or leaves this turn to the ordinary order.
    fn check(&self, local: &Local, give_way: &GiveWay) -> Option<Found> {
        let (counters, before) = (&local.remote().counters, local.stamp());
        local.refresh_stamps();
        let (now, elapsed) = (local.now(), age(before, local.stamp()));
        self.plan_next_check(elapsed);
        if !local.has_broadcasts() {
            self.held_by_broadcasts.take();
        }
        self.charge(
            (counters.polls.get(), counters.closures.get()),
            elapsed,
            now,
        );
        let contest = Contest::new(local.policy, now, self.last.replace(Turn::Ordinary));
        let mut check = Check {
            local,
            turns: self,
            now,
            has_polled: contest.is_open_to_all() && self.has_polled.take(),
            contest,
        };
        let is_alerted = local.is_alerted();
        match is_alerted {
            true => check.offer_most_urgent(give_way),
            false => check.offer_all(),
        }
        let (entrant, turn) = check.contest.winner()?;
        let is_resting = now < self.polls_rest_until.get();
        if is_resting {
            match entrant.kind() {
                // A resting future has won, so no closure wants the time. The rest ends, and is not saved for
                // later.
                Kind::Futures => self.polls_rest_until.set(0),
                Kind::Closures => self.until_check.set(0),
            }
        }
        if turn == Turn::Ordinary {
            let overrides_order = is_alerted || is_resting && entrant.kind() == Kind::Closures;
            return overrides_order.then(|| entrant.take_preferred(local))?;
        }
        self.served[entrant.account()].set(now);
        if is_alerted || self.until_check.get() == 0 {
            self.last.set(turn);
        } else if local.policy.has_stamps() {
            // More may be due, after one ordinary turn.
            self.until_check.set(1);
        }
        self.take_due(local, entrant, now)
    }

    #[inline]
    fn take_due(&self, local: &Local, entrant: Entrant<'_>, now: u64) -> Option<Found> {
        let ([of_futures, of_lane], lane) = (&self.fan_outs, local.lane());
        match entrant {
            Entrant::Local(queue @ LocalQueue::Futures) => {
                let found = take_own_oldest(local, queue);
                (of_futures.len_after_take).set(Some(local.queues.futures.len()));
                found
            }
            // A lane that fans out gives its newest job, in the arm below. It still needs this turn, because
            // ordinary turns prefer futures.
            Entrant::Local(queue @ LocalQueue::Lane)
                if !of_lane.is_under_way(|| lane.len(), now) =>
            {
                let found = take_own_oldest(local, queue);
                of_lane.len_after_take.set(Some(lane.len()));
                found
            }
            entrant => entrant.take_preferred(local),
        }
    }

    /// Whether a closure from elsewhere has to wait until the worker has run its broadcasts. The broadcasts come
    /// after the worker's own closures, and both can keep coming for ever. So the closure waits for [`STALL`] at
    /// most.
    fn waits_for_broadcast(&self, local: &Local, candidate: Candidate<'_>) -> bool {
        if candidate.owner == Holder::ThisWorker || candidate.source.holds_futures() {
            return false;
        }
        // Pairs with the fence in `Registry::broadcast`, if the job that we saw was queued after that.
        fence(Acquire);
        let held = &self.held_by_broadcasts;
        local.has_broadcasts() && {
            held.set(held.get().after_look());
            held.get().watched() < duration(STALL)
        }
    }
}

#[inline(always)]
fn take_own_oldest(local: &Local, queue: LocalQueue) -> Option<Found> {
    Some(Found::Work(
        local.queues.pop_oldest(queue)?,
        Place::SameThread,
    ))
}
