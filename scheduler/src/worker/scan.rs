//! One look at the pool's queues, and taking what was seen.

use super::{Found, Worker};
use crate::origin::Appetite;
use crate::policy::Policy;
use crate::registry::{Backlog, Seat, Source};
use crate::time::age;
use crate::trace::Event;
use tscore::Interval;
use tsdeque::work::oldest;

/// Victims in one ordinary look. Only the look before sleeping must see them all.
const SAMPLE: usize = 8;

/// Nanoseconds for which a lone future is left to its owner. Passing a message takes about a
/// hundredth of this, and waking another worker for it would take longer.
pub(super) const YOUTH: u64 = 10_000;

/// An interval stays open while its owner is in a long job, and is then older than nothing. To
/// still prefer such jobs, a thief takes no interval to be longer than this many nanoseconds.
const WIDEST_TIE: u64 = 50_000;

/// The most futures that one steal moves. They are small, so one at a time would keep the thief on
/// the victim's cache lines.
const BATCH: usize = 64;

#[derive(Clone, Copy)]
pub(super) struct Reach {
    pub(super) victims: usize,
    /// Whether to leave lone young futures to their owners.
    pub(super) spare_young: bool,
}

impl Reach {
    pub(super) const SAMPLE: Self = Self {
        victims: SAMPLE,
        spare_young: true,
    };
    pub(super) const ALL: Self = Self {
        victims: usize::MAX,
        spare_young: true,
    };
}

#[derive(Clone, Copy)]
pub(super) struct Lead<'a> {
    pub(super) source: Source<'a>,
    pub(super) holder: Holder,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Holder {
    Ourselves,
    Victim,
    Pool,
}

pub(super) struct Sighting<'a> {
    pub(super) lead: Option<Lead<'a>>,
    /// Whether a future was left to its owner.
    pub(super) spared: bool,
}

