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
//! A new request may turn out to be long, and the one below it must wait for its end. That does least
//! harm to the oldest running request, so the others leave newcomers to it for one slice. Otherwise a
//! small request that had only just outlasted its slice would take as long as the largest.

use super::Worker;
use super::follow::Followed;
use super::run::Found;
use super::steal::YoungFutures;
use crate::policy::times::{LOOK_PERIOD, PATIENCE, TICK};
use crate::policy::{Bets, Interruptible, MAX_BURIED};
use crate::registry::queue::{Alert, ListHead, Opening};
use crate::registry::{Filter, Outlook};
use crate::sys::stack;
use crate::sys::time::age;
use crate::sys::trace::Event;
use std::cell::Cell;
use std::thread;

/// The most forks between two readings of the clock.
const MAX_STRIDE: u32 = 128;

/// What a job does when it does not give way.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    Running,
    /// It may be waiting for a queued closure of its own urgency, so it does not use up that urgency's turn.
    Waiting,
}

/// Why a job looks for more urgent work.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Occasion {
    /// A join, a scope or their wait. A [poll](super::polling) does not give way there.
    Fork,
    /// A checkpoint, a yield or a `block_on`.
    Asked,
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
    pub(super) is_blocked: Cell<bool>,
    /// When the latest turn of starved work began.
    starved_turn: Cell<Option<u64>>,
    bets: Cell<Bets>,
    protected_until: Cell<u64>,
}

impl GiveWay {
    pub(super) fn begin_starved_turn(&self, now: u64) {
        self.starved_turn.set(Some(now));
    }

    /// For a job that resumes at `now`, after a new request that began then has run on top of it.
    pub(super) fn settle_bet(&self, began: u64, now: u64) {
        let took = age(began, now);
        self.bets.set(self.bets.get().after(took));
        (self.protected_until).set(now.saturating_add(self.bets.get().protection(took)));
    }

    pub(super) fn is_protected(&self, now: u64) -> bool {
        now < self.protected_until.get()
    }

    pub(super) fn are_bets_losing(&self) -> bool {
        self.bets.get().are_losing()
    }

    /// How many forks may pass until the next reading of the clock, so that those come about
    /// [`LOOK_PERIOD`] apart at most.
    fn stride_after(&self, now: u64) -> u32 {
        self.stride
            .set(match age(self.last_reading.replace(now), now) {
                0 | LOOK_PERIOD.. => 0,
                _ => (self.stride.get() * 2 + 1).min(MAX_STRIDE),
            });
        self.stride.get()
    }
}

impl Worker {
    #[inline]
    pub(crate) fn is_alerted(&self) -> bool {
        self.queues.lanes.joins.is_alerted()
    }

    /// Tells the other workers of the work that this one has just begun or gone back to.
    #[inline]
    pub(super) fn announce_urgency(&self) {
        let registry = self.registry();
        if registry.urgencies.are_in_use() || !self.lane().is_plain() {
            registry.note_running(self.index, &self.lane().context());
        }
    }

    /// How far the gate may open for the running code, if at all.
    #[inline]
    pub(super) fn opening(&self) -> Option<Opening> {
        let has_token = !self.lane().is_plain() && self.lane().context().has_token();
        match self.is_alerted() {
            _ if has_token && self.lane().context().is_cancelled() => None,
            true => self.give_way.quiet_until.get().map(|_| Opening::Watchful),
            false if has_token => Some(Opening::Watchful),
            false => Some(Opening::Plain),
        }
    }

    /// For a join that a watchful gate has stopped. Returns whether it may go on as at an open one.
    #[inline]
    pub(crate) fn renew_watch(&self) -> bool {
        let state = &self.give_way;
        if !ListHead::is_gate_watchful() || thread::panicking() {
            return false;
        }
        let mut joins = u32::MAX;
        if self.is_alerted() {
            let now = self.registry().real_time();
            if state.quiet_until.get().is_none_or(|until| now >= until) {
                state.quiet_until.set(None);
                state.forks_to_skip.set(0);
                return false;
            }
            joins = state.stride_after(now);
        }
        ListHead::let_pass(joins);
        true
    }

    /// Runs all queued work that is more urgent than the running job, and returns whether there was any.
    #[inline]
    pub(crate) fn give_way_if_alerted(&self) -> bool {
        self.is_alerted() && self.give_way(Progress::Running, Occasion::Fork)
    }

    /// The same for a checkpoint.
    #[inline]
    pub(crate) fn give_way_at_checkpoint(&self) {
        _ = self.is_alerted() && self.give_way(Progress::Running, Occasion::Asked);
    }

