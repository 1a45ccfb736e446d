//! How long the spawns of a job follow it, when it has run on a lane of its own.
//!
//! What is left in that lane goes to the inbox, and starts from there oldest first. A tree whose every
//! job went that way would unfold breadth first, and be held in memory whole.

use super::Worker;
use crate::job::Latch;
use crate::policy::Urgency;
use crate::policy::times::TICK;
use crate::sys::time::age;

/// They follow for a [`TICK`], or under a stopped clock for so many jobs.
const MAX_FOLLOWERS: u64 = 4096;

/// Set once the job, and what it has left in the lane, have had their turn.
pub(super) struct Followed<'a> {
    worker: &'a Worker,
    /// The urgency of the job that has given way, if one has.
    interrupted: Option<Urgency>,
    began: u64,
    /// The worker's count of closures at that time.
    closures: u64,
}

impl<'a> Followed<'a> {
    /// For a job of the main loop. One spawn alone is no tree, and waits for a turn of its own.
    pub(super) fn in_turn(worker: &'a Worker) -> Self {
        Self {
            worker,
            interrupted: None,
            began: worker.registry().real_time(),
            closures: worker.remote().counters.closures.get(),
        }
    }

    /// For a job to which the running one is about to give way.
    pub(super) fn interrupting(worker: &'a Worker) -> Self {
        let turn = Self::in_turn(worker);
        Self {
            interrupted: Some(worker.lane().context().urgency(turn.began)),
            ..turn
        }
    }
}

impl Latch for Followed<'_> {
    fn is_set(&self) -> bool {
        let lane = self.worker.lane();
        let followers = self.worker.remote().counters.closures.get() - self.closures;
        if lane.is_empty() || followers > MAX_FOLLOWERS {
            return true;
        }
        let now = self.worker.registry().real_time();
        age(self.began, now) >= TICK
            || match self.interrupted {
                Some(urgency) => lane.context().urgency(now) <= urgency,
                None => lane.len() == 1,
            }
    }
}
