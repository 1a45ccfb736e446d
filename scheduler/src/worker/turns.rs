//! Which job a worker takes next when it has jobs of its own, and why none of them starves.
//!
//! An ordinary turn takes the newest future, else the newest detached closure, else a closure from
//! outside, else the oldest deferred future. Every few turns a *check* comes first, which reads the
//! clock and takes the oldest job that has waited past [`BOUND`].
//!
//! Some checks are *patrols*, which take from a random queue, other workers' included. They reach
//! jobs whose owner is stuck. They also go by a count of turns, so every queue is served under a
//! broken clock, and under the policies without stamps.

use super::scan::{Holder, Lead, Reach};
use super::{Found, Worker};
use crate::origin::{Appetite, Origin};
use crate::policy::Policy;
use crate::registry::{Source, Task, Work};
use crate::time::age;
use std::cell::Cell;
use tscore::Interval;

/// Nanoseconds that a job waits before it overtakes newer ones. At this bound skynet keeps the
/// speed of plain LIFO, with a queue about three times as long.
const BOUND: u64 = 500_000;

/// Turns from one check to the next, when they are short. A check costs about as much as half of
/// the shortest poll.
const MAX_STRIDE: u32 = 32;
/// Nanoseconds between checks at which the stride stops growing. It keeps stamps well under
/// [`YOUTH`](super::scan::YOUTH) stale.
const CHECK_PERIOD: u64 = 4_000;

/// A patrol is due after so many turns or nanoseconds.
const PATROL_TURNS: u32 = 2048;
const PATROL_PERIOD: u64 = 1_000_000;

pub(super) struct Turns {
    /// The last reading of the clock.
    now: Cell<u64>,
    until_check: Cell<u32>,
    stride: Cell<u32>,
    since_patrol: Cell<u32>,
    last_patrol: Cell<u64>,
    /// The length of the futures deque just after an overdue future was taken from it.
    len_after_overdue: Cell<Option<usize>>,
    /// When an overdue future last turned out to fan out.
    fanned_out: Cell<Option<u64>>,
    /// The count of polls at the last check.
    polls: Cell<u64>,
}

impl Turns {
    pub(super) fn new() -> Self {
        Self {
            now: Cell::new(0),
            until_check: Cell::new(1),
            stride: Cell::new(1),
            since_patrol: Cell::new(0),
            last_patrol: Cell::new(0),
            len_after_overdue: Cell::new(None),
            fanned_out: Cell::new(None),
            polls: Cell::new(0),
        }
    }

    #[inline]
    pub(super) fn now(&self) -> u64 {
        self.now.get()
    }
}

/// A queue that a check may take the oldest job from.
#[derive(Clone, Copy)]
enum Queue<'a> {
    Futures,
    Deferred,
    Detached,
    Other(Lead<'a>),
}

impl Worker {
    /// Reads the clock, for the stamps of the next pushes.
    pub(super) fn refresh(&self) {
        let now = self.registry().now();
        self.turns.now.set(now);
        self.deques.detached.refresh_to(now);
        self.deques.futures.refresh_to(now);
        self.deques.deferred.refresh_to(now);
    }

    /// The next job for a worker that takes futures, unless it has none of its own.
    pub(super) fn next_turn(&self, appetite: &Appetite) -> Option<Found> {
        match self.turns.until_check.get().checked_sub(1) {
            Some(fewer) => self.turns.until_check.set(fewer),
            None if let found @ Some(_) = self.check(appetite) => return found,
            None => {}
        }
        let future = self.own_future().map(|task| Found::own(Work::Future(task)));
        (future.or_else(|| self.own_detached(appetite)))
            .or_else(|| self.behind_the_others(appetite))
    }

    /// A short cut through [`next_turn`](Self::next_turn), for when that would give a future
    /// without looking further.
    #[inline(always)]
    pub(super) fn plain_turn(&self) -> Option<Task> {
        let fewer = self.turns.until_check.get().checked_sub(1)?;
        let nothing_else = || {
            self.deques.detached.is_empty()
                && self.lane().level == 0
                && self.seat().broadcasts.len() == 0
                && !self.registry().has_shared_closures()
        };
        let deferred = || nothing_else().then(|| self.deques.deferred.pop_left())?;
        let task = self.own_future().or_else(deferred)?;
        self.turns.until_check.set(fewer);
        Some(task)
    }

    #[inline(always)]
    fn own_future(&self) -> Option<Task> {
        match self.policy {
            Policy::Fifo => self.deques.futures.pop_left(),
            _ => self.deques.futures.pop(),
        }
    }

    #[inline]
    pub(super) fn own_detached(&self, appetite: &Appetite) -> Option<Found> {
        let job = match self.policy {
            _ if appetite.is_restricted() => None,
            Policy::Fifo => self.deques.detached.pop_left(),
            _ => self.deques.detached.pop(),
        };
        Some(Found::own(Work::Closure(job?, Origin::PLAIN)))
    }

    #[inline]
    fn behind_the_others(&self, appetite: &Appetite) -> Option<Found> {
        if self.deques.deferred.is_empty() {
            return None;
        }
        let is_closure = |lead: &Lead<'_>| !matches!(lead.source, Source::OutsideFutures(_));
        let other = self
            .local_lead(appetite)
            .or_else(|| self.shared_leads(appetite).find(is_closure));
        let found = other.and_then(|lead| self.take(lead, appetite));
        found.or_else(|| self.take_oldest(Queue::Deferred, appetite))
    }

