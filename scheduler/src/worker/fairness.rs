//! Which job a worker takes next in its main loop, and why none starves.
//!
//! Each job taken is one *turn*. An ordinary turn takes the newest future, else the newest closure,
//! else a closure from outside, else the oldest deferred future.
//!
//! Every few turns a *check* comes first. It reads the clock, and takes the oldest job of a queue
//! in which that is *overdue*: has waited past [`OVERDUE_AFTER`]. Work from outside and the workers' own
//! work alternate in this, and within each the queue is picked at random. So an old backlog in one
//! queue does not hold up the others.
//!
//! Turns are a poor measure when polls are long and closures short. So after a long poll, closures get
//! every turn for as long again.
//!
//! No closure from elsewhere overtakes one of the worker's broadcasts, for [`BROADCASTS_HOLD_FOR`].
//!
//! Now and then a check includes other workers' queues, to reach jobs whose owner is stuck. If the
//! clock has stood still since the last such check, every job counts as overdue. So every queue is
//! served under a broken clock, and under the policies without stamps.
//!
//! All this holds among jobs of one urgency. While there are others, the worker is alerted, and
//! [`give_way`](super::give_way) has the first word.

use super::Worker;
use super::run::Found;
use super::steal::{Candidate, QueueOwner, Scan};
use crate::job::Place;
use crate::registry::queue::LocalQueue;
use crate::registry::{Filter, Policy, Source, Task, Urgency, Work};
use crate::sys::time::{Stopwatch, age};
use std::cell::Cell;
use std::sync::atomic::{Ordering::Acquire, fence};
use std::time::Duration;
use tscore::Interval;

/// Nanoseconds that a job waits before it overtakes newer ones. At this bound skynet keeps the
/// speed of plain LIFO, with a queue about three times as long.
const OVERDUE_AFTER: u64 = 500_000;

/// Turns from one check to the next, when they are short. A check costs about as much as half of
/// the shortest poll.
const MAX_STRIDE: u32 = 32;
/// Nanoseconds between checks at which the stride stops growing. It keeps a stamp's error well under
/// [`YOUNG`](super::steal::YOUNG).
const CHECK_PERIOD: u64 = 4_000;

/// A check includes other workers after so many turns, or after twice [`OVERDUE_AFTER`].
const WIDE_CHECK_TURNS: u32 = 2048;

/// The most nanoseconds that closures get in return for one long poll.
const MAX_OWED: u64 = 100_000_000;

/// A broadcast comes after the worker's own closures. Those may never end, nor the broadcasts, so after
/// this long they no longer keep others waiting.
const BROADCASTS_HOLD_FOR: Duration = Duration::from_secs(1);

const ANY: &Filter = &Filter::Everything;

pub(super) struct Turns {
    /// The last reading of the clock.
    now: Cell<u64>,
    until_check: Cell<u32>,
    stride: Cell<u32>,
    since_wide_check: Cell<u32>,
    last_wide_check: Cell<u64>,
    last_overdue: Cell<Overdue>,
    /// The length of the futures deque just after an overdue future was taken from it.
    len_after_overdue: Cell<Option<usize>>,
    /// When an overdue future last turned out to fan out.
    fanned_out: Cell<Option<u64>>,
    /// The count of polls at the last check.
    polls: Cell<u64>,
    /// The counts of polls and of closures at the last check, and its time.
    last_check: Cell<(u64, u64, u64)>,
    /// The nanoseconds that closures still get for the last long poll.
    owed_to_closures: Cell<u64>,
    /// How long closures have waited for our broadcasts, since a check last found none.
    held_by_broadcasts: Cell<Stopwatch>,
}

/// Where the last overdue job came from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Overdue {
    Outside,
    Workers,
    /// From the workers, in the turn just before this one.
    WorkersJustNow,
}

impl Turns {
    pub(super) fn new() -> Self {
        Self {
            now: Cell::new(0),
            until_check: Cell::new(1),
            stride: Cell::new(1),
            since_wide_check: Cell::new(0),
            last_wide_check: Cell::new(0),
            last_overdue: Cell::new(Overdue::Workers),
            len_after_overdue: Cell::new(None),
            fanned_out: Cell::new(None),
            polls: Cell::new(0),
            last_check: Cell::new((0, 0, 0)),
            owed_to_closures: Cell::new(0),
            held_by_broadcasts: Cell::default(),
        }
    }

