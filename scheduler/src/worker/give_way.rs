//! Giving way: a worker that is busy runs more urgent work on top of its stack, at its next fork.
//!
//! A join reads nothing but the gate. So whoever brings work of another urgency into the pool *alerts* the
//! busy workers, which shuts their gates. An alerted worker then looks, and what it sees decides how often
//! it looks again:
//!
//! | the other work is | the gate | it looks |
//! | --- | --- | --- |
//! | all as urgent as ours, for good | opens | no more |
//! | none of it more urgent | opens, but is watchful | when our slice ends, and each [`TICK`] |
//! | some of it more urgent | stays shut | every [`LOOK_PERIOD`] |
//!
//! A new request may turn out to be long, and the request that gave way to it must wait for its end. That delay
//! does least harm to the oldest running request. So the other running requests ignore a newcomer until it has
//! waited for one slice. Otherwise a small request that had only just outlasted its slice could take as long as the
//! largest.

use super::steal::YoungFutures;
use super::{Found, Local};
use crate::policy::times::{LOOK_PERIOD, TICK};
use crate::policy::{Bets, Interruptible, MAX_BURIED};
use crate::registry::queue::{Alert, Gate, ListHead, Opening};
use crate::registry::{Filter, Outlook};
use crate::sys::time::age;
use std::cell::Cell;
use std::thread;

/// The most forks between two readings of the clock.
const MAX_STRIDE: u32 = 128;

/// What a job goes on to do if it does not give way.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Progress {
    Running,
    /// The job waits. While closures of its own urgency are queued, it may be waiting for one of them. So the wait
    /// then does not count as that urgency's turn.
    Waiting,
}

#[derive(Default)]
pub(super) struct GiveWay {
    /// The jobs on this stack that have given way.
    buried: Cell<u32>,
    forks_to_skip: Cell<u32>,
    stride: Cell<u32>,
    last_reading: Cell<u64>,
    /// Until when joins need not look, unless a new alert comes. `None` if each must.
    quiet_until: Cell<Option<u64>>,
    /// Whether a `block_on` is waiting on this stack, and must not be buried under a future.
    is_blocked: Cell<bool>,
    bets: Cell<Bets>,
    protected_until: Cell<u64>,
}

impl GiveWay {
    /// How far the gate may open for the running code, if at all.
    #[inline]
    pub(super) fn opening(&self, local: &Local) -> Option<Opening> {
        let has_token = !local.lane().is_plain() && local.lane().context().has_token();
        match local.is_alerted() {
            _ if has_token && local.lane().context().is_cancelled() => None,
            true => self.quiet_until.get().map(|_| Opening::Watchful),
            false if has_token => Some(Opening::Watchful),
            false => Some(Opening::Plain),
        }
    }

    /// For a join that the gate has stopped. If the gate is only watchful, the join may go on, unless it is time to
    /// look for more urgent work.
    #[inline]
    pub(super) fn renew_watch(&self, local: &Local) -> Gate {
        if !ListHead::is_gate_watchful() || thread::panicking() {
            return Gate::Stop;
        }
        let mut joins = u32::MAX;
        if local.is_alerted() {
            let now = local.registry().real_time();
            if self.quiet_until.get().is_none_or(|until| now >= until) {
                self.quiet_until.set(None);
                self.forks_to_skip.set(0);
                return Gate::Stop;
            }
            joins = self.stride_after(now);
        }
        local.queues.lanes.joins.let_pass(joins)
    }

    /// Counts a fork of an alerted worker, and returns whether to look for more urgent work. A new alert gets a
    /// look at once. After that only the passing of time can change the answer, so some forks are skipped.
    pub(super) fn is_time_to_look(&self, local: &Local) -> bool {
        if local.queues.lanes.joins.alert() == Alert::Seen && self.forks_to_skip.get() > 0 {
            self.forks_to_skip.set(self.forks_to_skip.get() - 1);
            return false;
        }
        (self.forks_to_skip).set(self.stride_after(local.registry().real_time()));
        true
    }

