//! Which job overtakes newer ones, because it is *overdue*: has waited past [`OVERDUE_AFTER`].
//!
//! A check of the [main loop](super::fairness) takes the oldest job of one queue in which that is
//! overdue. Work from outside and the workers' own work alternate in this, and within each the queue is
//! picked at random. So an old backlog in one queue does not hold up the others.
//!
//! Now and then a check includes other workers' queues, to reach jobs whose owner is stuck. If the
//! clock has stood still since the last such check, every job counts as overdue. So every queue is
//! served under a broken clock, and under the policies without stamps.
//!
//! No closure from elsewhere overtakes one of the worker's broadcasts, for [`BROADCASTS_HOLD_FOR`].

use super::Worker;
use super::fairness::CHECK_PERIOD;
use super::run::Found;
use super::steal::{Candidate, QueueOwner, Scan};
use crate::job::Place;
use crate::registry::queue::LocalQueue;
use crate::registry::{Filter, Policy, Source, Urgency};
use crate::sys::time::{Stopwatch, age};
use std::cell::Cell;
use std::sync::atomic::{Ordering::Acquire, fence};
use std::time::Duration;
use tscore::Interval;

/// Nanoseconds that a job waits before it overtakes newer ones. At this bound skynet keeps the
/// speed of plain LIFO, with a queue about three times as long.
pub(super) const OVERDUE_AFTER: u64 = 500_000;

/// A check includes other workers after so many turns, or after twice [`OVERDUE_AFTER`].
const WIDE_CHECK_TURNS: u32 = 2048;

/// A broadcast comes after the worker's own closures. Those may never end, nor the broadcasts, so after
/// this long they no longer keep others waiting.
const BROADCASTS_HOLD_FOR: Duration = Duration::from_secs(1);

const ANY: &Filter = &Filter::Everything;

/// What a worker remembers from one look for overdue jobs to the next.
#[derive(Default)]
pub(super) struct Overdue {
    turns_since_wide_check: Cell<u32>,
    last_wide_check: Cell<u64>,
    /// The count of polls at the last look at the workers' queues.
    polls: Cell<u64>,
    futures: FanOut,
    closures: FanOut,
    /// How long closures have waited for our broadcasts, since a check last found none.
    held_by_broadcasts: Cell<Stopwatch>,
}

/// Oldest first would unfold a recursive fan-out breadth first, and hold all of it in memory. So once
/// an overdue job has spawned several more, its queue goes newest first for a while.
#[derive(Default)]
struct FanOut {
    /// The length of the queue just after an overdue job was taken from it.
    len_after_take: Cell<Option<usize>>,
    last_seen: Cell<Option<u64>>,
}

impl FanOut {
    #[inline]
    fn is_under_way(&self, len: impl FnOnce() -> usize, now: u64) -> bool {
        if (self.len_after_take.take()).is_some_and(|before| len() > before + 1) {
            self.last_seen.set(Some(now));
        }
        (self.last_seen.get()).is_some_and(|when| age(when, now) < OVERDUE_AFTER)
    }
}

/// What has happened since the last look at the workers' queues.
#[derive(Clone, Copy)]
struct Since {
    clock_has_stopped: bool,
    has_polled: bool,
    futures_fan_out: bool,
}

/// A queue that a check may take the oldest job from.
#[derive(Clone, Copy)]
enum Queue<'a> {
    Local(LocalQueue),
    Other(Candidate<'a>),
}

/// One of the queues that it is offered, each with the same chance.
#[derive(Default)]
struct RandomPick<'a> {
    offers: usize,
    queue: Option<Queue<'a>>,
}

impl<'a> RandomPick<'a> {
    #[inline(always)]
    fn offer(&mut self, queue: Queue<'a>, worker: &Worker) {
        self.offers += 1;
        if self.offers == 1 || worker.random_below(self.offers) == 0 {
            self.queue = Some(queue);
        }
    }
}

impl Worker {
    /// Every check calls this, with the number of turns until the next.
    pub(super) fn note_check(&self, turns: u32) {
        let since = &self.overdue.turns_since_wide_check;
        since.set(since.get().saturating_add(turns));
        if !self.has_broadcasts() {
            self.overdue.held_by_broadcasts.take();
        }
    }

    /// An overdue job of the pool's shared queues.
    pub(super) fn take_overdue_from_outside(&self) -> Option<Found> {
        let queues = &self.registry().queues;
        // Without ages, the classic rule: look outside at every check.
        let has_no_ages = self.policy != Policy::Timestamp;
        if self.is_alerted() {
            let is_due = |since| has_no_ages || age(since, self.turns.now()) >= OVERDUE_AFTER;
            return self.take_overdue_peer(is_due);
        }
        if !queues.has_closures() && !queues.has_futures() {
            return None;
        }
        let mut pick = RandomPick::default();
        for queue in self.shared_candidates(ANY).map(Queue::Other) {
            if has_no_ages || self.is_overdue(queue) {
                pick.offer(queue, self);
            }
        }
        self.take_oldest(pick.queue?)
    }

