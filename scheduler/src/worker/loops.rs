//! Splitting rayon's loops by time, so that a worker soon comes to a fork at which it can give way or stop.
//!
//! [`Part`] decides. This file times the halves of each split, and carries what a half expects to its own split,
//! past rayon's code in between.

use super::Worker;
use crate::policy::Part;
use crate::policy::times::LEAF;
use crate::registry::Registry;
use crate::sys::time::age;
use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

/// What the thread's next split is.
#[derive(Clone, Copy)]
enum Next {
    /// Nobody would gain from more splits, or the running part is short.
    LeftToRayon,
    NewLoop,
    /// That of this part, if it comes from the same site. Otherwise an item has begun a loop of its own.
    Of(Site, Part),
}

thread_local! {
    static NEXT: Cell<Next> = const { Cell::new(Next::LeftToRayon) };
}

/// For a worker that has begun other work or gone back to it, which must not inherit an estimate.
#[inline]
pub(super) fn reset(splits_by_time: bool) {
    NEXT.set(if splits_by_time {
        Next::NewLoop
    } else {
        Next::LeftToRayon
    });
}

#[inline(always)]
pub(crate) fn is_split_by_time() -> bool {
    !matches!(NEXT.get(), Next::LeftToRayon)
}

/// A loop in the source, known by the address of its code.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Site(pub(crate) usize);

/// For each site that has run lately, a part of its address and its [`Site::doubt`]. These are only hints.
static SITES: [AtomicUsize; 1024] = [const { AtomicUsize::new(0) }; _];

impl Site {
    /// One site may serve small requests and large ones, so it takes many short loops to forget a long one.
    const DOUBT_AFTER_LONG: usize = 0xfff;
    const DOUBT_AT_FIRST: usize = 4;

    fn entry(self) -> (&'static AtomicUsize, usize) {
        let hash = (self.0 as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32;
        (
            &SITES[hash as usize % SITES.len()],
            self.0 << Self::DOUBT_AFTER_LONG.count_ones(),
        )
    }

    /// How many more of its loops must be short, until the next is expected to be.
    fn doubt(self) -> usize {
        let (entry, tag) = self.entry();
        match entry.load(Relaxed) ^ tag {
            doubt @ ..=Self::DOUBT_AFTER_LONG => doubt,
            _ => Self::DOUBT_AT_FIRST,
        }
    }

    fn note_loop(self, took: u64) {
        let ((entry, tag), before) = (self.entry(), self.doubt());
        let doubt = match took {
            ..=LEAF => before.saturating_sub(1),
            _ => Self::DOUBT_AFTER_LONG,
        };
        if doubt != before {
            entry.store(tag | doubt, Relaxed);
        }
    }
}

/// One split of a loop, while its halves run.
pub(crate) struct Split<'a> {
    registry: &'a Registry,
    site: Site,
    part: Part,
    is_whole_loop: bool,
    began: u64,
    /// A hint, and `u64::MAX` until the first half has ended.
    first_took: AtomicU64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Which {
    First,
    Second,
}

/// A half that is running.
pub(crate) struct Half<'a> {
    split: &'a Split<'a>,
    which: Which,
    outer: Next,
    pub(crate) says_migrated: bool,
}

impl Split<'_> {
    /// `None` on a thread that is no worker. Keep the value within the calling frame.
    pub(crate) fn begin(site: Site) -> Option<Self> {
        let registry = Worker::current()?.registry();
        let (part, is_whole_loop) = match NEXT.replace(Next::NewLoop) {
            Next::Of(same, part) if same == site => (part, false),
            _ => {
                let expected = (site.doubt() == 0).then_some(0);
                (Part::whole(expected, registry.remotes.len()), true)
            }
        };
        Some(Self {
            registry,
            site,
            part,
            is_whole_loop,
            began: registry.real_time(),
            first_took: AtomicU64::new(u64::MAX),
        })
    }

    pub(crate) fn enter(&self, which: Which, has_migrated: bool) -> Half<'_> {
        let other_took = Some(self.first_took.load(Relaxed)).filter(|&time| time != u64::MAX);
        let part = self.part.half(other_took);
        let says_migrated = has_migrated || part.needs_more_splits();
        let outer = NEXT.replace(match part.is_short() {
            true => Next::LeftToRayon,
            false => Next::Of(
                self.site,
                part.split(says_migrated, self.registry.remotes.len()),
            ),
        });
        Half {
            split: self,
            which,
            outer,
            says_migrated,
        }
    }

    fn elapsed(&self) -> u64 {
        age(self.began, self.registry.real_time())
    }
}

impl Drop for Half<'_> {
    fn drop(&mut self) {
        NEXT.set(self.outer);
        if self.which == Which::First {
            (self.split.first_took).store(self.split.elapsed(), Relaxed);
        }
    }
}

impl Drop for Split<'_> {
    fn drop(&mut self) {
        if self.is_whole_loop {
            self.site.note_loop(self.elapsed());
        }
    }
}
