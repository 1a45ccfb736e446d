//! The loops in which a worker runs jobs until a latch is set.
//!
//! Outside `isolate`, a waiter refuses no closure: its own newest comes first, then its broadcasts,
//! then what its thief has forked, then any. It only holds back from less urgent work for a while.
//! It polls futures only in its main loop, or in a `block_on` when no standby thread can be had.

use super::related::Steals;
use super::run::Found;
use super::search::Caller;
use super::steal::Scan;
use super::{Worker, YieldTo, wait_for};
use crate::job::{Frame, Latch, Place, Timeout};
use crate::registry::{Context, Filter, Registry, Work};
use crate::sys::reactor::without_budget;
use crate::sys::stack;
use crate::sys::trace::Event;
use crate::sys::unwind::abort_on_unwind;
use std::ptr::NonNull;
use std::time::Duration;

/// The latch of a caller that wants one job run, and no more.
pub(super) struct AlreadySet;

impl Latch for AlreadySet {
    fn is_set(&self) -> bool {
        true
    }
}

/// Also set when standby threads turn out to be unavailable, which unparks every worker.
struct OrNoStandby<'a>(&'a dyn Latch, &'a Registry);

impl Latch for OrNoStandby<'_> {
    fn is_set(&self) -> bool {
        self.0.is_set() || self.1.standby.are_unavailable()
    }

    fn inner(&self) -> Option<&dyn Latch> {
        Some(self.0)
    }
}

impl Worker {
    /// Runs every kind of job until the pool has finished.
    pub(crate) fn main_loop(&self) {
        let finished = &*self.registry().termination;
        let search = || {
            self.reuse_lane_for(&Context::PLAIN);
            self.search(finished, &Filter::Everything, Caller::MainLoop)
        };
        abort_on_unwind(|| {
            while !finished.is_set() {
                let found = self.poll_while_quick().or_else(|| self.next_turn());
                if let Some(found) = found.or_else(search) {
                    self.run_in_main_loop(found, finished);
                }
            }
        });
    }

    /// The main loop's innermost part. Returns a future that it has taken and cannot simply poll.
    #[inline(never)]
    fn poll_while_quick(&self) -> Option<Found> {
        loop {
            let task = self.quick_turn()?;
            if !task.context().is_plain() || !self.lane().is_plain() {
                return Some(Found::Work(Work::Future(task), Place::SameThread));
            }
            self.poll_here(task);
        }
    }

    /// The end of a join whose frame was not simply unlinked. Returns whether the second closure is
    /// the caller's to run. If not, it has run.
    ///
    /// # Safety
    ///
    /// `ListHead::confirm_unlink` has just returned `false` for `frame`.
    #[inline]
    pub(crate) unsafe fn finish_join(&self, frame: NonNull<Frame>) -> bool {
        if self.is_adopted() {
            // This thread could exit at any time outside a join, and its list head with it.
            self.shut_gate();
        } else {
            self.publish_joins();
        }
        self.give_way_if_alerted();
        // A cancelled closure goes the way of any queued job, which decides whether to drop it.
        let lane = self.lane();
        let is_cancelled = !lane.is_plain() && lane.context().is_cancelled();
        let taken_back = !is_cancelled && lane.forks.pop_exact(frame.as_ptr().cast()).is_some();
        if !taken_back {
            // SAFETY: the frame has been published by us, or stolen under a lock that we took since.
            self.wait_for_join(unsafe { Frame::latch(frame) });
        }
        taken_back
    }

    #[cold]
    fn wait_for_join(&self, latch: &dyn Latch) {
        // The job may only lie under those that the first closure gave to a scope.
        stack::with_room(|| {
            while !latch.is_set()
                && let Some(job) = self.lane().pop_if_fork()
            {
                self.run_job(job, Place::SameThread);
            }
            self.cache.count.flush();
        });
        wait_for(latch);
    }

