//! What a worker does when one look found nothing: it keeps looking for a while, and then sleeps.
//! [`crate::sleep`] has the protocol.

use super::scan::{Reach, YOUTH};
use super::{Found, Worker};
use crate::origin::Appetite;
use crate::park::Goal;
use crate::patience::{MAX_ROUNDS, Patience, SPIN_ROUNDS, pause_until};
use crate::trace::Event;
use std::cell::Cell;
use std::ptr;
use std::time::Duration;

/// A sleep shorter than this many nanoseconds might better have been spent searching.
const SHORT_SLEEP: u64 = 150_000;

/// How long the watcher sleeps, and so how long a lone future can be stuck behind a long poll.
const WATCH: Duration = Duration::from_millis(1);

pub(super) struct Habits {
    patience: Patience,
    /// Whether we have left the set of occupied workers.
    vacated: Cell<bool>,
    /// Whether our last futures were a small batch from outside. Another thread is then spawning
    /// in a loop, and each look at the queue would take a cache line from it. So we let a few
    /// microseconds' worth gather first.
    pub(super) streaming: Cell<bool>,
}

impl Habits {
    pub(super) fn new() -> Self {
        Self {
            patience: Patience::new(),
            vacated: Cell::new(false),
            streaming: Cell::new(false),
        }
    }
}

/// How a search goes on.
struct Plan {
    round: u32,
    reach: Reach,
    /// Whether futures are being passed around, so that someone should watch them.
    watch: bool,
}

impl Worker {
    /// Returns a job, or `None` once `goal` is reached. Our own deques hold none for `appetite`.
    pub(super) fn search(&self, goal: &dyn Goal, appetite: &Appetite) -> Option<Found> {
        // Looking pins an epoch, which may run any crate's deferred destructor. What that spawns or
        // wakes must not go into our own deques, where a search does not look.
        Self::incognito(|| self.search_others(goal, appetite))
    }

    fn search_others(&self, goal: &dyn Goal, appetite: &Appetite) -> Option<Found> {
        // A biased deque counts as work, which would keep others awake and the pool from finishing.
        self.lane().jobs.drop_bias();
        self.deques.futures.drop_bias();
        let streaming = self.habits.streaming.take();
        if !streaming && let Some(found) = self.find(appetite, Reach::SAMPLE) {
            return Some(found);
        }
        let registry = self.registry();
        if appetite.futures {
            self.set_in_closure(false);
        }
        registry.sleep.start_searching(appetite);
        if streaming {
            (0..SPIN_ROUNDS).any(|round| pause_until(round, || goal.is_reached()));
        }
        let mut plan = Plan {
            round: 0,
            reach: Reach::SAMPLE,
            watch: false,
        };
        let found = loop {
            let found = self.keep_looking(goal, appetite, &mut plan);
            if found.is_some() || goal.is_reached() {
                if (1..MAX_ROUNDS).contains(&plan.round) {
                    self.habits.patience.paid();
                }
                break found;
            }
            plan = self.sleep(goal, appetite, plan.watch);
        };
        self.occupy_seat();
        registry.sleep.stop_searching(appetite);
        if !appetite.is_restricted() {
            registry.pass_on(appetite);
        }
        found
    }

    /// Returns `None` when `goal` is reached or patience has run out.
    fn keep_looking(&self, goal: &dyn Goal, appetite: &Appetite, plan: &mut Plan) -> Option<Found> {
        let (registry, patience) = (self.registry(), &self.habits.patience);
        let receives =
            registry.settings.elimination && appetite.futures && !appetite.is_restricted();
        let mut attending = false;
        loop {
            let sighting = self.look(appetite, plan.reach);
            plan.watch |= sighting.spared;
            // A spared future is old, and ours, well within the longest patience.
            let rounds = if sighting.spared {
                MAX_ROUNDS
            } else {
                patience.rounds()
            };
            let over = plan.round >= rounds || goal.is_reached();
            let mut filled = false;
            if sighting.lead.is_none() && !over {
                attending = receives;
                filled = pause_until(plan.round, || receives && registry.handoff.attend());
            }
            if attending && (filled || over || sighting.lead.is_some()) {
                attending = false;
                if let Some(handed) = registry.handoff.close() {
                    self.seat().tally.eliminations.add(1);
                    registry.trace.mark(self.index, Event::Elimination);
                    self.refresh();
                    return Some(Found::foreign(handed.into()));
                }
            }
            match sighting.lead {
                Some(_) if goal.is_reached() => return None,
                Some(lead) => match self.take_share(lead, appetite) {
                    Some(found) => return Some(found),
                    None => _ = pause_until(plan.round, || false),
                },
                None if over => return None,
                None => plan.reach = Reach::SAMPLE,
            }
            plan.round = plan.round.saturating_add(1);
            if plan.round == SPIN_ROUNDS {
                self.vacate_seat();
            }
        }
    }

    fn sleep(&self, goal: &dyn Goal, appetite: &Appetite, watch: bool) -> Plan {
        let (registry, tally) = (self.registry(), &self.seat().tally);
        self.vacate_seat();
        self.shrink_queues();
        let parker = registry.sleep.parker(self.index);
        goal.wake_through(parker);
        let watching = registry.sleep.lie_down(self.index, appetite, watch);
        let last_look = self.look(appetite, Reach::ALL);
        let mut plan = Plan {
            round: MAX_ROUNDS,
            reach: Reach::ALL,
            watch: last_look.spared,
        };
        if last_look.lead.is_none() && (watch || !last_look.spared) && !goal.is_reached() {
            let (polls, began) = (registry.poll_count(), registry.now());
            // Only in its main loop has a worker nothing on its stack that could make more work.
            let off_duty = ptr::addr_eq(goal, &*registry.census);
            if off_duty {
                registry.leave_census();
            }
            tally.parks.add(1);
            let timeout = watching.then_some(WATCH);
            let unparked = registry
                .trace
                .span(self.index, Event::Park, || parker.park(timeout));
            if off_duty {
                registry.census.enter();
            }
            let slept = registry.now().saturating_sub(began);
            if unparked {
                self.habits.patience.ran_out(slept < SHORT_SLEEP);
                plan = Plan {
                    round: 0,
                    watch: false,
                    ..plan
                };
            } else {
                plan.watch = registry.poll_count() != polls;
                // By a clock that stands still, no future would ever be old.
                plan.reach.spare_young = slept >= YOUTH;
            }
        }
        if registry.sleep.get_up(self.index, appetite) {
            tally.wakeups.add(1);
            plan.round = 0;
        }
        plan
    }

    /// Lets scans skip us, if there is nothing to steal.
    fn vacate_seat(&self) {
        let is_bare = || self.seat().sources(&Appetite::EVERYTHING).next().is_none();
        if !self.habits.vacated.get() && is_bare() {
            self.habits.vacated.set(true);
            self.registry().occupied.remove(self.index);
        }
    }

    /// Must come between `vacate_seat` and the next push.
    pub(super) fn occupy_seat(&self) {
        if self.habits.vacated.replace(false) {
            self.registry().occupied.insert(self.index);
        }
    }

    fn shrink_queues(&self) {
        self.lane().shrink_with_covers();
        self.deques.detached.shrink_to_fit();
        self.deques.futures.shrink_to_fit();
        self.deques.deferred.shrink_to_fit();
        self.registry().shrink_queues();
    }
}
