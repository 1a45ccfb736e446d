//! A worker's stack of lanes, with the join list on top.
//!
//! All closures in a lane have the lane's context, so a push records none. To run code in another
//! context, a worker gives its lane that context if the lane is empty, as it mostly is. Otherwise it
//! *covers* the lane with the next one up. Thieves see them all.

use super::join_list::{JoinList, RemoteJoinList};
use super::lane::{Among, ClosureKind, Lane, RemoteLane};
use super::{Filter, ListHead, Opening, Order, Ranked, Source};
use crate::job::Job;
use crate::registry::{ActiveContext, Context, Settings};
use std::cell::Cell;
use std::iter;
use std::ptr::NonNull;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use tscore::time::TimeSource;

/// The owner's side.
pub(crate) struct Lanes {
    /// The lowest lane owns the others. It is never shared: the `Rc` only keeps `top` valid when `Lanes` moves.
    lowest: Rc<Lane>,
    top: Cell<NonNull<Lane>>,
    /// Orders the stamps of different lanes. No stamp in a covered lane starts later than this, and no stamp of a
    /// later push starts earlier.
    floor: Cell<u64>,
    /// The highest level in use since the last [`shrink`](Self::shrink).
    highest: Cell<usize>,
    pub(crate) joins: JoinList,
    remote: Arc<RemoteLanes>,
}

// SAFETY: the `Rc` has no clones, `top` points into what it owns, and a lane is `Send`.
unsafe impl Send for Lanes {}

/// The thieves' side.
pub(crate) struct RemoteLanes {
    lowest: Arc<RemoteLane>,
    /// The level of the lane in use. The fence after a push to that lane publishes it.
    top_level: AtomicUsize,
    pub(super) joins: Arc<RemoteJoinList>,
}

/// What [`Lanes::leave`] restores.
pub(crate) struct Entered<'a> {
    lane: &'a Lane,
    context: ActiveContext,
}

/// A closure that was still in a lane when its context ended.
pub(crate) struct Leftover {
    pub(crate) job: Job,
    pub(crate) kind: ClosureKind,
    pub(crate) order: Order,
}

impl Lanes {
    pub(super) fn new(settings: &Settings) -> Self {
        let lowest = Rc::new(Lane::new(settings, 0));
        let remote = Arc::new(RemoteLanes {
            lowest: lowest.remote(),
            top_level: AtomicUsize::new(0),
            joins: Arc::default(),
        });
        Self {
            top: Cell::new(NonNull::from(&*lowest)),
            lowest,
            floor: Cell::new(0),
            highest: Cell::new(0),
            joins: JoinList::new(Arc::clone(&remote.joins), settings.fences),
            remote,
        }
    }

    pub(super) fn remote(&self) -> Arc<RemoteLanes> {
        Arc::clone(&self.remote)
    }

    /// The lane in use.
    #[inline]
    pub(crate) fn top(&self) -> &Lane {
        // SAFETY: no lane is dropped before `self`.
        unsafe { self.top.get().as_ref() }
    }

