//! What a worker does when it has no job: it scans for a while, and then sleeps.
//! [`crate::registry::sleep`] explains the protocol.

use super::steal::{BATCH, Candidate, Scan, YoungFutures};
use super::{Found, Local};
use crate::job::{Job, Latch, Place};
use crate::policy::times::{MOMENT, TICK, YOUNG, duration};
use crate::registry::handoff::Handed;
use crate::registry::queue::LateJoins;
use crate::registry::sleep::{SleepKind, WokenBy};
use crate::registry::{Context, Filter, Source, Task, Work};
use crate::sys::backoff::{Backoff, MAX_ROUNDS, SPIN_ROUNDS, spin_until};
use crate::sys::park::Parked;
use crate::sys::trace::Event;
use std::cell::Cell;
use std::time::Duration;

/// The length of a timed sleep, and so how long a lone future can be stuck behind a long poll.
const TIMED_SLEEP: Duration = duration(TICK);

/// What a worker remembers from one search to the next.
pub(super) struct Idle {
    backoff: Backoff,
    /// Whether our last futures were a small batch from outside. Another thread is then spawning in a loop, and
    /// each look at the shared queue would take a cache line from that thread. So we let a few microseconds' worth
    /// of futures gather first.
    expects_more: Cell<bool>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Caller {
    /// The worker has nothing on its stack that could make more work.
    MainLoop,
    Wait,
}

/// One search, from its first scan to a job or a set latch.
struct Search<'a> {
    local: &'a Local,
    idle: &'a Idle,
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

impl Idle {
    pub(super) fn new() -> Self {
        Self {
            backoff: Backoff::new(),
            expects_more: Cell::new(false),
        }
    }

    /// Returns a job, or `None` once `latch` is set. The caller has found none in the worker's own queues.
    pub(super) fn search(
        &self,
        local: &Local,
        latch: &dyn Latch,
        filter: &Filter,
        caller: Caller,
    ) -> Option<Found> {
        // A bias counts as a job, which would keep others awake and the pool from finishing.
        local.end_biases();
        let expects_more = self.expects_more.take();
        let at_once = || {
            self.take(
                local,
                local.scanner().scan(filter, Scan::SAMPLE).best?,
                filter,
            )
        };
        let found = (!expects_more).then(at_once).flatten().or_else(|| {
            if filter.admits_futures() {
                local.set_polling();
            }
            local.registry().sleep.start_searching(filter);
            if expects_more {
                (0..SPIN_ROUNDS).for_each(|_| spin_until(|| latch.is_set()));
            }
            let search = Search {
                local,
                idle: self,
                latch,
                filter,
                caller,
                round: 0,
                next_scan: Scan::SAMPLE,
                next_sleep: SleepKind::Untimed,
                look_again_in: TIMED_SLEEP,
            };
            search.run()
        });
        local.remote().counters.collect_thread_counts();
        found
    }

    fn take(&self, local: &Local, candidate: Candidate<'_>, filter: &Filter) -> Option<Found> {
        let found = local.scanner().take_batch(candidate, filter)?;
        if matches!(candidate.source, Source::SharedFutures(_)) {
            (self.expects_more).set((1..BATCH / 2).contains(&local.queues.deferred.len()));
        }
        Some(found)
    }
}

impl Search<'_> {
    fn run(mut self) -> Option<Found> {
        let found = loop {
            let found = self.spin();
            if found.is_some() || self.latch.is_set() {
                break found;
            }
            self.show_idle();
            self.local.queues.shrink();
            self.local.registry().queues.shrink();
            self.sleep();
        };
        if (1..MAX_ROUNDS).contains(&self.round) {
            self.idle.backoff.succeeded(self.round);
        }
        self.local.enter_victim_set();
        self.local.registry().sleep.stop_searching(self.filter);
        self.local.registry().notify_remaining(self.filter);
        found
    }

    /// Scans again and again. Returns `None` when the latch is set or it is time to sleep.
    fn spin(&mut self) -> Option<Found> {
        let (registry, latch, filter) = (self.local.registry(), self.latch, self.filter);
        let slot = registry.slot_of(self.local.index);
        let uses_slot = registry.settings.elimination && filter.admits_futures();
        let mut must_close_slot = false;
        loop {
            let seen = self.local.scanner().scan(filter, self.next_scan);
            let mut rounds = self.idle.backoff.rounds();
            if seen.skipped_young_future {
                // After the longest spin that future is no longer young, and we may take it.
                (rounds, self.next_sleep) = (MAX_ROUNDS, SleepKind::Timed);
            }
            let is_over = self.round >= rounds || latch.is_set();
            if seen.best.is_none() && !is_over {
                must_close_slot = uses_slot;
                if uses_slot {
                    slot.keep_open();
                }
                self.show_idle();
                self.idle
                    .backoff
                    .pause_until(self.round, || uses_slot && slot.is_filled());
            }
            if must_close_slot && (slot.is_filled() || is_over || seen.best.is_some()) {
                must_close_slot = false;
                if let Some(handed) = slot.close() {
                    return Some(self.receive(handed));
                }
            }
            match seen.best {
                Some(_) if latch.is_set() => return None,
                Some(candidate) => match self.idle.take(self.local, candidate, filter) {
                    Some(found) => return Some(found),
                    None => self.idle.backoff.pause_until(self.round, || false),
                },
                None if is_over => return None,
                None => self.next_scan = Scan::SAMPLE,
            }
            self.round = self.round.saturating_add(1);
            if self.round == SPIN_ROUNDS {
                self.local.leave_victim_set();
            }
        }
    }