impl Worker {
    /// Looks for a job everywhere but at the right ends of our own deques.
    pub(super) fn look(&self, appetite: &Appetite, reach: Reach) -> Sighting<'_> {
        let mut spared = false;
        let lead = self.local_lead(appetite).or_else(|| {
            let shared = self.shared_leads(appetite);
            if appetite.futures {
                let victims = self.victim_leads(appetite, reach, &mut spared);
                self.choose(victims.chain(shared), appetite)
            } else {
                // A waiter helps with what is under way before it starts something new.
                let victims = self.victim_leads(appetite, reach, &mut spared);
                (self.choose(victims, appetite)).or_else(|| self.choose(shared, appetite))
            }
        });
        Sighting { lead, spared }
    }

    /// A job in a lane that we have covered, or else a broadcast.
    #[inline]
    pub(super) fn local_lead(&self, appetite: &Appetite) -> Option<Lead<'_>> {
        let (seat, holder) = (self.seat(), Holder::Ourselves);
        let covered = (self.lane().level > 0)
            .then(|| seat.lane_source(appetite))
            .flatten();
        let source = covered.or_else(|| seat.broadcast_source(appetite))?;
        Some(Lead { source, holder })
    }

    #[inline]
    pub(super) fn shared_leads(&self, appetite: &Appetite) -> impl Iterator<Item = Lead<'_>> {
        let holder = Holder::Pool;
        (self.registry().shared_sources(appetite)).map(move |source| Lead { source, holder })
    }

    /// The best job of each victim, from a random start.
    #[inline]
    pub(super) fn victim_leads(
        &self,
        appetite: &Appetite,
        reach: Reach,
        spared: &mut bool,
    ) -> impl Iterator<Item = Lead<'_>> {
        let registry = self.registry();
        let start = self.random_below(registry.seats.len());
        let victims = registry
            .occupied
            .starting_at(start)
            .filter(|&index| index != self.index);
        let leads = victims.take(reach.victims).filter_map(move |index| {
            self.seat().tally.victims_scanned.add(1);
            let (seat, holder) = (&registry.seats[index], Holder::Victim);
            let available = seat.sources(appetite).filter(|&source| {
                let young = reach.spare_young && self.is_lone_and_young(seat, source, appetite);
                *spared |= young;
                !young
            });
            self.choose(available.map(|source| Lead { source, holder }), appetite)
        });
        leads.take(SAMPLE)
    }

    fn is_lone_and_young(&self, seat: &Seat, source: Source<'_>, appetite: &Appetite) -> bool {
        let is_young = |stamp: Interval| {
            // A biased deque that looks empty has the youngest of stamps.
            stamp.start() == u64::MAX || age(stamp.start(), self.registry().now()) < YOUTH
        };
        matches!(source, Source::Futures(_))
            && self.policy == Policy::Timestamp
            // Only an unrestricted worker can watch the future until it is old.
            && !appetite.is_restricted()
            && !seat.is_in_closure()
            && seat.ready_futures() <= 1
            && source.stamp(appetite).is_none_or(is_young)
    }

    /// The oldest lead, or the first under a policy without stamps.
    #[inline]
    pub(super) fn choose<'a>(
        &self,
        mut leads: impl Iterator<Item = Lead<'a>>,
        appetite: &Appetite,
    ) -> Option<Lead<'a>> {
        let first = leads.next()?;
        // A stamp is on a line that its owner writes, so it is read only to break a choice.
        let Some(second) = (self.policy == Policy::Timestamp)
            .then(|| leads.next())
            .flatten()
        else {
            return Some(first);
        };
        let stamped = [first, second].into_iter().chain(leads).map(|lead| {
            let stamp = lead
                .source
                .stamp(appetite)
                .unwrap_or(Interval::open(u64::MAX));
            let end = stamp.end().min(stamp.start().saturating_add(WIDEST_TIE));
            (lead, Interval::new(stamp.start(), end))
        });
        oldest(stamped).map(|(lead, _)| lead)
    }

    pub(super) fn take(&self, lead: Lead<'_>, appetite: &Appetite) -> Option<Found> {
        let (tally, work) = (&self.seat().tally, lead.source.take(appetite));
        match (lead.holder, &work) {
            (Holder::Ourselves, _) => return work.map(Found::own),
            (Holder::Victim, None) => tally.failed_steals.add(1),
            (Holder::Victim, Some(_)) => {
                tally.steals.add(1);
                self.registry().trace.mark(self.index, Event::Steal);
            }
            (Holder::Pool, _) => {}
        }
        work.map(Found::foreign)
    }

    /// Like [`take`](Self::take), for a worker that has no futures of its own: it also moves its
    /// share of the source's futures into its own deque.
    pub(super) fn take_share(&self, lead: Lead<'_>, appetite: &Appetite) -> Option<Found> {
        let found = self.take(lead, appetite)?;
        self.occupy_seat();
        self.refresh();
        match lead.source {
            Source::Futures(victim) => {
                // Steal first and push afterwards, to be quickly off the victim's lines.
                let mut batch = [const { None }; BATCH];
                let share = &mut batch[..BATCH.min(victim.len() / 2)];
                let stolen = share
                    .iter_mut()
                    .map_while(|slot| Some(slot.insert(victim.steal().taken()?)));
                self.seat().tally.steals.add(stolen.count() as u64);
                for task in share.iter_mut().map_while(Option::take) {
                    self.deques.deferred.push(task);
                }
            }
            Source::OutsideFutures(_) => {
                self.defer_outside_futures();
                self.habits
                    .streaming
                    .set((1..BATCH / 2).contains(&self.deques.deferred.len()));
            }
            _ => return Some(found),
        }
        if !self.deques.deferred.is_empty() {
            self.registry().futures_queued(Backlog::More);
        }
        Some(found)
    }

    /// Moves our share of the futures from outside to the back of our own.
    pub(super) fn defer_outside_futures(&self) {
        let queue = &self.registry().outside_futures;
        // Half, however many workers there are: those that are awake can steal from our share.
        let share = queue.len().div_ceil(self.registry().seats.len().min(2));
        queue.pop_many(BATCH.min(share), |task| _ = self.deques.deferred.push(task));
    }

    /// Looks once, and takes what it sees.
    pub(super) fn find(&self, appetite: &Appetite, reach: Reach) -> Option<Found> {
        self.take_share(self.look(appetite, reach).lead?, appetite)
    }
}