    /// An overdue job of our own queues, or of other workers' if it is their time.
    pub(super) fn take_overdue_from_workers(&self) -> Option<Found> {
        let (state, now) = (&self.overdue, self.turns.now());
        let since_wide = age(state.last_wide_check.get(), now);
        let is_wide = since_wide >= 2 * OVERDUE_AFTER
            || state.turns_since_wide_check.get() >= WIDE_CHECK_TURNS;
        if is_wide {
            state.turns_since_wide_check.set(0);
            state.last_wide_check.set(now);
        }
        let clock_has_stopped = is_wide && since_wide < CHECK_PERIOD;
        if self.policy != Policy::Timestamp && !clock_has_stopped {
            return None;
        }
        let polls = self.remote().counters.polls.get();
        let (futures, lane) = (&self.queues.futures, self.lane());
        let closures_fan_out =
            state.closures.is_under_way(|| lane.len(), now) && !clock_has_stopped;
        let since = Since {
            clock_has_stopped,
            has_polled: state.polls.replace(polls) != polls,
            futures_fan_out: state.futures.is_under_way(|| futures.len(), now)
                && !clock_has_stopped,
        };
        let queue = self.pick_overdue(since, is_wide)?;
        let found = match queue {
            // Futures come first in ordinary turns, so closures still need this one.
            Queue::Local(LocalQueue::Lane) if closures_fan_out => {
                return lane.pop().map(Found::InLane);
            }
            queue => self.take_oldest(queue)?,
        };
        match queue {
            Queue::Local(LocalQueue::Futures) => {
                state.futures.len_after_take.set(Some(futures.len()))
            }
            Queue::Local(LocalQueue::Lane) => state.closures.len_after_take.set(Some(lane.len())),
            _ => {}
        }
        Some(found)
    }

    /// A backlog brings every second turn here. A chain of iterators would spend most of that on copying itself.
    #[inline]
    fn pick_overdue(&self, since: Since, is_wide: bool) -> Option<Queue<'_>> {
        let is_due = |queue| since.clock_has_stopped || self.is_overdue(queue);
        let mut pick = RandomPick::default();
        for &local in &LocalQueue::ALL {
            let has_job = self.queues.oldest_stamp(local).is_some();
            if has_job && self.may_reorder(local, since) && is_due(Queue::Local(local)) {
                pick.offer(Queue::Local(local), self);
            }
        }
        if self.is_alerted() {
            return pick.queue;
        }
        if let Some(candidate) = self.own_candidate(ANY)
            && (since.has_polled
                || self.lane().is_empty()
                || matches!(candidate.source, Source::Lane(..)))
            && is_due(Queue::Other(candidate))
        {
            pick.offer(Queue::Other(candidate), self);
        }
        if is_wide {
            (self.others_queues(since).filter(|&queue| is_due(queue)))
                .for_each(|queue| pick.offer(queue, self));
        }
        pick.queue
    }

    /// Closures keep the order that rayon documents, among themselves and before broadcasts. Age
    /// overrides that only if futures have been getting in their way.
    #[inline]
    fn may_reorder(&self, queue: LocalQueue, since: Since) -> bool {
        let urgency = || self.lane().context().urgency(self.turns.now());
        match queue {
            LocalQueue::Futures => !since.futures_fan_out,
            LocalQueue::Deferred => true,
            LocalQueue::Lane => since.has_polled && urgency() == Urgency::PLAIN,
        }
    }

    /// The queues that only a wide check looks at.
    fn others_queues(&self, since: Since) -> impl Iterator<Item = Queue<'_>> {
        let victims = self.victims().take(Scan::SAMPLE.victims);
        let stealable = victims.flat_map(move |victim| {
            // Futures may leave us too few turns to work through the closures that are older.
            let owner = QueueOwner::Victim;
            let forks = (victim.queues.fork_sources()).filter(move |_| since.has_polled);
            (self.candidates_at(victim, ANY))
                .chain(forks.map(move |source| Candidate { source, owner }))
        });
        let shared = since.clock_has_stopped.then(|| self.shared_candidates(ANY));
        (stealable.chain(shared.into_iter().flatten())).map(Queue::Other)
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

    #[inline(always)]
    fn take_oldest(&self, queue: Queue<'_>) -> Option<Found> {
        match queue {
            Queue::Local(queue) => self.take_own_oldest(queue),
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
        let held = &self.overdue.held_by_broadcasts;
        self.has_broadcasts() && {
            held.set(held.get().after_look());
            held.get().watched() < BROADCASTS_HOLD_FOR
        }
    }

    #[inline(always)]
    pub(super) fn take_own_oldest(&self, queue: LocalQueue) -> Option<Found> {
        Some(Found::Work(
            self.queues.pop_oldest(queue)?,
            Place::SameThread,
        ))
    }

    #[inline]
    pub(super) fn has_broadcasts(&self) -> bool {
        self.remote().queues.broadcasts.len() > 0
    }
}
