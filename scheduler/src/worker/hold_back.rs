//! Holding back: how long a waiting worker refuses to start an unrelated job on top of its stack.
//!
//! The job below cannot resume until that job has ended, and that job sees its thread-locals. But the wait
//! may be for that very job, so each refusal ends in time.
//!
//! | the worker waits | and takes only | until |
//! | --- | --- | --- |
//! | inside `isolate` | the jobs of that call | the end of the wait |
//! | in a fork of a poll | the jobs of that fork | no closure has started for [`IN_POLL`] |
//! | in `block_on` | what is more urgent, or what the caller has spawned | no such call has returned for [`IN_BLOCK_ON`] |
//! | in a fork, above a job that has waited long | what is under way, and no new submission | [`PATIENCE`] has passed |
//! | in a request | that request, or what is more urgent | one time slice has passed |
//! | with priorities | its own or a higher one | [`PATIENCE`] has passed |

use super::run::Found;
use super::wait::AlreadySet;
use super::{Worker, YieldTo};
use crate::job::{Awaited, Latch, Place, Timeout};
use crate::policy::times::{LONG_WAIT, PATIENCE, STALL, duration};
use crate::policy::{Length, Priority};
use crate::registry::{Filter, Remote};
use crate::sys::stack;
use crate::sys::time::age;
use std::cell::Cell;
use std::iter;
use std::time::{Duration, Instant};
use tscore::time::HAS_CLOCK;

/// Long, since what is at stake is another task's data, and few programs need the release.
const IN_POLL: Duration = duration(STALL);

/// Longer than most waits for a lock or a short timer. A call that is buried while it is first in line
/// for a lock holds up the whole line.
const IN_BLOCK_ON: Duration = duration(LONG_WAIT);
/// However many other calls return.
const IN_BLOCK_ON_AT_MOST: Duration = IN_POLL;
/// On top of so many waits that have held back in vain, no further `block_on` does, nor a wait for the sake of
/// those below. A flood that must all start would otherwise take that long for each job.
const MAX_IN_VAIN: u32 = 8;

/// Since when a count has stood still.
#[derive(Default)]
pub(super) struct Stall(Cell<Option<(Instant, u64)>>);

impl Stall {
    pub(super) fn restart(&self) {
        self.0.set(None);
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

/// Also set once its waiter, about to park, has found no time left.
struct OrStalled<'a> {
    latch: &'a dyn Latch,
    time_left: &'a dyn Fn() -> Duration,
    has_stalled: Cell<bool>,
}

impl<'a> OrStalled<'a> {
    fn new(latch: &'a dyn Latch, time_left: &'a dyn Fn() -> Duration) -> Self {
        let has_stalled = Cell::new(false);
        Self {
            latch,
            time_left,
            has_stalled,
        }
    }
}

impl Latch for OrStalled<'_> {
    fn is_set(&self) -> bool {
        self.has_stalled.get() || self.latch.is_set()
    }

    fn inner(&self) -> Option<&dyn Latch> {
        Some(self.latch)
    }

    fn time_left(&self) -> Option<Duration> {
        let left = (self.time_left)();
        self.has_stalled.set(left.is_zero());
        Some(self.latch.time_left().map_or(left, |own| own.min(left)))
    }
}

/// What one call of `block_on` keeps from one wait to the next.
#[derive(Default)]
pub(crate) struct BlockOn {
    since_start: Stall,
    since_return: Stall,
    has_stopped_holding_back: Cell<bool>,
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
    /// When the lowest wait on this stack started the job from another queue that it is running now.
    pub(super) buried_since: Cell<Option<u64>>,
    /// The number of the last job that held back in `block_on`, and for how long in all its calls.
    held: Cell<(u64, Duration)>,
    /// The number of the last job that spawned a closure.
    pub(super) last_spawner: Cell<u64>,
}

impl Worker {
    /// A wait for jobs. It calls `take_any` once any closure may start.
    pub(super) fn wait_holding_back(&self, latch: &dyn Latch, take_any: &dyn Fn()) {
        if self.is_in_fork_of_poll() && self.lane().context().region().is_none() {
            return self.wait_in_poll(latch);
        }
        let (state, in_vain) = (&self.hold_back, self.hold_back.in_vain.get());
        if self.should_let_stack_unwind(latch) {
            let filter = &Filter::UnderWay(self.context().priority());
            self.run_closures(&Timeout::new(latch, duration(PATIENCE)), filter);
            state.in_vain.set(in_vain + 1);
        }
        if !latch.is_set() {
            self.hold_back_from_less_urgent(latch);
            take_any();
        }
        state.in_vain.set(in_vain);
    }

    /// After a stall it runs what is queued by then, and holds back again.
    fn wait_in_poll(&self, latch: &dyn Latch) {
        let (stall, filter) = (&self.polling.stall, &Filter::Related(self.context()));
        // Nobody else can run our broadcasts, so the others' progress is no excuse for those.
        let started = || match self.has_broadcasts() {
            true => 0,
            false => self.sum(|remote| remote.counters.closures.get()),
        };
        let time_left = || stall.time_left(IN_POLL, started());
        let mut has_stalled_before = false;
        loop {
            self.run_closures(&OrStalled::new(latch, &time_left), filter);
            if latch.is_set() {
                return;
            }
            // A broadcast alone may be the cause, but broadcasts that keep coming must not hide another.
            if !self.run_broadcasts() || has_stalled_before {
                while !latch.is_set() && self.run_one(YieldTo::Pool) {}
            }
            has_stalled_before = true;
            stall.restart();
        }
    }