    fn check(&self, appetite: &Appetite) -> Option<Found> {
        let turns = &self.turns;
        let before = turns.now();
        self.refresh();
        let (now, stride) = (turns.now(), turns.stride.get());
        let stride = match age(before, now) {
            elapsed if elapsed < CHECK_PERIOD / 2 => (stride * 2).min(MAX_STRIDE),
            elapsed if elapsed < CHECK_PERIOD => stride,
            elapsed => (u64::from(stride) * CHECK_PERIOD / elapsed).max(1) as u32,
        };
        turns.stride.set(stride);
        turns.until_check.set(stride - 1);

        let polls = self.seat().tally.polls.get();
        let polling = turns.polls.replace(polls) != polls;
        turns.since_patrol.set(turns.since_patrol.get() + stride);
        let patrol_due = turns.since_patrol.get() >= PATROL_TURNS
            || age(turns.last_patrol.get(), now) >= PATROL_PERIOD;
        if patrol_due && let Some(found) = self.patrol(appetite, polling) {
            return Some(found);
        }
        if self.policy == Policy::Timestamp {
            self.take_overdue(appetite, polling)
        } else {
            // Without ages, the classic rule: look outside every so many turns.
            self.take(self.shared_leads(appetite).next()?, appetite)
        }
    }

    fn take_overdue(&self, appetite: &Appetite, polling: bool) -> Option<Found> {
        let (turns, futures) = (&self.turns, &self.deques.futures);
        // Oldest first would unfold a recursive fan-out breadth first, and hold all of it in
        // memory. So once an overdue future fans out, that deque goes newest first for a while.
        if turns
            .len_after_overdue
            .take()
            .is_some_and(|len| futures.len() > len + 1)
        {
            turns.fanned_out.set(Some(turns.now()));
        }
        let unfolding = turns
            .fanned_out
            .get()
            .is_some_and(|when| age(when, turns.now()) < BOUND);
        let queues = self.queues(appetite, polling);
        let candidates = queues.filter(|queue| !(unfolding && matches!(queue, Queue::Futures)));
        let waits = candidates.filter_map(|queue| Some((queue, self.wait_in(queue, appetite)?)));
        let (queue, _) = waits
            .filter(|&(_, wait)| wait >= BOUND)
            .max_by_key(|&(_, wait)| wait)?;
        let found = self.take_oldest(queue, appetite)?;
        if let Queue::Futures = queue {
            turns.len_after_overdue.set(Some(futures.len()));
        }
        // More may be overdue. One ordinary turn comes between, for what this job wakes.
        turns.until_check.set(1);
        Some(found)
    }

    fn patrol(&self, appetite: &Appetite, polling: bool) -> Option<Found> {
        let turns = &self.turns;
        turns.since_patrol.set(0);
        let clock_runs = age(turns.last_patrol.replace(turns.now()), turns.now()) >= CHECK_PERIOD;
        let reach = Reach {
            spare_young: clock_runs,
            ..Reach::SAMPLE
        };
        let victim = self.choose(self.victim_leads(appetite, reach, &mut false), appetite);
        let queue = if clock_runs {
            let overdue = |&queue: &Queue<'_>| self.wait_in(queue, appetite) >= Some(BOUND);
            victim.map(Queue::Other).filter(overdue)?
        } else {
            let queues = || {
                self.queues(appetite, polling)
                    .chain(victim.map(Queue::Other))
            };
            queues().nth(self.random_below(queues().count()))?
        };
        self.take_oldest(queue, appetite)
    }

    /// Our own and the shared queues that hold a job.
    ///
    /// Detached closures keep the order that rayon documents, among themselves and before
    /// broadcasts. Age overrides that only while we are `polling`, when futures are in the way.
    fn queues(&self, appetite: &Appetite, polling: bool) -> impl Iterator<Item = Queue<'_>> {
        let deques = &self.deques;
        let detached = !appetite.is_restricted() && !deques.detached.is_empty();
        let local = self.local_lead(appetite);
        let local =
            local.filter(|lead| polling || !detached || matches!(lead.source, Source::Lane(_)));
        [
            (!deques.futures.is_empty()).then_some(Queue::Futures),
            (!deques.deferred.is_empty()).then_some(Queue::Deferred),
            (detached && polling).then_some(Queue::Detached),
            local.map(Queue::Other),
        ]
        .into_iter()
        .flatten()
        .chain(self.shared_leads(appetite).map(Queue::Other))
    }

    /// How long the oldest job has waited. For our own deques, whose intervals the check has just
    /// closed, that is the least it can be; for another worker's, the most.
    fn wait_in(&self, queue: Queue<'_>, appetite: &Appetite) -> Option<u64> {
        let latest = |stamp: Interval| {
            if stamp.is_open() {
                stamp.start()
            } else {
                stamp.end()
            }
        };
        let since = match queue {
            Queue::Futures => latest(self.deques.futures.left_stamp()?),
            Queue::Deferred => latest(self.deques.deferred.left_stamp()?),
            Queue::Detached => latest(self.deques.detached.left_stamp()?),
            Queue::Other(lead) if lead.holder == Holder::Victim => {
                lead.source.stamp(appetite)?.start()
            }
            Queue::Other(lead) => latest(lead.source.stamp(appetite)?),
        };
        Some(age(since, self.turns.now()))
    }

    #[inline]
    fn take_oldest(&self, queue: Queue<'_>, appetite: &Appetite) -> Option<Found> {
        Some(Found::own(match queue {
            Queue::Futures => Work::Future(self.deques.futures.pop_left()?),
            Queue::Deferred => Work::Future(self.deques.deferred.pop_left()?),
            Queue::Detached => Work::Closure(self.deques.detached.pop_left()?, Origin::PLAIN),
            Queue::Other(lead) => return self.take(lead, appetite),
        }))
    }
}
