//! One worker's deques, from its own side and from everyone else's.

use super::{Source, Task};
use crate::inbox::Inbox;
use crate::job::{Fifo, Job};
use crate::lane::{Lane, LaneView};
use crate::origin::Appetite;
use crate::stats::Tally;
use crate::time::Time;
use crossbeam_utils::CachePadded;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use tsdeque::work::{Owner, Thief};

/// The owner's ends. Each kind of job has its own, so that none stands in the way of another.
pub(crate) struct Deques {
    /// The lowest lane, for joins and scopes.
    pub(crate) lane: Box<Lane>,
    pub(crate) detached: Owner<Job, Time>,
    /// Futures that were spawned or woken.
    pub(crate) futures: Owner<Task, Time>,
    /// Futures that yielded or came in a batch. They are taken from the left, after the others.
    pub(crate) deferred: Owner<Task, Time>,
}

impl Deques {
    pub(super) fn new(time: &Time) -> Self {
        Self {
            lane: Lane::new(time.clone(), 0),
            detached: Owner::with_time(time.clone()),
            futures: Owner::with_time(time.clone()).with_bias(),
            deferred: Owner::with_time(time.clone()),
        }
    }
}

/// What other threads see of a worker.
pub(crate) struct Seat {
    lane: Arc<LaneView>,
    detached: Thief<Job>,
    futures: Thief<Task>,
    deferred: Thief<Task>,
    /// The level of the lane in use. The fence after a push to that lane publishes it.
    pub(crate) top_lane: AtomicUsize,
    /// Whether no thread runs this worker's main loop, nor ever will.
    pub(crate) absent: AtomicBool,
    pub(crate) broadcasts: Inbox,
    /// Orders the jobs of `spawn_fifo`.
    pub(crate) fifo: CachePadded<Fifo>,
    /// A hint: the worker is running a closure, and will poll nothing until that ends.
    pub(crate) in_closure: CachePadded<AtomicBool>,
    pub(crate) tally: CachePadded<Tally>,
}

impl Seat {
    pub(super) fn new(deques: &Deques) -> Self {
        Self {
            lane: deques.lane.view(),
            detached: deques.detached.thief(),
            futures: deques.futures.thief(),
            deferred: deques.deferred.thief(),
            top_lane: AtomicUsize::new(0),
            absent: AtomicBool::new(false),
            broadcasts: Inbox::default(),
            fifo: CachePadded::new(Fifo::new()),
            in_closure: CachePadded::default(),
            tally: CachePadded::default(),
        }
    }

    #[inline]
    pub(crate) fn is_in_closure(&self) -> bool {
        self.in_closure.load(Relaxed)
    }

    /// A biased deque counts as holding a lone future, so that someone keeps watching it.
    #[inline]
    pub(crate) fn ready_futures(&self) -> usize {
        (self.futures.len() + self.deferred.len()).max(self.futures.may_have_items().into())
    }

    /// The lowest lane with a job for `appetite`.
    #[inline]
    pub(crate) fn lane_source(&self, appetite: &Appetite) -> Option<Source<'_>> {
        self.lanes()
            .find(|lane| lane.offers(appetite))
            .map(Source::Lane)
    }

    /// The deques in which a thief may find a job for `appetite`.
    #[inline]
    pub(crate) fn sources(&self, appetite: &Appetite) -> impl Iterator<Item = Source<'_>> {
        let detached = !appetite.is_restricted() && !self.detached.is_empty();
        let futures = |deque| (appetite.futures && Thief::may_have_items(deque)).then_some(deque);
        [
            self.lane_source(appetite),
            detached.then_some(Source::Detached(&self.detached)),
            futures(&self.deferred).map(Source::Futures),
            futures(&self.futures).map(Source::Futures),
        ]
        .into_iter()
        .flatten()
    }

    pub(crate) fn broadcast_source(&self, appetite: &Appetite) -> Option<Source<'_>> {
        (self.broadcasts.stamp_for(appetite)).map(|_| Source::Inbox(&self.broadcasts))
    }

    /// Every queue, empty or not.
    pub(super) fn all_sources(&self) -> impl Iterator<Item = Source<'_>> {
        self.lanes().map(Source::Lane).chain([
            Source::Detached(&self.detached),
            Source::Futures(&self.futures),
            Source::Futures(&self.deferred),
            Source::Inbox(&self.broadcasts),
        ])
    }

    pub(super) fn is_starting(&self) -> bool {
        self.tally.closures.get() + self.tally.polls.get() == 0 && !self.absent.load(Relaxed)
    }

    pub(super) fn awaits_broadcast(&self) -> bool {
        self.broadcasts.len() > 0 && !self.absent.load(Relaxed)
    }

    #[inline]
    pub(crate) fn lanes(&self) -> impl Iterator<Item = &LaneView> {
        self.lane.and_covers().take(self.top_lane.load(Relaxed) + 1)
    }
}