    #[inline]
    pub(super) fn now(&self) -> u64 {
        self.now.get()
    }
}

/// What has happened since the last check.
#[derive(Clone, Copy)]
struct Check {
    clock_has_stopped: bool,
    has_polled: bool,
}

/// A queue that a check may take the oldest job from.
#[derive(Clone, Copy)]
enum Queue<'a> {
    Local(LocalQueue),
    Other(Candidate<'a>),
}

impl Worker {
    /// Reads the clock, for the stamps of the next pushes. The join list must be empty.
    pub(crate) fn refresh_stamps(&self) {
        let now = self.registry().stamp_time();
        self.turns.now.set(now);
        self.queues.refresh_to(now);
    }

    /// The next job for a worker that takes futures, unless it has none of its own.
    pub(super) fn next_turn(&self) -> Option<Found> {
        if self.is_alerted() {
            // Urgent turns may keep the checks from coming round.
            self.refresh_stamps();
            self.look_at_reactor_if_due();
            if let found @ Some(_) = self.find_urgent_turn() {
                return found;
            }
        }
        match self.turns.until_check.get().checked_sub(1) {
            Some(fewer) => self.turns.until_check.set(fewer),
            None if let found @ Some(_) = self.check() => return found,
            None => {}
        }
        if let Some(task) = self.queues.pop_future() {
            return Some(Found::Work(Work::Future(task), Place::SameThread));
        }
        if let Some(job) = self.lane().pop() {
            return Some(Found::InLane(job));
        }
        if self.queues.deferred.is_empty() {
            return None;
        }
        if self.is_alerted() {
            return self.take_oldest(Queue::Local(LocalQueue::Deferred));
        }
        let closure = (self.own_candidate(ANY))
            .or_else(|| self.shared_candidates(&Filter::Closures).next())
            .and_then(|candidate| self.take(candidate, ANY));
        closure.or_else(|| self.take_oldest(Queue::Local(LocalQueue::Deferred)))
    }

    /// A short cut through [`next_turn`](Self::next_turn), for when that would give a future
    /// without looking further.
    #[inline(always)]
    pub(super) fn quick_turn(&self) -> Option<Task> {
        let fewer = self.turns.until_check.get().checked_sub(1)?;
        if self.is_alerted() {
            return None;
        }
        let has_closures = || {
            !self.lane().is_empty()
                || self.has_broadcasts()
                || self.registry().queues.has_closures()
        };
        let deferred = || (!has_closures()).then(|| self.queues.deferred.pop_left())?;
        let task = self.queues.pop_future().or_else(deferred)?;
        self.turns.until_check.set(fewer);
        Some(task)
    }

    /// For a future that yields while others wait in the pool's queue: it should go behind them.
    #[cold]
    pub(super) fn yield_to_shared_futures(&self) {
        if age(self.turns.now(), self.registry().stamp_time()) < OVERDUE_AFTER {
            self.defer_shared_futures();
        } else {
            // Polls are long, and deferring would put them behind more such. A check takes them now.
            self.turns.until_check.set(0);
        }
    }

    fn check(&self) -> Option<Found> {
        let turns = &self.turns;
        let elapsed = self.plan_next_check();
        self.look_at_reactor_if_due();
        if !self.has_broadcasts() {
            turns.held_by_broadcasts.take();
        }
        if let found @ Some(_) = self.take_owed_closure(elapsed) {
            return found;
        }
        let outside = || {
            let queues = &self.registry().queues;
            if !queues.has_closures() && !queues.has_futures() && !self.is_alerted() {
                return None;
            }
            let shared = self.shared_candidates(ANY).map(Queue::Other);
            // Without ages, the classic rule: look outside at every check.
            let is_due =
                |&queue: &Queue<'_>| self.policy != Policy::Timestamp || self.is_overdue(queue);
            let found = match self.is_alerted() {
                true => self.take_overdue_peer(|since| {
                    self.policy != Policy::Timestamp || age(since, turns.now()) >= OVERDUE_AFTER
                }),
                false => self.take_oldest(self.pick(shared.filter(is_due))?),
            }?;
            turns.last_overdue.set(Overdue::Outside);
            Some(found)
        };
        let found = match turns.last_overdue.get() {
            Overdue::Outside => self.check_workers().or_else(outside),
            Overdue::Workers => outside().or_else(|| self.check_workers()),
            Overdue::WorkersJustNow => {
                turns.last_overdue.set(Overdue::Workers);
                outside()
            }
        }?;
        // More may be overdue. One ordinary turn comes between, for what this job wakes. If turns
        // are long, work from outside may take that one.
        if turns.stride.get() == 1 && turns.last_overdue.get() == Overdue::Workers {
            turns.last_overdue.set(Overdue::WorkersJustNow);
        } else if self.policy == Policy::Timestamp {
            turns.until_check.set(1);
        }
        Some(found)
    }

