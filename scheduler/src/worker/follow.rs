//! After a job has run on a lane of its own, the closures that it spawned *follow* it: they run next, for a while.
//!
//! What is then left in that lane goes to the inbox, which starts jobs oldest first. If every job of a tree went
//! through the inbox, the tree would unfold breadth first, and be held in memory whole.

use super::Local;
use crate::job::Latch;
use crate::policy::times::TICK;
use crate::policy::{Clock, Urgency};
use std::cell::Cell;

/// Set once the job, and what it has left in the lane, have had their turn of a [`TICK`].
pub(super) struct Followed<'a> {
    local: &'a Local,
    /// The urgency of the job that has given way, if one has.
    interrupted: Option<Urgency>,
    began: u64,
    clock: Cell<Clock>,
}

impl<'a> Followed<'a> {
    /// For a job of the main loop. A single closure left in the lane is no tree, so it does not follow, and waits
    /// for a turn of its own.
    pub(super) fn in_turn(local: &'a Local) -> Self {
        let clock = Clock::default().after(local.registry().real_time());
        Self {
            local,
            interrupted: None,
            began: clock.now(),
            clock: Cell::new(clock),
        }
    }

    /// For a job to which the running one is about to give way.
    pub(super) fn interrupting(local: &'a Local) -> Self {
        let turn = Self::in_turn(local);
        Self {
            interrupted: Some(local.lane().context().urgency(turn.clock.get().reading())),
            ..turn
        }
    }
}

impl Latch for Followed<'_> {
    fn is_set(&self) -> bool {
        let (lane, clock) = (self.local.lane(), self.clock.get());
        lane.is_empty()
            || clock.now() - self.began >= TICK
            || match self.interrupted {
                Some(urgency) => lane.context().urgency(clock.reading()) <= urgency,
                None => lane.len() == 1,
            }
    }

    fn note_job(&self) {
        (self.clock).set(self.clock.get().after(self.local.registry().real_time()));
    }
}