    /// The lowest covered lane with a closure that `filter` admits.
    #[inline]
    pub(crate) fn covered_source(&self, filter: &Filter) -> Option<Source<'_>> {
        let mut covered = self.remote.lowest.and_above().take(self.top().level);
        covered.find(|lane| lane.offers(filter)).map(Source::lane)
    }

    /// The lane with the newest closure that `filter` admits, and when that was pushed.
    pub(crate) fn newest(&self, filter: &Filter) -> Option<(&Lane, u64)> {
        let covered = self.lowest.and_above().take(self.top().level);
        let admitted = covered.filter(|lane| filter.admits_closures_of(&lane.context()));
        let of_top = self.top().newest_start().map(|start| (self.top(), start));
        of_top.or_else(|| {
            admitted
                .filter_map(|lane| Some((lane, lane.newest_start()?)))
                .last()
        })
    }

    pub(crate) fn for_each_covered<'a>(
        &'a self,
        filter: &Filter,
        now: u64,
        visit: &mut dyn FnMut(Ranked<'a>),
    ) {
        let covered = self.remote.lowest.and_above().take(self.top().level);
        (covered.filter(|lane| lane.offers(filter)))
            .for_each(|lane| visit(Source::lane(lane).ranked(&lane.context(), now)));
    }

    #[inline]
    pub(crate) fn is_gate_open(&self) -> bool {
        self.joins.is_open()
    }

    /// Shuts the gate, moves the join list into the lane, and fences.
    pub(crate) fn shut_and_publish(&self) {
        self.top().forks.push_all(self.joins.shut_and_drain());
    }

    /// Like `shut_and_publish`, for a join that has met a shut gate. It may open the gate again.
    ///
    /// # Safety
    ///
    /// The calling thread shuts the gate before it exits or stops acting as this worker.
    #[inline]
    pub(crate) unsafe fn publish_new_join(
        &self,
        settings: &Settings,
        opening: impl FnOnce() -> Option<Opening>,
    ) {
        let jobs = self.joins.shut_and_drain();
        self.joins.count_published();
        if self.joins.is_time_to_open()
            && let Some(opening) = opening()
        {
            // SAFETY: the caller's promise.
            unsafe { self.joins.open(opening, settings.time.now()) };
            if opening == Opening::Watchful {
                (self.top().context().cancel_flag())
                    .inspect(|flag| flag.watch(self.joins.remote()));
            }
        }
        self.top().forks.push_all(jobs);
    }

    /// Like `shut_and_publish`, but leaves out the frame of a join that a watchful gate has stopped.
    pub(crate) fn withdraw_new_join(&self) {
        let (frame, mut is_ours) = (ListHead::top().cast(), false);
        let older = self.joins.shut_and_drain().filter(|job| {
            is_ours |= job.is_at(frame);
            !job.is_at(frame)
        });
        self.top().forks.push_all(older);
        assert!(is_ours, "a thief took a frame that had not passed the gate");
    }

    /// Switches to an empty lane with this context. The gate must be shut.
    pub(crate) fn enter(&self, context: ActiveContext, settings: &Settings) -> Entered<'_> {
        let lane = self.top();
        lane.forks.drop_bias();
        if !lane.is_empty() {
            self.raise_floor();
            self.set_top(lane.above(settings));
        }
        let context = self.replace_context(context);
        Entered { lane, context }
    }

    /// As if [`enter`](Self::enter) had found the lane in use empty, with this context.
    pub(crate) fn entered_from(&self, context: ActiveContext) -> Entered<'_> {
        let lane = self.top();
        Entered { lane, context }
    }

    /// Switches back, and returns the closures that were left in the lane, oldest first, and their
    /// context. The gate must be shut.
    pub(crate) fn leave(&self, entered: Entered<'_>) -> (Vec<Leftover>, ActiveContext) {
        let leftovers = self.drain();
        let context = self.replace_context(entered.context);
        self.set_top(entered.lane);
        (leftovers, context)
    }

    /// Empties the lane in use, oldest first. The gate must be shut.
    pub(crate) fn drain(&self) -> Vec<Leftover> {
        let leftover = |(kind, job)| {
            let (job, order) = self.top().tickets.redeem(job);
            Leftover { job, kind, order }
        };
        iter::from_fn(|| self.top().pop_oldest().map(leftover)).collect()
    }

    /// Gives the lane in use, which must be empty, another context. The gate must be shut.
    pub(crate) fn replace_context(&self, context: ActiveContext) -> ActiveContext {
        debug_assert!(!self.is_gate_open() && ListHead::is_empty());
        self.top().replace_context(context)
    }

    /// Returns a stamp that is later than those of all closures in the lanes, and no later than those of
    /// any that follow, even under a stopped clock. The gate must be shut.
    pub(crate) fn raise_floor(&self) -> u64 {
        let newest = self.top().newest_start().unwrap_or(0).max(self.floor.get());
        self.floor.set(newest.saturating_add(1));
        self.top().refresh_to(self.floor.get());
        self.floor.get()
    }

    /// Gives back the memory of past bursts, in the lane in use and above. One deep recursion may have left
    /// thousands of lanes, so this skips those that have not been used again.
    pub(super) fn shrink(&self) {
        let top = self.top();
        let above = self.highest.replace(top.level) - top.level;
        top.and_above().take(above + 1).for_each(Lane::shrink);
    }

    fn set_top(&self, lane: &Lane) {
        self.highest.set(self.highest.get().max(lane.level));
        lane.refresh_to(self.floor.get());
        self.top.set(NonNull::from(lane));
        self.remote.top_level.store(lane.level, Relaxed);
    }
}

impl RemoteLanes {
    /// The lanes in use, lowest first.
    #[inline]
    pub(super) fn iter(&self) -> impl Iterator<Item = &RemoteLane> {
        (self.lowest.and_above()).take(self.top_level.load(Relaxed) + 1)
    }

    fn top(&self) -> &RemoteLane {
        self.iter().last().unwrap_or(&self.lowest)
    }

    /// Where the oldest closure that `filter` admits may be.
    #[inline]
    pub(super) fn source(&self, filter: &Filter) -> Option<Source<'_>> {
        let joins = || self.joins.may_have_jobs() && self.joins_are_admitted_by(filter);
        (self
            .iter()
            .find(|lane| lane.offers(filter))
            .map(Source::lane))
        .or_else(|| joins().then_some(Source::Joins(self, Among::AllClosures)))
    }

    pub(super) fn for_each_ranked<'a>(
        &'a self,
        filter: &Filter,
        now: u64,
        visit: &mut dyn FnMut(Ranked<'a>),
    ) {
        for lane in self.iter().filter(|lane| lane.offers(filter)) {
            visit(Source::lane(lane).ranked(&lane.context(), now));
        }
        if self.joins.may_have_jobs()
            && self.joins_are_admitted_by(filter)
            && !self.top().offers(filter)
        {
            visit(Source::Joins(self, Among::AllClosures).ranked(&self.top().context(), now));
        }
    }

    pub(super) fn joins_are_admitted_by(&self, filter: &Filter) -> bool {
        filter.admits_all_closures() || self.top().is_admitted_by(filter)
    }

    /// Tries once to take the oldest closure of the join list.
    pub(super) fn steal_join(&self, filter: &Filter, among: Among) -> Option<(Job, Context)> {
        let mut context = Context::PLAIN;
        let wanted = || {
            context = self.top().context();
            filter.admits_closures_of(&context)
                && (among == Among::Forks || !self.top().has_detached())
        };
        match self.joins.steal(wanted) {
            Some(job) => Some((job, context)),
            // The owner has probably answered by publishing the list.
            None => self.top().steal(filter, among),
        }
    }
}