    /// `elapsed` is the time since the last check, or since the last search if that is later.
    fn take_owed_closure(&self, elapsed: u64) -> Option<Found> {
        let (turns, counters) = (&self.turns, &self.remote().counters);
        let (polls, closures) = (counters.polls.get(), counters.closures.get());
        let (polls_before, closures_before, then) =
            (turns.last_check).replace((polls, closures, turns.now()));
        let has_only_polled = polls != polls_before && closures == closures_before;
        let owed = turns.owed_to_closures.take();
        let owed = match has_only_polled && elapsed >= OVERDUE_AFTER {
            true => elapsed.min(MAX_OWED),
            // Each turn counts for something, in case the clock has stopped.
            false => owed.saturating_sub(age(then, turns.now()).max(CHECK_PERIOD)),
        };
        if owed == 0 || self.is_alerted() {
            return None;
        }
        let elsewhere = || self.find(&Filter::Closures, Scan::SAMPLE);
        let found = self.lane().pop().map(Found::InLane).or_else(elsewhere)?;
        turns.owed_to_closures.set(owed);
        turns.until_check.set(0);
        Some(found)
    }

    /// Reads the clock, and sets the stride so that checks come about [`CHECK_PERIOD`] apart.
    /// Returns the time since the reading before.
    fn plan_next_check(&self) -> u64 {
        let turns = &self.turns;
        let (before, stride) = (turns.now(), turns.stride.get());
        self.refresh_stamps();
        let elapsed = age(before, turns.now());
        let stride = match elapsed {
            _ if elapsed < CHECK_PERIOD / 2 => (stride * 2).min(MAX_STRIDE),
            _ if elapsed < CHECK_PERIOD => stride,
            _ => (u64::from(stride) * CHECK_PERIOD / elapsed).max(1) as u32,
        };
        turns.stride.set(stride);
        turns.until_check.set(stride - 1);
        (turns.since_wide_check).set(turns.since_wide_check.get().saturating_add(stride));
        elapsed
    }

    /// Takes an overdue job from our own queues, or from those of other workers if it is their time.
    fn check_workers(&self) -> Option<Found> {
        let (turns, futures) = (&self.turns, &self.queues.futures);
        let since_wide = age(turns.last_wide_check.get(), turns.now());
        let is_wide =
            since_wide >= 2 * OVERDUE_AFTER || turns.since_wide_check.get() >= WIDE_CHECK_TURNS;
        if is_wide {
            turns.since_wide_check.set(0);
            turns.last_wide_check.set(turns.now());
        }
        let clock_has_stopped = is_wide && since_wide < CHECK_PERIOD;
        if self.policy != Policy::Timestamp && !clock_has_stopped {
            return None;
        }
        let polls = self.remote().counters.polls.get();
        let has_polled = turns.polls.replace(polls) != polls;
        // Most checks end here.
        let is_overdue = |queue| self.is_overdue(Queue::Local(queue));
        if !is_wide
            && turns.len_after_overdue.get().is_none()
            && !LocalQueue::ALL.into_iter().any(is_overdue)
            && self.own_candidate(ANY).is_none()
        {
            return None;
        }
        let is_mixed = self.is_alerted();
        let victims = (is_wide && !is_mixed).then(|| self.victims().take(Scan::SAMPLE.victims));
        let stealable = victims.into_iter().flatten().flat_map(|victim| {
            // Futures may leave us too few turns to work through the closures that are older.
            let owner = QueueOwner::Victim;
            let forks =
                (victim.queues.fork_sources()).map(move |source| Candidate { source, owner });
            self.candidates_at(victim, ANY)
                .chain(forks.filter(move |_| has_polled))
        });
        let shared = (clock_has_stopped && !is_mixed).then(|| self.shared_candidates(ANY));
        let others = stealable.chain(shared.into_iter().flatten());
        let queues = self
            .own_queues(Check {
                clock_has_stopped,
                has_polled,
            })
            .chain(others.map(Queue::Other));
        let queue =
            self.pick(queues.filter(|&queue| clock_has_stopped || self.is_overdue(queue)))?;
        let found = self.take_oldest(queue)?;
        if let Queue::Local(LocalQueue::Futures) = queue {
            turns.len_after_overdue.set(Some(futures.len()));
        }
        turns.last_overdue.set(Overdue::Workers);
        Some(found)
    }