    /// How many forks may pass until the next reading of the clock, so that those come about
    /// [`LOOK_PERIOD`] apart at most.
    fn stride_after(&self, now: u64) -> u32 {
        let stride = match age(self.last_reading.replace(now), now) {
            0 | LOOK_PERIOD.. => 0,
            _ => (self.stride.get() * 2 + 1).min(MAX_STRIDE),
        };
        self.stride.set(stride);
        stride
    }

    /// For code that does not give way at its forks. The alert stays set, so that a checkpoint still looks, but
    /// joins need not stop for it. A change of context raises it anew.
    pub(super) fn ignore_alert(&self, local: &Local) {
        local.queues.lanes.joins.mark_alert_seen();
        self.quiet_until.set(Some(u64::MAX));
        self.forks_to_skip.set(0);
    }

    /// Takes a job to which the running one gives way.
    pub(super) fn find(&self, local: &Local, progress: Progress) -> Option<Found> {
        let (scanner, urgencies) = (local.scanner(), &local.registry().urgencies);
        let now = local.registry().real_time();
        let running = self.interruptible(local, now);
        let own = running.urgency;
        let may_give_way = !urgencies.has_starved_turn(own, now) && self.buried.get() < MAX_BURIED;
        local.queues.lanes.joins.mark_alert_seen();
        loop {
            let survey = scanner.survey(&Filter::Everything, now, YoungFutures::Skip);
            let accepts = |claim: &_| may_give_way && running.gives_way_to(claim);
            let Some(candidate) = scanner.most_urgent(&survey, Some(own), now, &accepts) else {
                let has_peer = !local.lane().is_empty() || survey.has_closure(own);
                if progress == Progress::Running || !has_peer {
                    urgencies.note_turn(own);
                }
                self.plan_next_look(local, now);
                return None;
            };
            if let found @ Some(_) = scanner.take(candidate, &Filter::Everything) {
                return found;
            }
        }
    }

    fn interruptible(&self, local: &Local, now: u64) -> Interruptible {
        let (registry, context) = (local.registry(), local.lane().context());
        Interruptible {
            urgency: context.urgency(now),
            admits_futures: !self.is_blocked.get(),
            admits_requests_since: match registry.settings.time_slice {
                _ if self.is_protected(now) => None,
                Some(slice) if registry.runs_older_request(&context) => now.checked_sub(slice),
                _ => Some(u64::MAX),
            },
        }
    }

    /// Decides when to look next, and ends the alert if all work is equally urgent. The caller must have marked the
    /// alert as seen before its look.
    pub(super) fn plan_next_look(&self, local: &Local, now: u64) {
        let context = local.lane().context();
        let outlook = local.registry().outlook(&context, now);
        if outlook == Outlook::Settled {
            local.queues.lanes.joins.end_alert();
        }
        let end_of_slice = (context.request().map(|r| r.long_from())).filter(|&end| end > now);
        let next_look = (now.saturating_add(TICK)).min(end_of_slice.unwrap_or(u64::MAX));
        (self.quiet_until).set((outlook != Outlook::MoreUrgent).then_some(next_look));
    }

    /// Runs `newcomer` on top of a job that has given way.
    pub(super) fn while_buried(&self, newcomer: impl FnOnce()) {
        self.buried.set(self.buried.get() + 1);
        newcomer();
        self.buried.set(self.buried.get() - 1);
    }

    /// Runs the wait of a `block_on`.
    pub(super) fn while_blocked(&self, wait: impl FnOnce()) {
        let was_blocked = self.is_blocked.replace(true);
        wait();
        self.is_blocked.set(was_blocked);
    }

    /// Records that a new request ran on top of the current job from `began` until `now`. If too many such requests
    /// have been long, the job is protected from the next ones for a while.
    pub(super) fn settle_bet(&self, began: u64, now: u64) {
        let took = age(began, now);
        self.bets.set(self.bets.get().after(took));
        (self.protected_until).set(now.saturating_add(self.bets.get().protection(took)));
    }

    fn is_protected(&self, now: u64) -> bool {
        now < self.protected_until.get()
    }
}
