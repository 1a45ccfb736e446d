//! Splitting rayon's loops by time, so that a worker soon comes to a fork at which it can give way or stop.
//!
//! [`Part`] decides how far to split, and this file times the leaves. Rayon's code runs between the start of a half
//! and that half's own split, so the two communicate through a thread-local.

use super::Worker;
use crate::policy::{Doubt, Measure, Part};
use crate::registry::Registry;
use crate::sys::time::age;
use std::cell::Cell;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

/// Where in a loop the thread is. If a split comes from another site than the one stored here, it belongs to a loop
/// inside an item.
#[derive(Clone, Copy)]
enum Position {
    /// Nobody would gain from more splits.
    LeftToRayon,
    Outside,
    InShortPart(Site),
    BeforeSplit(Site, Part),
    /// The halves have ended at that time, and rayon is merging their results.
    AfterSplit(Measure, u64),
}

thread_local! {
    static POSITION: Cell<Position> = const { Cell::new(Position::LeftToRayon) };
}

/// Forgets the thread's position, so that work which the worker begins or resumes inherits no estimate from another
/// loop.
#[inline]
pub(super) fn reset(splits_by_time: bool) {
    POSITION.set(if splits_by_time {
        Position::Outside
    } else {
        Position::LeftToRayon
    });
}

/// A loop in the source, known by the address of its code.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Site(pub(crate) usize);

/// For each site that has run lately, a part of its address and its [`Doubt`]. These are only hints.
static SITES: [AtomicUsize; 1024] = [const { AtomicUsize::new(0) }; 1024];

impl Site {
    /// Whether its next split on this thread needs a [`Split`].
    #[inline(always)]
    pub(crate) fn is_timed(self) -> bool {
        match POSITION.get() {
            Position::LeftToRayon => false,
            Position::InShortPart(site) => site != self && self.doubt() != Doubt::NONE,
            _ => true,
        }
    }

    /// Its place in [`SITES`], and what tells it from other sites there.
    #[inline]
    fn entry(self) -> (&'static AtomicUsize, usize) {
        let hash = (self.0 as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32;
        (
            &SITES[hash as usize % SITES.len()],
            self.0.wrapping_mul(Doubt::MOST.0 + 1),
        )
    }

    #[inline]
    fn doubt(self) -> Doubt {
        let (entry, tag) = self.entry();
        match entry.load(Relaxed).wrapping_sub(tag) {
            doubt if doubt <= Doubt::MOST.0 => Doubt(doubt),
            _ => Doubt::AT_FIRST,
        }
    }

    fn note_loop(self, whole: Measure, threads: usize) {
        let ((entry, tag), before) = (self.entry(), self.doubt());
        let doubt = before.after(whole, threads);
        if doubt != before {
            entry.store(tag + doubt.0, Relaxed);
        }
    }
}

/// One split of a loop, while its halves run.
pub(crate) struct Split<'a> {
    registry: &'a Registry,
    site: Site,
    part: Part,
    /// For the first split of a loop: where the thread was before.
    outer: Option<Position>,
    halves: [OnceLock<Measure>; 2],
}

#[derive(Clone, Copy)]
pub(crate) enum Which {
    First,
    Second,
}

/// A half that is running.
pub(crate) struct Half<'a> {
    split: &'a Split<'a>,
    which: Which,
    outer: Position,
    began: u64,
    /// How many leaves it has if it reports no split.
    leaves: u64,
    pub(crate) says_migrated: bool,
}

impl Split<'_> {
    /// `None` on a thread that is no worker. Keep the value within the calling frame.
    pub(crate) fn begin(site: Site) -> Option<Self> {
        let registry = Worker::current()?.registry();
        let (part, outer) = match POSITION.replace(Position::Outside) {
            Position::BeforeSplit(same, part) if same == site => (part, None),
            outer => (
                Part::whole(site.doubt(), registry.remotes.len()),
                Some(outer),
            ),
        };
        Some(Self {
            registry,
            site,
            part,
            outer,
            halves: Default::default(),
        })
    }

    pub(crate) fn enter(&self, which: Which, has_migrated: bool) -> Half<'_> {
        let part = self
            .part
            .half(self.halves[Which::First as usize].get().copied());
        let says_migrated = has_migrated || part.needs_more_splits();
        let at_split = part.split(says_migrated, self.registry.remotes.len());
        let (position, leaves) = match part.is_short() {
            true => (Position::InShortPart(self.site), part.leaves()),
            false => (Position::BeforeSplit(self.site, at_split), 1),
        };
        Half {
            split: self,
            which,
            outer: POSITION.replace(position),
            began: self.registry.real_time(),
            leaves,
            says_migrated,
        }
    }
}

impl Drop for Half<'_> {
    fn drop(&mut self) {
        let now = self.split.registry.real_time();
        let measure = match POSITION.replace(self.outer) {
            Position::AfterSplit(measure, ended) => measure.merged_in(age(ended, now)),
            _ => Measure::of_leaves(age(self.began, now), self.leaves),
        };
        _ = self.split.halves[self.which as usize].set(measure);
    }
}

impl Drop for Split<'_> {
    fn drop(&mut self) {
        let [first, second] = self.halves.each_mut().map(OnceLock::take);
        let both = first.zip(second).filter(|_| !thread::panicking());
        let measure = both.map(|(first, second)| first.and(second));
        match (self.outer, measure) {
            (Some(outer), _) => {
                measure.inspect(|&whole| self.site.note_loop(whole, self.registry.remotes.len()));
                POSITION.set(outer);
            }
            (None, Some(measure)) => {
                POSITION.set(Position::AfterSplit(measure, self.registry.real_time()));
            }
            (None, None) => {}
        }
    }
}