    /// The same for the wait of a fork.
    #[inline]
    pub(super) fn give_way_while_waiting(&self) -> bool {
        self.is_alerted() && self.give_way(Progress::Waiting, Occasion::Fork)
    }

    /// The same for a yield or a `block_on`.
    #[inline]
    pub(super) fn give_way_when_asked(&self) -> bool {
        self.is_alerted() && self.give_way(Progress::Waiting, Occasion::Asked)
    }

    #[cold]
    fn give_way(&self, progress: Progress, occasion: Occasion) -> bool {
        let state = &self.give_way;
        if thread::panicking() || !self.is_time_to_look() {
            return false;
        }
        let is_isolated = self.lane().context().region().is_some();
        if is_isolated || occasion == Occasion::Fork && self.is_in_fork_of_poll() {
            // The alert stands for a checkpoint, and a change of context raises it anew.
            self.queues.lanes.joins.mark_alert_seen();
            state.quiet_until.set(Some(u64::MAX));
            state.forks_to_skip.set(0);
            return false;
        }
        // A waiter that does not give way goes on with the closures in its lane.
        let mut first = self.find_job_to_give_way_to(match self.lane().is_empty() {
            true => progress,
            false => Progress::Running,
        });
        if first.is_none() {
            return false;
        }
        self.remote().counters.gave_way.add(1);
        self.while_waiting(Event::GiveWay, &mut || {
            let next = || self.find_job_to_give_way_to(progress);
            while let Some(found) = first.take().or_else(next) {
                state.buried.set(state.buried.get() + 1);
                self.refresh_stamps();
                stack::with_room(|| self.run_while_waiting(found, &Followed::interrupting(self)));
                state.buried.set(state.buried.get() - 1);
            }
        });
        true
    }

    /// A new alert gets a look at once. Otherwise only time can have changed anything.
    fn is_time_to_look(&self) -> bool {
        let state = &self.give_way;
        if self.queues.lanes.joins.alert() == Alert::Seen && state.forks_to_skip.get() > 0 {
            state.forks_to_skip.set(state.forks_to_skip.get() - 1);
            return false;
        }
        (state.forks_to_skip).set(state.stride_after(self.registry().real_time()));
        true
    }

    fn find_job_to_give_way_to(&self, progress: Progress) -> Option<Found> {
        let (state, urgencies) = (&self.give_way, &self.registry().urgencies);
        let now = self.registry().real_time();
        let running = self.interruptible(now);
        let own = running.urgency;
        if urgencies.note_passed_over(own, now) >= PATIENCE {
            state.begin_starved_turn(now);
        }
        let has_turn = (state.starved_turn.get()).is_some_and(|began| age(began, now) < TICK);
        let may_give_way = !has_turn && state.buried.get() < MAX_BURIED;
        self.queues.lanes.joins.mark_alert_seen();
        loop {
            let survey = self.survey(&Filter::Everything, now, YoungFutures::Skip);
            let accepts = |claim: &_| may_give_way && running.gives_way_to(claim);
            let Some(candidate) = self.most_urgent(&survey, Some(own), now, &accepts) else {
                let has_peer = !self.lane().is_empty() || survey.has_closure(own);
                if progress == Progress::Running || !has_peer {
                    urgencies.note_turn(own);
                }
                self.end_alert_if_settled(now);
                return None;
            };
            if let found @ Some(_) = self.take(candidate, &Filter::Everything) {
                return found;
            }
        }
    }

    fn interruptible(&self, now: u64) -> Interruptible {
        let (registry, context) = (self.registry(), self.lane().context());
        let slice = registry.settings.time_slice;
        Interruptible {
            urgency: context.urgency(now),
            admits_futures: !self.give_way.is_blocked.get(),
            admits_requests_since: match slice {
                _ if self.give_way.is_protected(now) => None,
                Some(slice) if registry.runs_older_request(&context) => now.checked_sub(slice),
                _ => Some(u64::MAX),
            },
        }
    }

    /// After a look that began by marking the alert as seen: decides when the next is needed.
    pub(super) fn end_alert_if_settled(&self, now: u64) {
        let context = self.lane().context();
        let outlook = self.registry().outlook(&context, now);
        if outlook == Outlook::Settled {
            self.queues.lanes.joins.end_alert();
        }
        let end_of_slice = (context.request().map(|r| r.long_from())).filter(|&end| end > now);
        let next_look = now
            .saturating_add(TICK)
            .min(end_of_slice.unwrap_or(u64::MAX));
        (self.give_way.quiet_until).set((outlook != Outlook::MoreUrgent).then_some(next_look));
    }
}
