//! The loops in which a worker runs jobs until a latch is set.
//!
//! Outside `isolate`, a waiter refuses no closure: its own newest comes first, then its broadcasts,
//! then what its thief has forked, then any. It only [holds back](super::hold_back) for a while.
//! It polls futures only in its main loop, or in a `block_on` when no standby thread can be had.

use super::related::Steals;
use super::run::Found;
use super::search::Caller;
use super::steal::Scan;
use super::{BlockOn, Worker, YieldTo, wait_for};
use crate::job::{Frame, Latch, Place};
use crate::registry::{Context, Filter, Registry, Work};
use crate::sys::stack;
use crate::sys::tokio::without_budget;
use crate::sys::trace::Event;
use crate::sys::unwind::abort_on_unwind;
use std::ptr::NonNull;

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
        self.set_in_poll(false);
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
        while !latch.is_set()
            && let Some(job) = self.lane().pop_if_fork()
        {
            stack::with_room(|| self.run_job(job, Place::SameThread));
        }
        self.cache.count.flush();
        wait_for(latch);
    }

    /// The wait of a scope, which mostly finds all its jobs at the top of the lane.
    #[inline]
    pub(crate) fn wait_for_scope(&self, latch: &impl Latch) {
        if !latch.is_set() {
            self.publish_joins();
            if stack::has_room() || !self.lane().forks.is_empty() {
                stack::with_room(|| self.run_forks(latch));
            }
            if !latch.is_set() {
                wait_for(latch);
            }
        }
    }

    /// Runs closures until `latch` is set.
    pub(super) fn wait(&self, latch: &dyn Latch) {
        self.while_waiting(Event::Wait, &mut || {
            self.wait_holding_back(latch, &|| self.run_any_closures(latch));
        });
    }

    fn run_any_closures(&self, latch: &dyn Latch) {
        let filter = Filter::for_waiter(&self.lane().context());
        self.run_closures(latch, &filter);
    }

    /// Runs those of the lane in use, and others that `filter` admits.
    pub(super) fn run_closures(&self, latch: &dyn Latch, filter: &Filter) {
        let mut steals = Steals::default();
        self.run_each(latch, &mut || {
            if self.give_way_while_waiting() {
                return None;
            }
            let own = match self.has_no_lane_to_spare() {
                // Taken oldest first, the joins that have their closures in the inbox would all nest.
                true => self.take_newest(filter, self.context().priority()),
                false => self.lane().pop().map(Found::InLane),
            };
            (own.or_else(|| self.take_for_waiter(latch, filter, &mut steals)))
                .or_else(|| self.search(latch, filter, Caller::Wait))
        });
    }

    /// The same, but it leaves the lane alone, except for the detached closures of a job that `has_spawned`.
    pub(super) fn run_spawned_and(&self, latch: &dyn Latch, filter: &Filter, has_spawned: bool) {
        while !latch.is_set() {
            let own = has_spawned.then(|| self.lane().pop_detached()).flatten();
            let found =
                (own.map(Found::InLane)).or_else(|| self.search(latch, filter, Caller::Wait));
            match found {
                // `run` would go on to the forks below it.
                Some(found @ Found::InLane(_)) => stack::with_room(|| self.run(found, &AlreadySet)),
                Some(found) => stack::with_room(|| self.run_while_waiting(found, latch)),
                None => {}
            }
        }
    }

    /// Runs what `next` finds until `latch` is set. A wait that finds no job stays on its stack, and one
    /// that needs a segment keeps it to the end.
    fn run_each(&self, latch: &dyn Latch, next: &mut dyn FnMut() -> Option<Found>) {
        while !latch.is_set() {
            match next() {
                Some(found) if stack::has_room() => self.run_while_waiting(found, latch),
                Some(found) => stack::with_room(|| {
                    self.run_while_waiting(found, latch);
                    self.run_each(latch, next);
                }),
                None => {}
            }
        }
    }

    /// The wait of `block_on` between two polls, or with no `call` that of a scope for its futures. It may
    /// return before `woken` is set.
    pub(crate) fn wait_for_wake(&self, woken: &dyn Latch, call: Option<&BlockOn>) {
        let (registry, job) = (self.registry(), self.running_job());
        let is_isolated = self.lane().context().region().is_some();
        if !is_isolated && registry.standby.are_unavailable() {
            let run_everything = || self.run_everything(woken);
            return self.while_waiting(Event::Wait, &mut || stack::with_room(run_everything));
        }
        let latch: &dyn Latch = match is_isolated {
            true => woken,
            false => &OrNoStandby(woken, registry),
        };
        let take_any = || match woken.is_set() {
            // A future that keeps waking itself must not keep out the closures that it waits for.
            true => _ = self.run_one(YieldTo::Pool),
            false => self.run_any_closures(latch),
        };
        self.while_blocked(&mut || match call {
            Some(call) => self.hold_back_in_block_on(latch, (call, job), &take_any),
            None if is_isolated => take_any(),
            None => {
                self.hold_back_for_futures(latch);
                self.run_any_closures(latch);
            }
        });
    }

    /// A wait that leaves the futures to other threads.
    pub(super) fn while_blocked(&self, wait: &mut dyn FnMut()) {
        self.while_waiting(Event::Wait, &mut || {
            self.set_in_closure();
            let was_blocked = self.give_way.is_blocked.replace(true);
            wait();
            self.give_way.is_blocked.set(was_blocked);
        });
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

    /// For a worker whose pool has finished. tokio's tasks and blocking calls may fork until they have ended.
    pub(crate) fn outlast_runtime(&self) {
        let registry = self.registry();
        registry.end_runtime();
        if !registry.tokio.is_set() {
            self.while_waiting(Event::Wait, &mut || self.run_everything(&registry.tokio));
        }
        registry.join_runtime();
    }

    /// Runs whatever is queued, for a worker that will not be in its main loop again.
    pub(crate) fn run_remaining(&self) {
        self.while_waiting(Event::Wait, &mut || {
            while let Some(found) =
                (self.next_turn()).or_else(|| self.find_any(&Filter::Everything))
            {
                stack::with_room(|| self.run(found, &AlreadySet));
            }
        });
    }

    /// Sets the worker up to run other jobs on top of the calling frame. `body` sees to their room.
    pub(super) fn while_waiting(&self, event: Event, body: &mut dyn FnMut()) {
        let (registry, was_in_closure) = (self.registry(), self.remote().is_in_closure());
        let was_in_poll = self.is_in_poll();
        self.set_in_poll(false);
        self.cache.count.flush();
        self.publish_joins();
        let wait = || {
            let traced = || registry.trace.span(self.index, event, body);
            abort_on_unwind(|| self.in_own_pool(|| without_budget(traced)));
        };
        if self.is_adopted() {
            registry.while_active(wait);
        } else {
            wait();
        }
        self.set_in_poll(was_in_poll);
        if was_in_closure {
            self.set_in_closure();
        } else {
            self.set_polling();
        }
    }
}