    /// Our own queues that hold a job which may be taken out of its usual order.
    fn own_queues(&self, check: Check) -> impl Iterator<Item = Queue<'_>> {
        let (
            turns,
            Check {
                clock_has_stopped,
                has_polled,
            },
        ) = (&self.turns, check);
        // Oldest first would unfold a recursive fan-out breadth first, and hold all of it in
        // memory. So once an overdue future fans out, that deque goes newest first for a while.
        let has_grown = |len| self.queues.futures.len() > len + 1;
        if turns.len_after_overdue.take().is_some_and(has_grown) {
            turns.fanned_out.set(Some(turns.now()));
        }
        let is_recent = |when| age(when, turns.now()) < OVERDUE_AFTER && !clock_has_stopped;
        let is_unfolding = turns.fanned_out.get().is_some_and(is_recent);
        // Closures keep the order that rayon documents, among themselves and before broadcasts. Age
        // overrides that only if futures have been getting in their way.
        let may_reorder = move |&queue: &LocalQueue| match queue {
            LocalQueue::Futures => !is_unfolding,
            LocalQueue::Lane => {
                has_polled && self.lane().context().urgency(turns.now()) == Urgency::PLAIN
            }
            _ => true,
        };
        let local = (LocalQueue::ALL.into_iter().filter(may_reorder))
            .filter(|&queue| self.queues.oldest_stamp(queue).is_some());
        let other = self.own_candidate(ANY).filter(|candidate| {
            !self.is_alerted()
                && (has_polled
                    || self.lane().is_empty()
                    || matches!(candidate.source, Source::Lane(..)))
        });
        local.map(Queue::Local).chain(other.map(Queue::Other))
    }

    /// Our own intervals have just been closed, so their ends give the least that a job has waited.
    /// Another worker's may stay open for as long as it is stuck, so there we go by their starts.
    fn is_overdue(&self, queue: Queue<'_>) -> bool {
        let latest = |stamp: Interval| match stamp.is_open() {
            true => stamp.start(),
            false => stamp.end(),
        };
        let since = match queue {
            Queue::Local(queue) => self.queues.oldest_stamp(queue).map(latest),
            Queue::Other(Candidate { source, owner }) => match owner {
                QueueOwner::Victim => source.stamp(ANY).map(Interval::start),
                QueueOwner::ThisWorker | QueueOwner::Pool => source.stamp(ANY).map(latest),
            },
        };
        since.is_some_and(|since| age(since, self.turns.now()) >= OVERDUE_AFTER)
    }

    /// Each with the same chance.
    fn pick<'a>(&self, queues: impl Iterator<Item = Queue<'a>>) -> Option<Queue<'a>> {
        let replaces = |&(seen, _): &(usize, _)| seen == 0 || self.random_below(seen + 1) == 0;
        queues
            .enumerate()
            .filter(replaces)
            .last()
            .map(|(_, queue)| queue)
    }

    #[inline]
    fn take_oldest(&self, queue: Queue<'_>) -> Option<Found> {
        match queue {
            Queue::Local(queue) => Some(Found::Work(
                self.queues.pop_oldest(queue)?,
                Place::SameThread,
            )),
            Queue::Other(candidate) if self.waits_for_broadcast(candidate) => None,
            Queue::Other(candidate) => self.take(candidate, ANY),
        }
    }

    /// Whether an overdue job has to wait until the worker has run its broadcasts.
    pub(super) fn waits_for_broadcast(&self, candidate: Candidate<'_>) -> bool {
        if candidate.owner == QueueOwner::ThisWorker || candidate.source.holds_futures() {
            return false;
        }
        // Pairs with the fence in `Registry::broadcast`, if the job that we saw was queued after that.
        fence(Acquire);
        let held = &self.turns.held_by_broadcasts;
        self.has_broadcasts() && {
            held.set(held.get().after_look());
            held.get().watched() < BROADCASTS_HOLD_FOR
        }
    }

    #[inline]
    fn has_broadcasts(&self) -> bool {
        self.remote().queues.broadcasts.len() > 0
    }
}
