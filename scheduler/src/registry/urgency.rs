//! How urgent a job is, and the rule that keeps the less urgent from starving.

use crossbeam_utils::CachePadded;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

/// How urgent work is. See [`with_priority`](crate::with_priority).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Priority {
    /// Runs when nothing else is ready, and often enough not to starve.
    Low,
    /// The priority of all work that was given none.
    #[default]
    Normal,
    /// Goes before all other work.
    High,
}

impl Priority {
    pub(crate) fn name(self) -> &'static str {
        ["low", "normal", "high"][self as usize]
    }
}

/// One submission to a pool that has a time slice, or one fork of a poll, with all that it forks.
#[derive(Debug)]
pub(crate) struct Request {
    pub(crate) arrived: u64,
    slice: u64,
    /// When its slice ends, or `u64::MAX` until it starts.
    long_from: AtomicU64,
}

impl Request {
    pub(super) fn new(arrived: u64, slice: u64) -> Self {
        let long_from = AtomicU64::new(u64::MAX);
        Self {
            arrived,
            slice,
            long_from,
        }
    }

    /// Another request, which is as old and as long as this one.
    pub(super) fn sibling(&self) -> Self {
        Self {
            long_from: AtomicU64::new(self.long_from()),
            ..Self::new(self.arrived, self.slice)
        }
    }

    /// Whether it is short now, and will be long.
    pub(super) fn will_be_long(&self, now: u64) -> bool {
        self.slice != u64::MAX && now < self.long_from()
    }

    pub(super) fn start(&self, now: impl FnOnce() -> u64) {
        if !self.has_started() {
            let end = now().saturating_add(self.slice).min(u64::MAX - 1);
            self.long_from.store(end, Relaxed);
        }
    }

    pub(super) fn has_started(&self) -> bool {
        self.long_from() != u64::MAX
    }

    pub(super) fn long_from(&self) -> u64 {
        self.long_from.load(Relaxed)
    }
}

/// Whether a request has outlasted its time slice. Work that belongs to none is short.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Length {
    Long,
    Short,
}

/// The greater goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Urgency {
    pub(crate) priority: Priority,
    pub(crate) length: Length,
}

impl Urgency {
    pub(crate) const COUNT: usize = 6;
    pub(crate) const PLAIN: Self = Self::short(Priority::Normal);

    pub(crate) const fn short(priority: Priority) -> Self {
        let length = Length::Short;
        Self { priority, length }
    }

    pub(super) fn at(now: u64, priority: Priority, long_from: u64) -> Self {
        let length = if now >= long_from {
            Length::Long
        } else {
            Length::Short
        };
        Self { priority, length }
    }

    pub(crate) fn index(self) -> usize {
        self.priority as usize * 2 + self.length as usize
    }
}

/// What a pool knows of the urgencies of its work.
#[derive(Debug, Default)]
pub(crate) struct Urgencies {
    in_use: AtomicBool,
    /// For each urgency, when it was first passed over since its last turn, or zero.
    passed_over: CachePadded<[AtomicU64; Urgency::COUNT]>,
}

impl Urgencies {
    /// Whether the pool has a time slice, or has ever seen a priority other than `Normal`.
    #[inline]
    pub(crate) fn are_in_use(&self) -> bool {
        self.in_use.load(Relaxed)
    }

    pub(crate) fn start_using(&self) {
        if !self.are_in_use() {
            self.in_use.store(true, Relaxed);
        }
    }

    /// Records that work of this urgency is being passed over, and returns for how many nanoseconds
    /// it has had no turn.
    pub(crate) fn note_passed_over(&self, urgency: Urgency, now: u64) -> u64 {
        let since = &self.passed_over[urgency.index()];
        match since.load(Relaxed) {
            0 => {
                since.store(now.max(1), Relaxed);
                0
            }
            since => now.abs_diff(since),
        }
    }

    /// For a worker that has found nothing at all to be ready.
    pub(crate) fn forget_passed_over(&self) {
        let marked = self
            .passed_over
            .iter()
            .filter(|since| since.load(Relaxed) != 0);
        marked.for_each(|since| since.store(0, Relaxed));
    }

    pub(crate) fn note_turn(&self, urgency: Urgency) {
        let since = &self.passed_over[urgency.index()];
        if since.load(Relaxed) != 0 {
            since.store(0, Relaxed);
        }
    }
}

/// Nanoseconds without a turn after which an urgency is *starved*, and gets the next free thread.
pub(crate) const STARVATION: u64 = 100_000_000;
