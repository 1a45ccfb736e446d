//! How a worker drives the reactor, in a pool that has one.
//!
//! It does so as if it were polling a future: tokio's tasks run on it, and the futures that events
//! wake go into its own deque. So an event reaches its future with no change of thread.

use super::Worker;
use super::search::Caller;
use super::steal::Scan;
use crate::job::Latch;
use crate::registry::queue::LateJoins;
use crate::registry::sleep::SleepKind;
use crate::registry::{Context, Filter};
use crate::sys::reactor::Driver;
use crate::sys::time::age;
use std::cell::Cell;
use std::time::Duration;

/// A busy worker looks at the reactor after so many nanoseconds, or so many checks of its clock. A
/// look is a system call, of about a microsecond.
const PERIOD: u64 = 200_000;
const MAX_CHECKS: u32 = 64;

/// The sleep in the reactor while a join list is unconfirmed.
const LOOK_AGAIN: Duration = Duration::from_millis(8);

/// Fewer jobs than this cannot have made a queue worth shrinking.
const BURST: u64 = 256;

#[derive(Default)]
pub(super) struct Visits {
    last: Cell<u64>,
    checks_since: Cell<u32>,
    is_driving: Cell<bool>,
    /// Whether it is driving until it is unparked, and has not unparked itself yet.
    is_parked: Cell<bool>,
    /// Whether our last sleep in the reactor ended with an event. The next job then probably comes
    /// from there too, and spinning would only delay it.
    expects_event: Cell<bool>,
    jobs_at_shrink: Cell<u64>,
}

impl Worker {
    #[inline]
    pub(super) fn is_driving_reactor(&self) -> bool {
        self.registry().reactor().is_some() && self.reactor.is_driving.get()
    }

    /// Ends a sleep in the reactor, for a job that the worker has queued for itself in there.
    pub(super) fn leave_reactor(&self) {
        if self.reactor.is_parked.take() {
            self.registry().sleep.parker(self.index).unpark();
        }
    }

    pub(super) fn should_hurry_to_reactor(&self) -> bool {
        let (visits, jobs) = (&self.reactor, self.remote().counters.jobs());
        let hurries = self.registry().is_reactor_unattended() && visits.expects_event.take();
        // An ordinary search would give back the memory of a burst.
        if hurries && jobs - visits.jobs_at_shrink.get() >= BURST {
            visits.jobs_at_shrink.set(jobs);
            self.shrink_queues();
        }
        hurries
    }

    /// For each check of the main loop.
    #[inline]
    pub(super) fn look_at_reactor_if_due(&self) {
        let (Some(reactor), visits) = (self.registry().reactor(), &self.reactor) else {
            return;
        };
        visits.checks_since.set(visits.checks_since.get() + 1);
        if age(visits.last.get(), self.turns.now()) >= PERIOD
            || visits.checks_since.get() >= MAX_CHECKS
        {
            visits.last.set(self.turns.now());
            visits.checks_since.set(0);
            if let Some(taken) = reactor.try_take(Driver::Worker) {
                self.drive(|| taken.poll());
                drop(taken);
                self.registry().watch_reactor();
            }
        }
    }

    /// For a searcher that takes everything, in place of an ordinary sleep. Returns `false`, and does
    /// nothing, if it cannot have the reactor. Otherwise it is no longer a searcher.
    pub(super) fn sleep_in_reactor(&self, latch: &dyn Latch, caller: Caller) -> bool {
        let (registry, filter) = (self.registry(), &Filter::Everything);
        let Some(taken) = registry.reactor().and_then(|r| r.try_take(Driver::Worker)) else {
            return false;
        };
        let parker = registry.sleep.parker(self.index);
        self.enter_victim_set();
        latch.register(parker);
        (registry.sleep).transition_to_sleeping(self.index, filter, SleepKind::InReactor);
        let (seen, late_joins) = (
            self.scan(filter, Scan::ALL),
            self.look_for_late_joins(filter),
        );
        let has_job =
            seen.best.is_some() || seen.skipped_young_future || late_joins == LateJoins::Some;
        if !has_job && !latch.is_set() {
            let look_again = (late_joins == LateJoins::Unconfirmed).then_some(LOOK_AGAIN);
            let timeout = [look_again, latch.time_left()].into_iter().flatten().min();
            self.reactor.is_parked.set(true);
            let park = || self.drive(|| taken.park(parker, timeout));
            self.while_parked(caller, park);
        }
        self.reactor.is_parked.set(false);
        let was_woken = registry.sleep.transition_from_reactor();
        drop(taken);
        registry.watch_reactor();
        self.remote().counters.wakeups.add(was_woken.into());
        self.refresh_stamps();
        self.reactor.last.set(self.turns.now());
        self.reactor.checks_since.set(0);
        self.reactor
            .expects_event
            .set(!self.queues.futures.is_empty());
        // Producers may have relied on us while we were a searcher.
        if has_job {
            registry.notify_remaining(filter);
        }
        true
    }

    /// For a worker whose pool has finished. One of tokio's tasks may still be running on another
    /// thread, and need us for its forks.
    pub(crate) fn shut_reactor_down(&self) {
        let registry = self.registry();
        while let Some(reactor) = registry.reactor() {
            if let Some(_taken) = reactor.try_take(Driver::Worker) {
                return reactor.shut_down();
            }
            self.run_remaining();
            registry
                .sleep
                .parker(self.index)
                .park(Some(Duration::from_millis(1)));
        }
    }

    /// Whether the running code is one of tokio's tasks, outside `isolate`. Any job that ran on top of
    /// it would keep the reactor from everyone, itself included.
    #[inline]
    pub(crate) fn is_in_tokio_task(&self) -> bool {
        self.is_driving_reactor() && self.lane().context().region().is_none()
    }

    fn drive(&self, body: impl FnOnce()) {
        self.set_polling();
        self.set_in_poll(false);
        // So that a join in a task meets `fork_point`.
        self.shut_gate();
        if !self.lane().is_empty() && self.lane().context().region().is_some() {
            // A task may block on the lock of an isolated caller, whose guest looks only in the inbox.
            self.move_to_inbox(self.queues.lanes.drain(), &self.lane().context());
        }
        self.reactor.is_driving.set(true);
        self.in_context_of(&Context::PLAIN, body);
        self.reactor.is_driving.set(false);
    }
}
