//! The deques for join and scope jobs.
//!
//! All jobs in a lane have one [`Origin`], so a push records none. A worker that starts a job of
//! another origin relabels its lane if that is empty, as it mostly is, and else covers it with the
//! next one. Thieves see them all.

use crate::job::Job;
use crate::origin::{Appetite, Origin, Region};
use crate::sync::Mutex;
use crate::time::Time;
use std::cell::{OnceCell, Ref, RefCell};
use std::iter;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use tsdeque::work::{Owner, Thief};

/// The owner's side of a lane.
pub(crate) struct Lane {
    pub(crate) jobs: Owner<Job, Time>,
    origin: RefCell<Origin>,
    view: Arc<LaneView>,
    /// How many lanes this one covers.
    pub(crate) level: usize,
    cover: OnceCell<Box<Lane>>,
}

/// The thieves' side of a lane.
///
/// The label changes only while the lane is empty, so the deque's own orderings publish it with
/// the next push, and it is stable during a steal that succeeds.
pub(crate) struct LaneView {
    pub(crate) jobs: Thief<Job>,
    rank: AtomicU64,
    /// Whether `region` is worth locking.
    isolated: AtomicBool,
    region: Mutex<Option<Arc<Region>>>,
    cover: OnceLock<Arc<LaneView>>,
}

impl Lane {
    pub(crate) fn new(time: Time, level: usize) -> Box<Self> {
        let jobs = Owner::with_time(time).with_bias();
        let view = Arc::new(LaneView {
            jobs: jobs.thief(),
            rank: AtomicU64::new(0),
            isolated: AtomicBool::new(false),
            region: Mutex::default(),
            cover: OnceLock::new(),
        });
        Box::new(Self {
            jobs,
            origin: RefCell::default(),
            view,
            level,
            cover: OnceCell::new(),
        })
    }

    pub(crate) fn view(&self) -> Arc<LaneView> {
        Arc::clone(&self.view)
    }

    #[inline]
    pub(crate) fn origin(&self) -> Ref<'_, Origin> {
        self.origin.borrow()
    }

    /// This lane if it is empty, else the one that covers it.
    #[inline]
    pub(crate) fn vacant(&self, time: &Time) -> &Self {
        self.jobs.drop_bias();
        if self.jobs.is_empty() {
            return self;
        }
        self.cover.get_or_init(|| {
            let cover = Self::new(time.clone(), self.level + 1);
            self.view.cover.get_or_init(|| cover.view());
            cover
        })
    }

    /// Gives back the memory of past bursts, here and in the unused lanes above.
    pub(crate) fn shrink_with_covers(&self) {
        let lanes = iter::successors(Some(self), |lane| lane.cover.get().map(Box::as_ref));
        lanes.for_each(|lane| lane.jobs.shrink_to_fit());
    }

    /// Gives an empty lane a new origin, and returns the previous one.
    #[inline]
    pub(crate) fn relabel(&self, origin: Origin) -> Origin {
        debug_assert!(self.jobs.is_empty());
        // A sleeper that had no appetite for the old label did not count this bias as work.
        self.jobs.drop_bias();
        self.view.rank.store(origin.rank, Relaxed);
        if !origin.has_region_of(&self.origin()) {
            self.view.region.lock().clone_from(&origin.region);
            self.view.isolated.store(origin.region.is_some(), Relaxed);
        }
        self.origin.replace(origin)
    }
}

impl LaneView {
    /// This lane and those above it, oldest first.
    #[inline]
    pub(crate) fn and_covers(&self) -> impl Iterator<Item = &Self> {
        iter::successors(Some(self), |lane| lane.cover.get().map(Arc::as_ref))
    }

    pub(crate) fn rank(&self) -> u64 {
        self.rank.load(Relaxed)
    }

    fn origin(&self) -> Origin {
        let isolated = self.isolated.load(Relaxed);
        Origin {
            rank: self.rank(),
            region: isolated.then(|| self.region.lock().clone()).flatten(),
        }
    }

    #[inline]
    pub(crate) fn offers(&self, appetite: &Appetite) -> bool {
        self.jobs.may_have_items() && (!appetite.is_restricted() || appetite.admits(&self.origin()))
    }

    pub(crate) fn steal(&self, appetite: &Appetite) -> Option<(Job, Origin)> {
        let mut origin = Origin::PLAIN;
        let wanted = || {
            origin = self.origin();
            appetite.admits(&origin)
        };
        let job = self.jobs.steal_if(wanted).taken()?;
        Some((job, origin))
    }
}

// Both chains are as long as the deepest nesting was, so they are dropped in a loop.

impl Drop for Lane {
    fn drop(&mut self) {
        while let Some(mut cover) = self.cover.take() {
            self.cover = std::mem::take(&mut cover.cover);
        }
    }
}

impl Drop for LaneView {
    fn drop(&mut self) {
        while let Some(mut cover) = self.cover.take().and_then(Arc::into_inner) {
            self.cover = std::mem::take(&mut cover.cover);
        }
    }
}