    /// The wait of a scope, which mostly finds all its jobs at the top of the lane.
    #[inline]
    pub(crate) fn wait_for_scope(&self, latch: &impl Latch) {
        if !latch.is_set() {
            self.publish_joins();
            stack::with_room(|| self.run_forks(latch));
            if !latch.is_set() {
                wait_for(latch);
            }
        }
    }

    /// Runs closures until `latch` is set.
    pub(super) fn wait(&self, latch: &dyn Latch) {
        self.while_waiting(Event::Wait, &mut || {
            for (filter, nanos) in self
                .hold_back_filters()
                .filter(|_| !latch.may_await_other_work())
            {
                self.run_closures(&Timeout::new(latch, Duration::from_nanos(nanos)), &filter);
            }
            let filter = Filter::for_waiter(&self.lane().context());
            self.run_closures(latch, &filter);
        });
    }

    fn run_closures(&self, latch: &dyn Latch, filter: &Filter) {
        let mut steals = Steals::default();
        while !latch.is_set() {
            if self.give_way_while_waiting() {
                continue;
            }
            let own = match self.has_no_lane_to_spare() {
                // Taken oldest first, the joins that have their closures in the inbox would all nest.
                true => self.take_newest(filter, self.context().priority()),
                false => self.lane().pop().map(Found::InLane),
            };
            let found = (own.or_else(|| self.take_for_waiter(latch, filter, &mut steals)))
                .or_else(|| self.search(latch, filter, Caller::Wait));
            if let Some(found) = found {
                self.run_while_waiting(found, latch);
            }
        }
    }

    /// The wait of `block_on` between two polls. It may return before `woken` is set.
    pub(crate) fn wait_for_wake(&self, woken: &dyn Latch) {
        let registry = self.registry();
        let is_isolated = self.lane().context().region().is_some();
        if !is_isolated && registry.standby.are_unavailable() {
            return self.while_waiting(Event::Wait, &mut || self.run_everything(woken));
        }
        let was_polling = !self.remote().is_in_closure();
        self.set_in_closure();
        let was_blocked = self.give_way.is_blocked.replace(true);
        if woken.is_set() {
            // A future that keeps waking itself must not keep out the closures that it waits for.
            self.run_one(YieldTo::Pool);
        } else if is_isolated {
            self.wait(woken);
        } else {
            self.wait(&OrNoStandby(woken, registry));
        }
        self.give_way.is_blocked.set(was_blocked);
        if was_polling {
            self.set_polling();
        }
    }

    /// Does what the main loop does, for at least one turn and until `latch` is set.
    fn run_everything(&self, latch: &dyn Latch) {
        let filter = &Filter::Everything;
        let mut found = self.next_turn().or_else(|| self.find(filter, Scan::SAMPLE));
        loop {
            if let Some(found) = found {
                self.run(found, latch);
            }
            if latch.is_set() {
                return;
            }
            found = (self.next_turn()).or_else(|| self.search(latch, filter, Caller::Wait));
        }
    }

    /// Runs whatever is queued, for a worker that will not be in its main loop again.
    pub(crate) fn run_remaining(&self) {
        self.while_waiting(Event::Wait, &mut || {
            while let Some(found) =
                (self.next_turn()).or_else(|| self.find_any(&Filter::Everything))
            {
                self.run(found, &AlreadySet);
            }
        });
    }

    /// Sets the worker up to run other jobs on top of the calling frame.
    pub(super) fn while_waiting(&self, event: Event, body: &mut dyn FnMut()) {
        let (registry, was_in_closure) = (self.registry(), self.remote().is_in_closure());
        self.cache.count.flush();
        self.publish_joins();
        let wait = || {
            let traced = || registry.trace.span(self.index, event, body);
            abort_on_unwind(|| self.in_own_pool(|| stack::with_room(|| without_budget(traced))));
        };
        if self.is_adopted() {
            registry.while_active(wait);
        } else {
            wait();
        }
        if was_in_closure {
            self.set_in_closure();
        } else {
            self.set_polling();
        }
    }
}
