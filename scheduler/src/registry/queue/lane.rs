//! A lane: a worker's queued closures of one context.
//!
//! A lane is two deques that act as one. Jobs of joins and scopes are in the first and detached closures in the
//! second, so that a join can take its job back without running what was spawned after it.
//!
//! The stamps give the exact order of all pushes, even under a stopped clock. A detached closure's stamp starts
//! later than those of the forks pushed before it, and no later than those of the forks pushed after it.

use super::Filter;
use super::tickets::{Order, Tickets};
use crate::job::Job;
use crate::policy::Policy;
use crate::registry::{ActiveContext, Context, Settings};
use crate::sys::sync::Mutex;
use crate::sys::time::Time;
use std::cell::{Cell, OnceCell, Ref, RefCell};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::{iter, mem};
use tscore::Interval;
use tscore::time::TimeSource;
use tsdeque::work::{Owner, Thief};

/// Which of a lane's deques a closure belongs in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ClosureKind {
    /// Of a join or scope.
    Fork,
    Detached,
}

/// What a thief takes the oldest of.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Among {
    AllClosures,
    /// Only the jobs of joins and scopes, even if a detached closure is older.
    Forks,
}

/// Under [`Policy::Fifo`], one pop in so many takes the lane's oldest job, whichever scope or join
/// that belongs to. Doing so always, as rayon does, would nest every open scope on the stack.
const OLDEST_PERIOD: u32 = 16;

/// The owner's side of a lane.
pub(crate) struct Lane {
    pub(crate) forks: Owner<Job, Time>,
    detached: Owner<Job, Time>,
    policy: Policy,
    pops: Cell<u32>,
    context: RefCell<ActiveContext>,
    /// Spares borrowing `context`.
    is_plain: Cell<bool>,
    pub(super) tickets: Tickets,
    remote: Arc<RemoteLane>,
    /// How many lanes lie below this one.
    pub(crate) level: usize,
    above: OnceCell<Box<Lane>>,
}

/// The thieves' side of a lane.
///
/// The context changes only while the lane is empty, so the deques' own orderings publish it with the
/// next push, and it is stable during a steal that succeeds.
pub(crate) struct RemoteLane {
    pub(super) forks: Thief<Job>,
    detached: Thief<Job>,
    /// Spares locking `context`.
    is_plain: AtomicBool,
    context: Mutex<Context>,
    above: OnceLock<Arc<RemoteLane>>,
}

impl Lane {
    pub(super) fn new(settings: &Settings, level: usize) -> Self {
        let (forks, detached) = (settings.biased_deque(), settings.deque());
        let remote = Arc::new(RemoteLane {
            forks: forks.thief(),
            detached: detached.thief(),
            is_plain: AtomicBool::new(true),
            context: Mutex::default(),
            above: OnceLock::new(),
        });
        Self {
            forks,
            detached,
            policy: settings.policy,
            pops: Cell::new(0),
            context: RefCell::default(),
            is_plain: Cell::new(true),
            tickets: Tickets::default(),
            remote,
            level,
            above: OnceCell::new(),
        }
    }

    pub(super) fn remote(&self) -> Arc<RemoteLane> {
        Arc::clone(&self.remote)
    }

    /// The next lane up, which is made on first use.
    pub(super) fn above(&self, settings: &Settings) -> &Self {
        self.above.get_or_init(|| {
            let lane = Box::new(Self::new(settings, self.level + 1));
            self.remote.above.get_or_init(|| lane.remote());
            lane
        })
    }

