//! Which job a worker takes next in its main loop, and why none starves.
//!
//! Each job taken is one *turn*. An ordinary turn takes the newest future, else the newest closure,
//! else a closure from outside, else the oldest deferred future.
//!
//! Every few turns a *check* comes first. It reads the clock, and takes a closure if those are
//! [owed time](super::owed_time), or else a job that is [overdue](super::overdue).
//!
//! All this holds among jobs of one urgency. While there are others, the worker is alerted, and
//! [`give_way`](super::give_way) has the first word.

use super::Worker;
use super::overdue::OVERDUE_AFTER;
use super::owed_time::{OwedTime, Progress};
use super::run::Found;
use super::steal::Scan;
use crate::job::Place;
use crate::registry::queue::LocalQueue;
use crate::registry::{Filter, Policy, Priority, Task, Work};
use crate::sys::time::age;
use std::cell::Cell;

/// Turns from one check to the next, when they are short. A check costs about as much as half of
/// the shortest poll.
const MAX_STRIDE: u32 = 32;
/// Nanoseconds between checks at which the stride stops growing. It keeps a stamp's error well under
/// [`YOUNG`](super::steal::YOUNG).
pub(super) const CHECK_PERIOD: u64 = 4_000;

const ANY: &Filter = &Filter::Everything;

pub(super) struct Turns {
    /// The last reading of the clock.
    now: Cell<u64>,
    until_check: Cell<u32>,
    stride: Cell<u32>,
    last_overdue: Cell<LastOverdue>,
    owed_to_closures: OwedTime,
}

/// Where the last overdue job came from.
#[derive(Clone, Copy, PartialEq, Eq)]
enum LastOverdue {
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
            last_overdue: Cell::new(LastOverdue::Workers),
            owed_to_closures: OwedTime::default(),
        }
    }

    #[inline]
    pub(super) fn now(&self) -> u64 {
        self.now.get()
    }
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
        if self.is_alerted()
            && let found @ Some(_) = self.alerted_turn()
        {
            return found;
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
            return self.take_own_oldest(LocalQueue::Deferred);
        }
        let closure = (self.own_candidate(ANY))
            .or_else(|| self.shared_candidates(&Filter::Closures).next())
            .and_then(|candidate| self.take(candidate, ANY));
        closure.or_else(|| self.take_own_oldest(LocalQueue::Deferred))
    }

    /// Urgent turns may keep the checks from coming round, so this does part of their work.
    fn alerted_turn(&self) -> Option<Found> {
        let before = self.turns.now();
        self.refresh_stamps();
        let is_owed = self.is_turn_owed(age(before, self.turns.now()));
        let owed = || is_owed.then(|| self.take_owed_closure())?;
        self.find_urgent_turn(is_owed).or_else(owed)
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
        let busy = self.plan_next_check();
        self.note_check(turns.stride.get());
        if self.is_turn_owed(busy)
            && let found @ Some(_) = self.take_owed_closure()
        {
            return found;
        }
        let outside = || Some((self.take_overdue_from_outside()?, LastOverdue::Outside));
        let workers = || Some((self.take_overdue_from_workers()?, LastOverdue::Workers));
        let (found, source) = match turns.last_overdue.get() {
            LastOverdue::Outside => workers().or_else(outside),
            LastOverdue::Workers => outside().or_else(workers),
            LastOverdue::WorkersJustNow => {
                turns.last_overdue.set(LastOverdue::Workers);
                outside()
            }
        }?;
        turns.last_overdue.set(source);
        // More may be overdue. One ordinary turn comes between, for what this job wakes. If turns
        // are long, work from outside may take that one.
        if turns.stride.get() == 1 && source == LastOverdue::Workers {
            turns.last_overdue.set(LastOverdue::WorkersJustNow);
        } else if self.policy == Policy::Timestamp {
            turns.until_check.set(1);
        }
        Some(found)
    }

    /// Brings the account of [owed time](super::owed_time) up to date. Urgent futures go first anyway.
    fn is_turn_owed(&self, busy: u64) -> bool {
        let (turns, counters) = (&self.turns, &self.remote().counters);
        let progress = Progress {
            polls: counters.polls.get(),
            closures: counters.closures.get(),
            now: turns.now(),
        };
        turns.owed_to_closures.update(progress, busy)
            && self.registry().queues.futures(Priority::High).len() == 0
    }

    /// Nothing is owed to closures of low priority.
    fn take_owed_closure(&self) -> Option<Found> {
        let (turns, lane) = (&self.turns, self.lane());
        let filter = &Filter::AtLeast(Priority::Normal);
        let own = (filter.admits_closures_of(&lane.context())).then(|| lane.pop());
        let found = (own.flatten().map(Found::InLane)).or_else(|| self.find(filter, Scan::SAMPLE));
        match found {
            Some(_) => turns.until_check.set(0),
            None => turns.owed_to_closures.clear(),
        }
        found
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
        elapsed
    }
}
