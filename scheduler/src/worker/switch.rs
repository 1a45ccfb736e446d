//! Changing a worker's context, and what becomes of the closures that were queued in the old one.

use super::{Local, current_context, loops, with_context};
use crate::job::{Job, Runner};
use crate::policy::Policy;
use crate::registry::queue::{ClosureKind, Entered, Leftover, Order, Origin};
use crate::registry::{ActiveContext, Context};
use crate::sys::unwind::Defer;

/// The most lanes that a worker covers. Scans and yields visit every lane, so thousands of nested waits that each
/// covered one would take quadratic time. Past this many, closures go to the inbox instead. If a join's second
/// closure is in the inbox, the join first runs its worker's newer closures, as rayon's does.
const MAX_COVERED: usize = 64;

/// The most closures that a lane past [`MAX_COVERED`] hands down to the one below when its context ends. Thousands
/// of nested regions that each added one closure would otherwise copy them all at every level.
const MAX_HANDED_DOWN: usize = 32;

impl Local {
    /// Tells the other workers of the work that this one has just begun or gone back to, and decides how
    /// its [`loops`] split.
    #[inline]
    pub(super) fn announce_urgency(&self) {
        let registry = self.registry();
        if !registry.urgencies.are_in_use() && self.lane().is_plain() {
            return loops::reset(false);
        }
        let context = self.lane().context();
        registry.note_running(self.index, &context);
        loops::reset(registry.urgencies.are_in_use() || context.cancel_flag().is_some());
    }

    #[inline]
    pub(super) fn in_context_of(&self, context: &Context, body: impl FnOnce()) {
        if self.lane().has_context(context) {
            body();
        } else {
            self.in_context(context.activate(), body);
        }
    }

    /// Runs `body` on an empty lane with this context.
    #[inline(never)]
    pub(super) fn in_context<R>(&self, context: ActiveContext, body: impl FnOnce() -> R) -> R {
        self.shut_gate();
        // Moving closures to the inbox saves a lane. But each open region needs a group of its own there, which
        // slows the inbox as much as a lane slows a scan. So the move pays only if the region stays the same, or if
        // scans rank by urgency, which makes lanes dearer.
        let is_worth_it = || {
            self.registry().urgencies.are_in_use() || self.lane().context().has_region_of(&context)
        };
        if self.has_no_lane_to_spare() && !self.lane().is_empty() && is_worth_it() {
            self.move_to_inbox(self.queues.lanes.drain(), &self.context());
        }
        let mut entered = Some(self.queues.lanes.enter(context, &self.registry().settings));
        self.queues.refresh_to(self.stamp());
        self.announce_urgency();
        self.contexts.set(self.contexts.get() + 1);
        let _leave = Defer(|| {
            self.contexts.set(self.contexts.get() - 1);
            entered
                .take()
                .into_iter()
                .for_each(|e| self.leave_context(e))
        });
        body()
    }

    #[inline]
    pub(super) fn has_no_lane_to_spare(&self) -> bool {
        self.lane().level >= MAX_COVERED
    }

    #[cold]
    fn move_to_inbox(&self, leftovers: Vec<Leftover>, context: &Context) {
        let (worker, stamp) = (self.index, self.queues.lanes.raise_floor());
        for Leftover { job, kind, order } in leftovers {
            let order = match (kind, self.policy) {
                (ClosureKind::Detached, Policy::Fifo) => Order::Fifo,
                _ => order,
            };
            (self.registry()).submit_in_order(job, context, order, Some(Origin { worker, stamp }));
        }
        // Thieves go by age, so what we push from now on must be younger than those.
        let now = self.registry().stamp_time();
        self.queues.refresh_to(now.saturating_add(1));
    }

    /// Queues the closures that are left in the lane again, where they keep their context.
    pub(super) fn leave_context(&self, entered: Entered<'_>) {
        self.shut_gate();
        let (leftovers, active) = self.queues.lanes.leave(entered);
        self.announce_urgency();
        if leftovers.is_empty() {
            return;
        }
        // Usually we are the last thread in the region. It then closes, and its jobs can stay in our lane.
        let context = active.clone();
        drop(active);
        let mut context = context.updated();
        if (leftovers.iter()).all(|leftover| leftover.kind == ClosureKind::Detached) {
            // Detached closures carry their own inherited values, so those of the lane below will do.
            context = context.with_inherited_of(&self.lane().context());
        }
        let is_piling_up = self.has_no_lane_to_spare() && leftovers.len() > MAX_HANDED_DOWN;
        let fits = self.lane().has_context(&context);
        // Handing a job down to a lane with other tokens wraps the job once more, so the depth is limited.
        let may_wrap =
            self.contexts.get() < MAX_COVERED && context.differs_only_in_tokens(&self.context());
        if !fits && !may_wrap || is_piling_up {
            return self.move_to_inbox(leftovers, &context);
        }
        for Leftover { job, kind, order } in leftovers {
            let job = if fits {
                job
            } else {
                with_tokens_of(&context, job)
            };
            match kind {
                ClosureKind::Fork => self.push_fork(self.lane().ticket_for(job, order, 0)),
                ClosureKind::Detached => self.push_detached(job, order),
            }
        }
    }

    /// For the main loop, which has no context of its own to come back to: gives the lane the context
    /// of the next job if it can, so that what the job spawns can stay there.
    #[inline]
    pub(super) fn reuse_lane_for(&self, context: &Context) {
        let lane = self.lane();
        // The next job may block on a lock that an isolated caller holds. That caller then runs its region's
        // closures as a guest, but looks only in the inbox. So we move a region's closures there instead of
        // covering them.
        if !lane.has_context(context) && (lane.is_empty() || lane.context().region().is_some()) {
            self.leave_context(self.queues.lanes.entered_from(context.activate()));
        }
    }
}

/// Wraps `job` to run under the tokens of `context`, whatever those of its lane are. The job can then stay in a
/// lane and keep its place in the order that rayon documents, which it would lose in the inbox.
fn with_tokens_of(context: &Context, job: Job) -> Job {
    let tokens = Context::PLAIN.with_tokens_of(context);
    Job::boxed(None, move |runner| {
        let context = current_context().with_tokens_of(&tokens).activate();
        let is_cancelled = context.is_cancelled();
        with_context(context, || {
            job.run(Runner {
                is_cancelled,
                ..runner
            })
        });
    })
}