    #[inline]
    pub(crate) fn context(&self) -> Ref<'_, ActiveContext> {
        self.context.borrow()
    }

    #[inline]
    pub(crate) fn is_plain(&self) -> bool {
        self.is_plain.get()
    }

    #[inline]
    pub(crate) fn has_context(&self, context: &Context) -> bool {
        match context.is_plain() {
            true => self.is_plain(),
            false => **self.context() == *context,
        }
    }

    /// Gives an empty lane a new context, and returns the previous one.
    pub(super) fn replace_context(&self, context: ActiveContext) -> ActiveContext {
        debug_assert!(self.is_empty());
        // A bias counts as a queued job, and sleepers were woken for it under the old context. Dropping it makes
        // the next push fence, and wake an isolated sleeper that waits for the new context.
        self.forks.drop_bias();
        self.remote.context.lock().clone_from(&context);
        self.remote.is_plain.store(context.is_plain(), Relaxed);
        self.is_plain.set(context.is_plain());
        self.tickets.clear();
        self.context.replace(context)
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.forks.is_empty() && self.detached.is_empty()
    }

    pub(crate) fn len(&self) -> usize {
        self.forks.len() + self.detached.len()
    }

    #[inline]
    pub(crate) fn has_detached(&self) -> bool {
        !self.detached.is_empty()
    }

    /// What to queue for a closure that is to start in `order`. `spawner` numbers the running job.
    #[inline]
    pub(crate) fn ticket_for(&self, job: Job, order: Order, spawner: u64) -> Job {
        match order {
            // Detached closures are then popped oldest first anyway.
            Order::Fifo | Order::FifoWithinBatch if self.policy == Policy::Fifo => job,
            _ => self.tickets.ticket_for(job, order, spawner),
        }
    }

    /// Queues a detached closure, and fences.
    #[inline]
    pub(crate) fn push_detached(&self, job: Job, time: &Time) {
        if let Some(fork) = self.forks.right_stamp() {
            (self.detached).refresh_to(time.now().max(fork.start().saturating_add(1)));
        }
        self.detached.push(job);
        if let Some(pushed) = self.detached.right_stamp() {
            self.forks.refresh_to(pushed.start());
        }
    }

    /// Takes the newest closure, or under [`Policy::Fifo`] one of the oldest.
    #[inline]
    pub(crate) fn pop(&self) -> Option<Job> {
        (self.pop_if_fork().or_else(|| self.pop_detached())).or_else(|| self.forks.pop())
    }

    #[inline]
    pub(crate) fn pop_detached(&self) -> Option<Job> {
        match self.policy {
            Policy::Fifo => self.detached.pop_left(),
            _ => self.detached.pop(),
        }
    }

    /// Like [`pop`](Self::pop), but gives nothing in place of a detached closure.
    #[inline]
    pub(crate) fn pop_if_fork(&self) -> Option<Job> {
        if self.has_detached() && self.detached_is_next() {
            None
        } else if self.policy == Policy::Fifo && self.is_turn_of_oldest() {
            self.forks.pop_left()
        } else {
            self.forks.pop()
        }
    }

    fn is_turn_of_oldest(&self) -> bool {
        self.pops.set((self.pops.get() + 1) % OLDEST_PERIOD);
        self.pops.get() == 0
    }

    fn detached_is_next(&self) -> bool {
        let start = |stamp: Option<Interval>| stamp.map(Interval::start);
        let newest_fork = start(self.forks.right_stamp());
        match self.policy {
            // Under this policy scope jobs are tickets, so the newest ticket's stamp tells whether any scope job
            // was spawned after the oldest detached closure.
            Policy::Fifo => start(self.detached.left_stamp()) <= newest_fork,
            _ => start(self.detached.right_stamp()) > newest_fork,
        }
    }

    /// When its newest closure was pushed.
    pub(super) fn newest_start(&self) -> Option<u64> {
        let stamps = [self.forks.right_stamp(), self.detached.right_stamp()];
        stamps.into_iter().flatten().map(Interval::start).max()
    }

    pub(super) fn oldest_stamp(&self) -> Option<Interval> {
        older(self.forks.left_stamp(), self.detached.left_stamp()).map(|(_, stamp)| stamp)
    }

    pub(super) fn pop_oldest(&self) -> Option<(ClosureKind, Job)> {
        loop {
            let (kind, _) = older(self.forks.left_stamp(), self.detached.left_stamp())?;
            let job = match kind {
                ClosureKind::Fork => self.forks.pop_left(),
                ClosureKind::Detached => self.detached.pop_left(),
            };
            if let Some(job) = job {
                return Some((kind, job));
            }
        }
    }

    #[inline]
    pub(super) fn refresh_to(&self, now: u64) {
        self.forks.refresh_to(now);
        self.detached.refresh_to(now);
    }

    pub(super) fn shrink(&self) {
        self.forks.shrink_to_fit();
        self.detached.shrink_to_fit();
    }

    pub(super) fn and_above(&self) -> impl Iterator<Item = &Self> {
        iter::successors(Some(self), |lane| lane.above.get().map(Box::as_ref))
    }
}

