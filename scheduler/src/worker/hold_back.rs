//! Holding back: how long a waiting worker refuses to start an unrelated job on top of its stack.
//!
//! The waiting job cannot resume until the unrelated job has ended, and the unrelated job sees the waiter's
//! thread-locals. But the waiter may depend on that very job, so each refusal outside `isolate` has a time limit.
//!
//! | the worker waits | and takes only | until |
//! | --- | --- | --- |
//! | inside `isolate` | the jobs of that call | the end of the wait |
//! | in a fork of a poll | the jobs of that fork | no closure has started for [`IN_POLL`] |
//! | in `block_on` | what is more urgent, or what the caller has spawned | no such call has returned for [`IN_BLOCK_ON`] |
//! | in any other fork | what each [`Hold`] leaves | its time has passed |

use super::{Local, Worker};
use crate::job::Awaited;
use crate::policy::times::{LONG_WAIT, STALL, duration};
use crate::policy::{Hold, Length, Waiter};
use crate::registry::{Filter, Remote};
use crate::sys::time::age;
use std::cell::Cell;
use std::time::{Duration, Instant};
use tscore::time::HAS_CLOCK;

/// This is long, because a job on top of a poll sees another task's thread-locals, and few programs need such a job
/// to make progress.
const IN_POLL: Duration = duration(STALL);

/// Longer than most waits for a lock or a short timer. A call that is buried while it is first in line
/// for a lock holds up the whole line.
pub(super) const IN_BLOCK_ON: Duration = duration(LONG_WAIT);
/// The most that a `block_on` holds back, even while other such calls keep returning.
const IN_BLOCK_ON_AT_MOST: Duration = IN_POLL;
/// Once this many waits on a stack have held back in vain, further waits skip the hold of `block_on` and
/// `Hold::NewSubmissions`. A flood of jobs that must all start would otherwise pay for a whole hold at each job.
const MAX_IN_VAIN: u32 = 8;

/// Since when a count has stood still.
#[derive(Default)]
pub(super) struct Stall(Cell<Option<(Instant, u64)>>);

impl Stall {
    pub(super) fn restart(&self) {
        self.0.set(None);
    }

    /// How much longer a fork of a poll holds back. The time restarts whenever any worker starts a closure, except
    /// while we have broadcasts queued: no other worker can run those.
    pub(super) fn time_left_in_poll(&self, local: &Local) -> Duration {
        let started = match local.has_broadcasts() {
            true => 0,
            false => sum(local, |remote| remote.counters.closures.get()),
        };
        self.time_left(IN_POLL, started)
    }

    fn time_left(&self, limit: Duration, count: u64) -> Duration {
        if !HAS_CLOCK {
            return Duration::ZERO;
        }
        let now = Instant::now();
        let ongoing = self.0.get().filter(|&(_, before)| before == count);
        let (since, _) = ongoing.unwrap_or((now, count));
        self.0.set(Some((since, count)));
        limit.saturating_sub(now - since)
    }
}

/// What one call of `block_on` keeps from one wait to the next.
#[derive(Default)]
pub(crate) struct BlockOn {
    since_start: Stall,
    since_return: Stall,
    has_stopped_holding_back: Cell<bool>,
}

impl BlockOn {
    pub(super) fn time_left(&self, local: &Local) -> Duration {
        let returned = sum(local, |remote| remote.counters.unblocked.get());
        let at_most = self.since_start.time_left(IN_BLOCK_ON_AT_MOST, 0);
        at_most.min(self.since_return.time_left(IN_BLOCK_ON, returned))
    }
}

impl Drop for BlockOn {
    fn drop(&mut self) {
        if let Some(worker) = Worker::of_thread().filter(|_| self.since_start.0.get().is_some()) {
            worker.remote().counters.unblocked.add(1);
        }
    }
}

#[derive(Default)]
pub(super) struct HoldBack {
    /// The waits on this stack that have held back in vain.
    in_vain: Cell<u32>,
    /// Since when the lowest wait on this stack has been buried under a job from another queue.
    buried_since: Cell<Option<u64>>,
    /// The number of the last job that held back in `block_on`, and for how long in all its calls.
    held: Cell<(u64, Duration)>,
    /// The number of the last job that spawned a closure.
    last_spawner: Cell<u64>,
}

