//! Requests, and since when each urgency has been passed over.

use crate::policy::times::{PATIENCE, TICK};
use crate::policy::{Claim, Urgency, choose_class};
use crate::sys::time::age;
use crossbeam_utils::CachePadded;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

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

    pub(crate) fn long_from(&self) -> u64 {
        self.long_from.load(Relaxed)
    }
}

/// What a pool knows of the urgencies of its work.
#[derive(Debug, Default)]
pub(crate) struct Urgencies {
    in_use: AtomicBool,
    /// For each urgency, when it was first passed over since its last turn, or zero.
    passed_over: CachePadded<[AtomicU64; Urgency::COUNT]>,
    /// For each urgency, when it last got a turn for being due, or zero.
    starved_turns: CachePadded<[AtomicU64; Urgency::COUNT]>,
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

    /// Asks [`choose_class`], and keeps its accounts. This counts as the winner's turn.
    pub(crate) fn choose<T>(
        &self,
        claims: impl Iterator<Item = (Claim, T)> + Clone,
        own: Option<Urgency>,
        now: u64,
        accepts: &dyn Fn(&Claim) -> bool,
    ) -> Option<(Claim, T)> {
        let pass_over = |urgency| self.note_passed_over(urgency, now);
        let (claim, job) = choose_class(claims, own, accepts, pass_over)?;
        if claim.is_due() {
            self.starved_turns[claim.urgency.index()].store(now.max(1), Relaxed);
        }
        self.note_turn(claim.urgency);
        Some((claim, job))
    }

    /// Whether this urgency has starved and is having its turn. A running job of it then gives way to nothing.
    pub(crate) fn has_starved_turn(&self, urgency: Urgency, now: u64) -> bool {
        let began = &self.starved_turns[urgency.index()];
        if self.note_passed_over(urgency, now) >= PATIENCE {
            began.store(now.max(1), Relaxed);
        }
        let began = began.load(Relaxed);
        began != 0 && age(began, now) < TICK
    }

    /// Records that work of this urgency is being passed over, and returns for how many nanoseconds
    /// it has had no turn.
    fn note_passed_over(&self, urgency: Urgency, now: u64) -> u64 {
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
