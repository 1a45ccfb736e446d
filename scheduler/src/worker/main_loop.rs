//! The loops in which a worker runs every kind of job.

use super::search::Caller;
use super::steal::Scan;
use super::wait::AlreadySet;
use super::{Found, Worker, loops};
use crate::job::{Latch, Place};
use crate::registry::{Context, Filter, Work};
use crate::sys::stack;
use crate::sys::trace::Event;
use crate::sys::unwind::abort_on_unwind;

impl Worker {
    /// Runs every kind of job until the pool has finished.
    pub(crate) fn main_loop(&self) {
        let finished = &*self.registry().termination;
        let search = || {
            self.reuse_lane_for(&Context::PLAIN);
            self.idle
                .search(self, finished, &Filter::Everything, Caller::MainLoop)
        };
        loops::reset(self.registry().urgencies.are_in_use());
        abort_on_unwind(|| {
            while !finished.is_set() {
                let found = self
                    .poll_while_quick()
                    .or_else(|| self.turns.next(self, &self.give_way));
                if let Some(found) = found.or_else(search) {
                    self.run_in_main_loop(found, finished);
                }
            }
        });
        self.polling.set_on_top(self, false);
        self.activity().stay_idle();
    }

    /// The main loop's innermost part. Returns a future that it has taken and cannot simply poll.
    #[inline(never)]
    fn poll_while_quick(&self) -> Option<Found> {
        loop {
            let task = self.turns.quick(self)?;
            if !task.context().is_plain() || !self.lane().is_plain() {
                return Some(Found::Work(Work::Future(task), Place::SameThread));
            }
            self.poll_here(task);
        }
    }

    /// Does what the main loop does, for at least one turn and until `latch` is set.
    pub(super) fn run_everything(&self, latch: &dyn Latch) {
        let filter = &Filter::Everything;
        let mut found = self
            .turns
            .next(self, &self.give_way)
            .or_else(|| self.scanner().find(filter, Scan::SAMPLE));
        loop {
            if let Some(found) = found {
                self.run(found, latch);
                latch.note_job();
            }
            if latch.is_set() {
                return;
            }
            found = (self.turns.next(self, &self.give_way))
                .or_else(|| self.idle.search(self, latch, filter, Caller::Wait));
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
            while let Some(found) = (self.turns.next(self, &self.give_way))
                .or_else(|| self.scanner().find_any(&Filter::Everything))
            {
                stack::with_room(|| self.run(found, &AlreadySet));
            }
        });
    }
}
