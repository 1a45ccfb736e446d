//! Regions: each is one call of `isolate`, and all the work that is forked inside it.
//!
//! A region is *open* while some thread runs in it, be that the call itself or one of its jobs. It
//! closes for good when the last one leaves. Nobody can be waiting in it then, so its remaining jobs
//! pass to the nearest enclosing region that is open, or to none.

use super::Registry;
use std::iter;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

/// Its address is its identity.
#[derive(Debug)]
pub(crate) struct Region {
    /// How many calls and jobs are running in the region. The count orders no memory: mistaking a closed region for
    /// an open one only sends a job through the inbox.
    frames: AtomicUsize,
    /// How many calls enclosed this one.
    depth: u64,
    links: Mutex<Links>,
}

#[derive(Debug)]
struct Links {
    parent: Option<Arc<Region>>,
    /// The pools that were sent a job of this region, or of one inside it.
    pools: Vec<Weak<Registry>>,
}

impl Region {
    /// A new region with one frame.
    pub(super) fn open(parent: Option<Arc<Self>>) -> Arc<Self> {
        let pools = Vec::new();
        Arc::new(Self {
            frames: AtomicUsize::new(1),
            depth: parent
                .as_ref()
                .map_or(0, |parent| parent.depth.saturating_add(1)),
            links: Mutex::new(Links { parent, pools }),
        })
    }

    /// Adds a frame to the nearest open region, and returns that.
    pub(super) fn enter(self: &Arc<Self>) -> Option<Arc<Self>> {
        let add = |frames: usize| (frames > 0).then_some(frames + 1);
        (self.and_ancestors()).find(|r| r.frames.fetch_update(Relaxed, Relaxed, add).is_ok())
    }

    pub(super) fn leave(&self) {
        if self.frames.fetch_sub(1, Relaxed) == 1 {
            // Without this, a job that spawns itself inside `isolate` would grow an endless chain.
            let parent = self.links().parent.clone();
            let open_parent = parent.and_then(|parent| parent.nearest_open());
            self.links().parent = open_parent;
        }
    }

    pub(super) fn is_open(&self) -> bool {
        self.frames.load(Relaxed) > 0
    }

    pub(super) fn nearest_open(self: &Arc<Self>) -> Option<Arc<Self>> {
        self.and_ancestors().find(|region| region.is_open())
    }

    /// Whether `inner` is this region or lies inside it. This one must be open.
    pub(super) fn contains(self: &Arc<Self>, inner: &Arc<Self>) -> bool {
        let is_ours = |outer: Arc<Self>| Arc::ptr_eq(self, &outer);
        let at_our_depth = || {
            inner
                .and_ancestors()
                .find(|outer| outer.depth <= self.depth)
        };
        Arc::ptr_eq(self, inner) || inner.depth > self.depth && at_our_depth().is_some_and(is_ours)
    }

    /// Records that `pool` is being sent a job of this region.
    pub(super) fn add_pool(self: &Arc<Self>, pool: &Weak<Registry>) {
        for region in self.and_ancestors() {
            let pools = &mut region.links().pools;
            if pools.iter().any(|known| known.ptr_eq(pool)) {
                return;
            }
            pools.retain(|known| known.strong_count() > 0);
            pools.push(Weak::clone(pool));
        }
    }

    /// The pools whose inboxes may hold a job of this region.
    pub(crate) fn pools(&self) -> Vec<Arc<Registry>> {
        self.links()
            .pools
            .iter()
            .filter_map(Weak::upgrade)
            .collect()
    }

    fn and_ancestors(self: &Arc<Self>) -> impl Iterator<Item = Arc<Self>> {
        iter::successors(Some(Arc::clone(self)), |inner| inner.links().parent.clone())
    }

    fn links(&self) -> MutexGuard<'_, Links> {
        self.links.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Region {
    /// Unlinks the ancestors in a loop, since they can be deeper than the stack of this thread.
    fn drop(&mut self) {
        let mut next = self.links().parent.take();
        while let Some(parent) = next.and_then(Arc::into_inner) {
            next = parent.links().parent.take();
        }
    }
}
