//! What a worker does when it has no job: it scans for a while, and then sleeps.
//! [`crate::registry::sleep`] explains the protocol.

use super::Worker;
use super::run::Found;
use super::steal::{Scan, YoungFutures};
use crate::job::{Job, Latch, Place};
use crate::policy::times::{MOMENT, TICK, YOUNG, duration};
use crate::registry::handoff::Handed;
use crate::registry::queue::LateJoins;
use crate::registry::sleep::SleepKind;
use crate::registry::{Context, Filter, Task, Work};
use crate::sys::backoff::{Backoff, MAX_ROUNDS, SPIN_ROUNDS, pause_until};
use crate::sys::trace::Event;
use std::cell::Cell;
use std::time::Duration;

/// The length of a timed sleep, and so how long a lone future can be stuck behind a long poll.
const TIMED_SLEEP: Duration = duration(TICK);

/// What a worker remembers from one search to the next.
pub(super) struct IdleState {
    backoff: Backoff,
    is_in_victim_set: Cell<bool>,
    /// Whether our last futures were a small batch from outside. Another thread is then spawning
    /// in a loop, and each look at the queue would take a cache line from it. So we let a few
    /// microseconds' worth gather first.
    pub(super) expects_more: Cell<bool>,
}

impl IdleState {
    pub(super) fn new() -> Self {
        Self {
            backoff: Backoff::new(),
            is_in_victim_set: Cell::new(true),
            expects_more: Cell::new(false),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Caller {
    /// The worker has nothing on its stack that could make more work.
    MainLoop,
    Wait,
}

/// One search, from its first scan to a job or a set latch.
struct Search<'a> {
    latch: &'a dyn Latch,
    filter: &'a Filter,
    caller: Caller,
    /// Scans since the start or the last wake-up.
    round: u32,
    next_scan: Scan,
    /// Timed while futures are being passed around, since one may get stuck.
    next_sleep: SleepKind,
    /// How long to sleep while some join list is unconfirmed.
    look_again_in: Duration,
}

impl Worker {
    /// Returns a job, or `None` once `latch` is set. The caller has
    /// found none in the worker's own queues.
    pub(super) fn search(
        &self,
        latch: &dyn Latch,
        filter: &Filter,
        caller: Caller,
    ) -> Option<Found> {
        // A bias counts as a job, which would keep others awake and the pool from finishing.
        self.end_biases();
        let expects_more = self.idle.expects_more.take();
        let found = (!expects_more).then(|| self.find(filter, Scan::SAMPLE));
        let found = found.flatten().or_else(|| {
            if filter.admits_futures() {
                self.set_polling();
            }
            self.registry().sleep.start_searching(filter);
            if expects_more {
                (0..SPIN_ROUNDS).any(|round| pause_until(round, || latch.is_set()));
            }
            self.search_until_done(Search {
                latch,
                filter,
                caller,
                round: 0,
                next_scan: Scan::SAMPLE,
                next_sleep: SleepKind::Untimed,
                look_again_in: TIMED_SLEEP,
            })
        });
        self.remote().counters.collect_thread_counts();
        found
    }

    fn search_until_done(&self, mut search: Search<'_>) -> Option<Found> {
        let found = loop {
            let found = self.spin(&mut search);
            if found.is_some() || search.latch.is_set() {
                break found;
            }
            self.shrink_queues();
            self.sleep(&mut search);
        };
        if (1..MAX_ROUNDS).contains(&search.round) {
            self.idle.backoff.succeeded();
        }
        self.enter_victim_set();
        self.registry().sleep.stop_searching(search.filter);
        self.registry().notify_remaining(search.filter);
        found
    }

    /// Scans again and again. Returns `None` when the latch is set or it is time to sleep.
    fn spin(&self, search: &mut Search<'_>) -> Option<Found> {
        let (registry, latch, filter) = (self.registry(), search.latch, search.filter);
        let slot = registry.slot_of(self.index);
        let uses_slot = registry.settings.elimination && filter.admits_futures();
        let mut must_close_slot = false;
        loop {
            let seen = self.scan(filter, search.next_scan);
            let mut rounds = self.idle.backoff.rounds();
            if seen.skipped_young_future {
                // Spinning for the full time outlasts its youth, after which we may take it.
                (rounds, search.next_sleep) = (MAX_ROUNDS, SleepKind::Timed);
            }
            let is_over = search.round >= rounds || latch.is_set();
            let mut is_filled = false;
            if seen.best.is_none() && !is_over {
                must_close_slot = uses_slot;
                is_filled = pause_until(search.round, || uses_slot && slot.keep_open());
            }
            if must_close_slot && (is_filled || is_over || seen.best.is_some()) {
                must_close_slot = false;
                if let Some(handed) = slot.close() {
                    return Some(self.receive(handed));
                }
            }
            match seen.best {
                Some(_) if latch.is_set() => return None,
                Some(candidate) => match self.take_batch(candidate, filter) {
                    Some(found) => return Some(found),
                    None => _ = pause_until(search.round, || false),
                },
                None if is_over => return None,
                None => search.next_scan = Scan::SAMPLE,
            }
            search.round = search.round.saturating_add(1);
            if search.round == SPIN_ROUNDS {
                self.leave_victim_set();
            }
        }
    }

    fn receive(&self, handed: Handed<Job, Task>) -> Found {
        self.remote().counters.eliminations.add(1);
        self.registry().trace.mark(self.index, Event::Elimination);
        self.refresh_stamps();
        let work = match handed {
            Handed::Closure(job) => Work::Closure(job, Context::PLAIN),
            Handed::Future(task) => Work::Future(task),
        };
        Found::Work(work, Place::OtherThread)
    }

    /// The sleep protocol's second move. It parks only if the scan after the fence sees no job.
    fn sleep(&self, search: &mut Search<'_>) {
        let (registry, latch, filter) = (self.registry(), search.latch, search.filter);
        self.leave_victim_set();
        latch.register(registry.sleep.parker(self.index));

        let offered = search.next_sleep;
        let kind = (registry.sleep).transition_to_sleeping(self.index, filter, offered);
        let seen = self.scan(filter, Scan::ALL);
        let late_joins = self.look_for_late_joins(filter);
        // Unless a sleep ends in a wake-up, one more full scan decides whether to sleep again.
        (search.round, search.next_scan) = (MAX_ROUNDS, Scan::ALL);
        search.next_sleep = match seen.skipped_young_future {
            true => SleepKind::Timed,
            false => SleepKind::Untimed,
        };
        let has_job = seen.best.is_some() || late_joins == LateJoins::Some;
        let leaves_future_unwatched = seen.skipped_young_future && offered == SleepKind::Untimed;
        if !has_job && !leaves_future_unwatched && !latch.is_set() {
            let timeouts = [
                (kind == SleepKind::Timed).then_some(TIMED_SLEEP),
                (late_joins == LateJoins::Unconfirmed).then_some(search.look_again_in),
                latch.time_left(),
            ];
            self.park(search, kind, timeouts.into_iter().flatten().min());
        }
        if registry.sleep.transition_from_sleeping(self.index, filter) {
            self.remote().counters.wakeups.add(1);
            search.round = 0;
        }
    }

    fn look_for_late_joins(&self, filter: &Filter) -> LateJoins {
        let mut seen = LateJoins::None;
        for victim in self.registry().victims() {
            seen = seen.max(victim.queues.look_again(filter));
            if seen == LateJoins::Some {
                break;
            }
        }
        seen
    }

    fn park(&self, search: &mut Search<'_>, kind: SleepKind, timeout: Option<Duration>) {
        let registry = self.registry();
        let (polls, began) = (registry.poll_count(), registry.stamp_time());
        let park = || registry.sleep.parker(self.index).park(timeout);
        let was_unparked = self.while_parked(search.caller, park);
        let slept = registry.stamp_time().saturating_sub(began);
        if was_unparked {
            match slept {
                ..MOMENT => self.idle.backoff.slept_briefly(),
                _ => self.idle.backoff.slept_long(),
            }
            (search.round, search.next_sleep) = (0, SleepKind::Untimed);
            search.look_again_in = TIMED_SLEEP;
        } else if kind == SleepKind::Timed {
            search.next_sleep = match registry.poll_count() == polls {
                true => SleepKind::Untimed,
                false => SleepKind::Timed,
            };
            if slept < YOUNG {
                search.next_scan.young_futures = YoungFutures::Take;
            }
        } else {
            search.look_again_in = search.look_again_in.saturating_mul(8);
        }
    }

    fn while_parked<R>(&self, caller: Caller, park: impl FnOnce() -> R) -> R {
        let (registry, counters) = (self.registry(), &self.remote().counters);
        if caller == Caller::MainLoop {
            registry.urgencies.forget_passed_over();
            registry.remove_active();
        }
        counters.collect_thread_counts();
        counters.parks.add(1);
        let result = registry.trace.span(self.index, Event::Park, park);
        if caller == Caller::MainLoop {
            registry.termination.add_active();
        }
        result
    }

    fn shrink_queues(&self) {
        self.queues.shrink();
        self.registry().queues.shrink();
    }

    /// Lets scans skip us, if there is nothing to steal.
    fn leave_victim_set(&self) {
        let is_empty = || (self.remote().queues.sources(&Filter::Everything).next()).is_none();
        if self.idle.is_in_victim_set.get() && is_empty() {
            self.idle.is_in_victim_set.set(false);
            self.registry().victim_set.remove(self.index);
        }
    }

    /// Must come between `leave_victim_set` and the next push.
    pub(super) fn enter_victim_set(&self) {
        if !self.idle.is_in_victim_set.replace(true) {
            self.registry().victim_set.insert(self.index);
        }
    }
}