/// Which of the two deques' left ends was pushed first.
fn older(fork: Option<Interval>, detached: Option<Interval>) -> Option<(ClosureKind, Interval)> {
    let detached = detached.map(|stamp| (ClosureKind::Detached, stamp));
    let fork = fork.map(|stamp| (ClosureKind::Fork, stamp));
    // A tie goes to the first.
    (detached.into_iter().chain(fork)).min_by_key(|(_, stamp)| stamp.start())
}

impl RemoteLane {
    /// This lane and those above it.
    #[inline]
    pub(super) fn and_above(&self) -> impl Iterator<Item = &Self> {
        iter::successors(Some(self), |lane| lane.above.get().map(Arc::as_ref))
    }

    #[inline]
    pub(super) fn context(&self) -> Context {
        if self.is_plain.load(Relaxed) {
            Context::PLAIN
        } else {
            self.context.lock().clone()
        }
    }

    #[inline]
    pub(super) fn is_admitted_by(&self, filter: &Filter) -> bool {
        filter.admits_all_closures() || filter.admits_closures_of(&self.context())
    }

    #[inline]
    pub(super) fn offers(&self, filter: &Filter) -> bool {
        (self.forks.may_have_items() || !self.detached.is_empty()) && self.is_admitted_by(filter)
    }

    pub(super) fn len(&self) -> usize {
        self.forks.len() + self.detached.len()
    }

    pub(super) fn oldest_stamp(&self) -> Option<Interval> {
        older(self.forks.left_stamp(), self.detached.left_stamp()).map(|(_, stamp)| stamp)
    }

    pub(super) fn has_detached(&self) -> bool {
        !self.detached.is_empty()
    }

    fn oldest_kind(&self) -> ClosureKind {
        if !self.has_detached() {
            return ClosureKind::Fork;
        }
        let oldest = older(self.forks.left_stamp(), self.detached.left_stamp());
        oldest.map_or(ClosureKind::Fork, |(kind, _)| kind)
    }

    /// Tries once to take the oldest closure.
    pub(super) fn steal(&self, filter: &Filter, among: Among) -> Option<(Job, Context)> {
        let kind = || match among {
            Among::AllClosures => self.oldest_kind(),
            Among::Forks => ClosureKind::Fork,
        };
        let (chosen, mut context) = (kind(), Context::PLAIN);
        let deque = match chosen {
            ClosureKind::Fork => &self.forks,
            ClosureKind::Detached => &self.detached,
        };
        let wanted = || {
            context = self.context();
            // Choose again: this job may have been pushed since we chose the deque, and be newer than one in the
            // other deque.
            filter.admits_closures_of(&context) && kind() == chosen
        };
        let job = deque.steal_if(wanted).taken()?;
        Some((job, context))
    }
}

// Both chains are as long as the deepest nesting was, so they are dropped in a loop.

impl Drop for Lane {
    fn drop(&mut self) {
        while let Some(mut above) = self.above.take() {
            self.above = mem::take(&mut above.above);
        }
    }
}

impl Drop for RemoteLane {
    fn drop(&mut self) {
        while let Some(mut above) = self.above.take().and_then(Arc::into_inner) {
            self.above = mem::take(&mut above.above);
        }
    }
}