    /// Returns whether there was any.
    fn run_broadcasts(&self) -> bool {
        let (queues, filter) = (&self.remote().queues, &Filter::Closures);
        let take = || queues.broadcast_source(filter)?.take(filter);
        let run =
            |work| stack::with_room(|| self.run(Found::Work(work, Place::SameThread), &AlreadySet));
        iter::from_fn(take)
            .take(queues.broadcasts.len())
            .map(run)
            .count()
            > 0
    }

    /// If each wait started a new submission, a steady stream of them would keep the lowest job buried.
    fn should_let_stack_unwind(&self, latch: &dyn Latch) -> bool {
        let (registry, state) = (self.registry(), &self.hold_back);
        let is_sliced = registry.settings.time_slice.is_some();
        if !is_sliced && state.buried_since.get().is_none()
            || latch.awaited() != Awaited::Fork
            || state.in_vain.get() >= MAX_IN_VAIN
            || self.lane().context().region().is_some()
        {
            return false;
        }
        let now = registry.real_time();
        let has_waited_long =
            (state.buried_since.get()).is_some_and(|since| age(since, now) >= LONG_WAIT);
        // Under a time slice, new requests are worth the wait as long as most are short.
        self.give_way.is_protected(now)
            || has_waited_long && (!is_sliced || self.give_way.are_bets_losing())
    }

    fn hold_back_from_less_urgent(&self, latch: &dyn Latch) {
        let (registry, context) = (self.registry(), self.context());
        if context.region().is_some() {
            return;
        }
        let hold = |filter, nanos| {
            if registry.urgencies.are_in_use() && latch.awaited() != Awaited::Anything {
                self.run_closures(&Timeout::new(latch, Duration::from_nanos(nanos)), &filter);
            }
        };
        let priority = context.priority();
        if let Some(slice) = (registry.settings.time_slice).filter(|_| context.request().is_some())
        {
            let is_long = context.urgency(registry.real_time()).length == Length::Long;
            let filter = match is_long && !registry.runs_older_request(&context) {
                true => Filter::RequestOrNew(context),
                false => Filter::Request(context),
            };
            hold(filter, PATIENCE.min(slice));
        }
        if priority > Priority::Low {
            hold(Filter::AtLeast(priority), PATIENCE);
        }
    }

    /// The same for a scope that has futures. Those may need any closure, so a poll's scope holds back
    /// only for as long as `block_on` does.
    pub(super) fn hold_back_for_futures(&self, latch: &dyn Latch) {
        if self.is_in_fork_of_poll() {
            let filter = &Filter::Related(self.context());
            self.run_closures(&Timeout::new(latch, IN_BLOCK_ON), filter);
        }
    }

    /// Waits for `woken` in the `block_on` of `job`. It calls `take_any` if it has stopped holding back.
    pub(super) fn hold_back_in_block_on(
        &self,
        woken: &dyn Latch,
        (call, job): (&BlockOn, u64),
        take_any: &dyn Fn(),
    ) {
        let state = &self.hold_back;
        let has_spawned = state.last_spawner.get() == job;
        let time_left = || {
            let returned = self.sum(|remote| remote.counters.unblocked.get());
            let at_most = call.since_start.time_left(IN_BLOCK_ON_AT_MOST, 0);
            at_most.min(call.since_return.time_left(IN_BLOCK_ON, returned))
        };
        let held = self.held_back_by(job);
        let mut is_over = call.has_stopped_holding_back.get()
            || state.in_vain.get() >= MAX_IN_VAIN
            || self.lane().context().region().is_some()
            || time_left().is_zero();
        if !is_over {
            let (began, latch) = (Instant::now(), OrStalled::new(woken, &time_left));
            self.run_urgent_or_spawned(&latch, has_spawned);
            state.held.set((job, held + began.elapsed()));
            is_over = latch.has_stalled.get() && !woken.is_set();
        }
        if is_over {
            call.has_stopped_holding_back.set(true);
            state.in_vain.set(state.in_vain.get() + 1);
            take_any();
            state.in_vain.set(state.in_vain.get() - 1);
            state.held.take();
        }
        if has_spawned {
            state.last_spawner.set(job);
        }
    }

    fn run_urgent_or_spawned(&self, latch: &dyn Latch, has_spawned: bool) {
        let mut urgency = self.context().urgency(self.registry().real_time());
        if has_spawned {
            // Under a time slice, what `spawn_compute` has queued is a new request.
            urgency.length = Length::Long;
        }
        self.give_way_when_asked();
        if !latch.is_set() {
            self.run_spawned_and(latch, &Filter::MoreUrgent(urgency), has_spawned);
        }
    }

    fn held_back_by(&self, job: u64) -> Duration {
        let (holder, held) = self.hold_back.held.get();
        if holder == job { held } else { Duration::ZERO }
    }

    /// Whether the running job has held back for long enough, in calls of `block_on` that were each too
    /// short. It may be polling for what a queued closure will do. Its next call then starts one closure
    /// before the first poll, when the future is not yet in line for anything.
    pub(crate) fn owes_turn(&self) -> bool {
        self.held_back_by(self.running_job()) >= IN_BLOCK_ON
    }

    pub(super) fn pay_turn(&self) {
        self.hold_back.held.take();
        self.while_blocked(&mut || _ = self.run_one(YieldTo::Pool));
    }

    fn sum(&self, count: impl Fn(&Remote) -> u64) -> u64 {
        self.registry().remotes.iter().map(count).sum()
    }
}