    /// It reads the clock, so it comes where the worker is about to pause anyway.
    fn show_idle(&self) {
        if self.caller == Caller::MainLoop {
            self.local.activity().stay_idle();
        }
    }

    fn receive(&self, handed: Handed<Job, Task>) -> Found {
        self.local.remote().counters.eliminations.add(1);
        self.local
            .registry()
            .trace
            .mark(self.local.index, Event::Elimination);
        self.local.refresh_stamps();
        let work = match handed {
            Handed::Closure(job) => Work::Closure(job, Context::PLAIN),
            Handed::Future(task) => Work::Future(task),
        };
        Found::Work(work, Place::OtherThread)
    }

    /// The sleep protocol's second move. It parks only if the scan after the fence sees no job.
    fn sleep(&mut self) {
        let (registry, latch, filter) = (self.local.registry(), self.latch, self.filter);
        self.local.leave_victim_set();
        latch.register(registry.sleep.parker(self.local.index));

        let offered = self.next_sleep;
        let kind = (registry.sleep).transition_to_sleeping(self.local.index, filter, offered);
        let seen = self.local.scanner().scan(filter, Scan::ALL);
        let late_joins = self.look_for_late_joins(filter);
        // Unless a sleep ends in a wake-up, one more full scan decides whether to sleep again.
        (self.round, self.next_scan) = (MAX_ROUNDS, Scan::ALL);
        self.next_sleep = match seen.skipped_young_future {
            true => SleepKind::Timed,
            false => SleepKind::Untimed,
        };
        let has_job = seen.best.is_some() || late_joins == LateJoins::Some;
        let leaves_future_unwatched = seen.skipped_young_future && offered == SleepKind::Untimed;
        if !has_job && !leaves_future_unwatched && !latch.is_set() {
            let timeouts = [
                (kind == SleepKind::Timed).then_some(TIMED_SLEEP),
                (late_joins == LateJoins::Unconfirmed).then_some(self.look_again_in),
                latch.time_left(),
            ];
            self.park(kind, timeouts.into_iter().flatten().min());
        }
        if registry
            .sleep
            .transition_from_sleeping(self.local.index, filter)
            == WokenBy::Producer
        {
            self.local.remote().counters.wakeups.add(1);
            self.round = 0;
        }
    }

    fn look_for_late_joins(&self, filter: &Filter) -> LateJoins {
        let mut seen = LateJoins::None;
        for victim in self.local.registry().victims() {
            seen = seen.max(victim.queues.look_again(filter));
            if seen == LateJoins::Some {
                break;
            }
        }
        seen
    }

    fn park(&mut self, kind: SleepKind, timeout: Option<Duration>) {
        let registry = self.local.registry();
        let (polls, began) = (registry.poll_count(), registry.stamp_time());
        let park = || registry.sleep.parker(self.local.index).park(timeout);
        let parked = self.while_parked(park);
        let slept = registry.stamp_time().saturating_sub(began);
        if parked == Parked::UntilUnparked {
            match slept {
                ..MOMENT => self.idle.backoff.slept_briefly(),
                _ => self.idle.backoff.slept_long(),
            }
            (self.round, self.next_sleep) = (0, SleepKind::Untimed);
            self.look_again_in = TIMED_SLEEP;
        } else if kind == SleepKind::Timed {
            self.next_sleep = match registry.poll_count() == polls {
                true => SleepKind::Untimed,
                false => SleepKind::Timed,
            };
            if slept < YOUNG {
                self.next_scan.young_futures = YoungFutures::Take;
            }
        } else {
            self.look_again_in = self.look_again_in.saturating_mul(8);
        }
    }

    fn while_parked<R>(&self, park: impl FnOnce() -> R) -> R {
        let (registry, counters) = (self.local.registry(), &self.local.remote().counters);
        if self.caller == Caller::MainLoop {
            registry.urgencies.forget_passed_over();
            registry.remove_active();
        }
        counters.collect_thread_counts();
        counters.parks.add(1);
        let result = registry.trace.span(self.local.index, Event::Park, park);
        if self.caller == Caller::MainLoop {
            registry.termination.add_active();
        }
        result
    }
}