impl HoldBack {
    /// What the policy needs to know of a wait for jobs. `None` if no hold can apply to this wait.
    pub(super) fn waiter(&self, local: &Local, awaited: Awaited) -> Option<Waiter> {
        let (registry, context) = (local.registry(), local.lane().context());
        let has_urgencies = registry.urgencies.are_in_use();
        if !has_urgencies && self.buried_since.get().is_none()
            || awaited == Awaited::Anything
            || context.region().is_some()
        {
            return None;
        }
        let now = registry.real_time();
        Some(Waiter {
            priority: has_urgencies.then(|| context.priority()),
            time_slice: registry.settings.time_slice,
            is_in_request: context.request().is_some(),
            can_do_without_submissions: awaited == Awaited::Fork
                && self.in_vain.get() < MAX_IN_VAIN,
            buried_for: self.buried_since.get().map_or(0, |since| age(since, now)),
        })
    }

    /// The jobs that the running code may still take under `hold`.
    pub(super) fn filter(local: &Local, hold: Hold) -> Filter {
        let (registry, context) = (local.registry(), local.context());
        let is_long = || context.urgency(registry.real_time()).length == Length::Long;
        match hold {
            Hold::NewSubmissions => Filter::UnderWay(context.priority()),
            Hold::OtherRequests if is_long() && !registry.runs_older_request(&context) => {
                Filter::RequestOrNew(context)
            }
            Hold::OtherRequests => Filter::Request(context),
            Hold::LowerPriorities => Filter::AtLeast(context.priority()),
        }
    }

    /// Runs the rest of a wait that has held back in vain.
    pub(super) fn after_vain_hold(&self, rest: impl FnOnce()) {
        self.in_vain.set(self.in_vain.get() + 1);
        rest();
        self.in_vain.set(self.in_vain.get() - 1);
    }

    /// Runs a job from another queue, which begins at `now` on top of a wait.
    pub(super) fn while_burying(&self, now: u64, job: impl FnOnce()) {
        let outer = self.buried_since.get();
        self.buried_since.set(outer.or(Some(now)));
        job();
        self.buried_since.set(outer);
    }

    pub(super) fn may_hold_back(&self, local: &Local, call: &BlockOn) -> bool {
        !call.has_stopped_holding_back.get()
            && self.in_vain.get() < MAX_IN_VAIN
            && local.lane().context().region().is_none()
            && !call.time_left(local).is_zero()
    }

    /// Runs `hold`, and adds its time to the account of `job`.
    pub(super) fn while_holding(&self, job: u64, hold: impl FnOnce()) {
        let (held, began) = (self.held_by(job), Instant::now());
        hold();
        self.held.set((job, held + began.elapsed()));
    }

    /// Runs the rest of `call`, which holds back no more.
    pub(super) fn give_up(&self, call: &BlockOn, rest: impl FnOnce()) {
        call.has_stopped_holding_back.set(true);
        self.after_vain_hold(rest);
        self.clear_account();
    }

    pub(super) fn has_held_back_long(&self, job: u64) -> bool {
        self.held_by(job) >= IN_BLOCK_ON
    }

    pub(super) fn clear_account(&self) {
        self.held.take();
    }

    fn held_by(&self, job: u64) -> Duration {
        let (holder, held) = self.held.get();
        if holder == job { held } else { Duration::ZERO }
    }

    /// A job that has spawned a closure may wait for it, so its `block_on` takes such closures at once.
    #[inline]
    pub(super) fn note_spawn(&self, job: u64) {
        self.last_spawner.set(job);
    }

    pub(super) fn has_spawned(&self, job: u64) -> bool {
        self.last_spawner.get() == job
    }
}

fn sum(local: &Local, count: impl Fn(&Remote) -> u64) -> u64 {
    local.registry().remotes.iter().map(count).sum()
}
