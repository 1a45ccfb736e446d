//! What a worker does at a join, a scope or a checkpoint, once that has left its fast path.

use super::follow::Followed;
use super::give_way::Progress;
use super::{Worker, wait_for};
use crate::job::{Frame, Latch, Place, Ran, Reclaimed};
use crate::registry::queue::{Gate, ListHead};
use crate::sys::stack;
use crate::sys::trace::Event;
use std::ptr::NonNull;
use std::thread;

/// Why a job looks for more urgent work.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Occasion {
    /// A join, a scope or their wait. A [poll](super::polling) does not give way there.
    Fork,
    /// A checkpoint, a yield or a `block_on`.
    Asked,
}

impl Worker {
    #[inline]
    pub(crate) fn renew_watch(&self) -> Gate {
        self.give_way.renew_watch(self)
    }

    /// Queues the frame of a join that has met a shut gate, and gives way if need be.
    ///
    /// The worker gives way only while no other thread can see that frame. Otherwise a thief could start the second
    /// closure, which may block on the first, while the first has not begun and is buried under another job.
    #[inline]
    pub(crate) fn publish_new_join(&self) {
        if self.is_alerted() && !self.queues.lanes.is_gate_open() {
            // SAFETY: we have shut the gate ourselves, and `shut_gate` leaves the list empty again.
            unsafe {
                ListHead::while_unlinked(|| {
                    _ = (
                        self.give_way(Progress::Running, Occasion::Fork),
                        self.shut_gate(),
                    )
                })
            };
        }
        // SAFETY: `occupy_thread` and `enter_pool` shut the gate when the thread stops acting as this
        // worker. An adopted thread shuts it in `finish_join`, before this join returns.
        unsafe {
            (self.queues.lanes)
                .publish_new_join(&self.registry().settings, || self.give_way.opening(self))
        };
        self.notify_closure();
    }

    /// Takes back the frame of a join that cannot go ahead as it is.
    #[cold]
    pub(crate) fn withdraw_new_join(&self) {
        if self.queues.lanes.is_gate_open() {
            self.queues.lanes.withdraw_new_join();
            self.notify_closure();
        } else {
            ListHead::cancel_link();
        }
    }

    /// The end of a join whose frame was not simply unlinked.
    ///
    /// # Safety
    ///
    /// `ListHead::confirm_unlink` has just stopped at `frame`.
    #[inline]
    pub(crate) unsafe fn finish_join(&self, frame: NonNull<Frame>) -> Reclaimed {
        if self.is_adopted() {
            // An adopted thread could exit at any time outside a join. An open gate would leave thieves a pointer
            // to its list head.
            self.shut_gate();
        } else {
            self.publish_joins();
        }
        self.give_way(Progress::Running, Occasion::Fork);
        // A cancelled closure goes the way of any queued job, which decides whether to drop it.
        let lane = self.lane();
        let is_cancelled = !lane.is_plain() && lane.context().is_cancelled();
        if !is_cancelled && lane.forks.pop_exact(frame.as_ptr().cast()).is_some() {
            return Reclaimed::Closure;
        }
        // SAFETY: the frame has been published by us, or stolen under a lock that we took since.
        self.wait_for_join(unsafe { Frame::latch(frame) });
        Reclaimed::Outcome
    }

    #[cold]
    fn wait_for_join(&self, latch: &dyn Latch) {
        // The job may not be stolen, but only lie under jobs that the first closure spawned into a scope.
        while !latch.is_set()
            && let Some(job) = self.lane().pop_if_fork()
        {
            let run = || stack::with_room(|| self.run_job(job, Place::SameThread));
            self.activity().run_own_jobs(run);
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
                self.activity()
                    .run_own_jobs(|| stack::with_room(|| self.run_forks(latch)));
            }
            if !latch.is_set() {
                wait_for(latch);
            }
        }
    }

    #[inline]
    pub(crate) fn give_way_at_checkpoint(&self) {
        self.give_way(Progress::Running, Occasion::Asked);
    }

    /// Gives way as a join does, which is never on top of a poll.
    #[inline]
    pub(crate) fn give_way_as_at_fork(&self) {
        if !self.is_in_poll() {
            self.give_way(Progress::Running, Occasion::Fork);
        }
    }

    /// Runs all queued work that is more urgent than the running job.
    #[inline]
    pub(super) fn give_way(&self, progress: Progress, occasion: Occasion) -> Ran {
        match self.is_alerted() {
            true => self.answer_alert(progress, occasion),
            false => Ran::Nothing,
        }
    }

    #[cold]
    fn answer_alert(&self, progress: Progress, occasion: Occasion) -> Ran {
        let state = &self.give_way;
        if thread::panicking() || !state.is_time_to_look(self) {
            return Ran::Nothing;
        }
        let is_isolated = self.lane().context().region().is_some();
        if is_isolated || occasion == Occasion::Fork && self.polling.is_in_fork(self) {
            state.ignore_alert(self);
            return Ran::Nothing;
        }
        // A waiter that does not give way goes on with the closures in its lane.
        let mut first = match self.lane().is_empty() {
            true => state.find(self, progress),
            false => state.find(self, Progress::Running),
        };
        if first.is_none() {
            return Ran::Nothing;
        }
        self.remote().counters.gave_way.add(1);
        self.while_waiting(Event::GiveWay, &mut || {
            while let Some(found) = first.take().or_else(|| state.find(self, progress)) {
                self.refresh_stamps();
                let run = || self.run_while_waiting(found, &Followed::interrupting(self));
                state.while_buried(|| stack::with_room(run));
            }
        });
        Ran::Job
    }
}
