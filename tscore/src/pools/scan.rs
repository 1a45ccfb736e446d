//! Searches across the pools of a collection.
//!
//! The searches are always inlined. Returning a candidate through memory made a pop a quarter
//! slower on an AMD EPYC.

use super::Pools;
use super::pool::{Found, Peek, Pool};
use super::segment::{LAST_READING, UNSTAMPED};
use crate::hint::cold_path;
use crate::per_thread::Snapshot;
use crate::sync::{Guard, random_below};
use crate::{Clock, Interval};
use std::fmt;

/// One attempt to remove an element. Nothing that it has seen is freed before it ends.
#[derive(Debug)]
pub struct Scan(pub(super) Guard);

/// What a search came to.
#[derive(Debug)]
pub enum Search<'s, T> {
    /// An element that may be removed.
    Found(Candidate<'s, T>),
    /// Each pool was empty when its turn came, but maybe not all at once.
    Empty(Vacancy<'s, T>),
}

/// An element that a search chose.
pub struct Candidate<'s, T> {
    pub(super) found: Found<'s, T>,
    pub(super) eliminated: bool,
}

/// A record of pools that were each found empty.
pub struct Vacancy<'s, T> {
    scan: &'s Scan,
    pools: &'s Pools<T>,
    snapshot: Snapshot<'s, Pool<T>>,
    /// Summed over the pools. No count falls, so an equal sum means that none has changed.
    pushes: u64,
}

impl Scan {
    /// Searches for an element that no other is younger than, as a stack removes it.
    ///
    /// The search ends early at an element whose push overlaps it. That is elimination: the push
    /// and the removal can take effect back to back, whatever else the collection holds.
    #[inline(always)]
    pub fn youngest<'s, T>(&'s self, pools: &'s Pools<T>, clock: &impl Clock) -> Search<'s, T> {
        let snapshot = self.snapshot(pools);
        // With one pool there is no search to cut short.
        let began = match snapshot.len() {
            0 | 1 => LAST_READING,
            _ => clock.now().min(LAST_READING),
        };
        let (mut best, mut pushes) = (None::<Found<'s, T>>, 0);
        let mut round_robin = RoundRobin::new(snapshot);
        for _ in 0..snapshot.len() {
            match round_robin.next().youngest(&self.0) {
                Peek::Empty { pushes: count } => pushes += count,
                Peek::Element(found) if found.stamp().start() > began => {
                    let eliminated = true;
                    return Search::Found(Candidate { found, eliminated });
                }
                Peek::Element(found) => {
                    if (best.as_ref()).is_none_or(|best| best.stamp().precedes(found.stamp())) {
                        best = Some(found);
                    }
                }
            }
        }
        self.conclude(best, pools, snapshot, pushes)
    }

    /// Searches for an element that no other is older than, as a queue removes it.
    #[inline(always)]
    pub fn oldest<'s, T>(&'s self, pools: &'s Pools<T>) -> Search<'s, T> {
        self.oldest_or(pools, |_| false)
    }

    /// As [`oldest`](Self::oldest), but settles for the oldest element of any one pool if its
    /// stamp is `old_enough`.
    #[inline(always)]
    pub fn oldest_or<'s, T>(
        &'s self,
        pools: &'s Pools<T>,
        old_enough: impl Fn(Interval) -> bool,
    ) -> Search<'s, T> {
        // Every element pushed before the candidate is linked by the time that we see the
        // candidate, but we may have peeked at its pool too early. A pool that showed a stamp can
        // only gain younger ones, so it needs no second peek. A pool that showed none may have
        // gained an older element. So after finding a candidate, the search goes on round as far as
        // the last pool that showed no stamp before then. A pool that is missing from the snapshot
        // may hold an older element too, so the search restarts if the snapshot is out of date.
        loop {
            let snapshot = self.snapshot(pools);
            let (mut best, mut best_start, mut pushes) = (None, UNSTAMPED.start(), 0);
            // `left` counts the peeks still to do. It becomes `left_if_changed` at a new candidate.
            let (mut left, mut left_if_changed) = (snapshot.len(), snapshot.len());
            let mut round_robin = RoundRobin::new(snapshot);
            while left > 0 {
                (left, left_if_changed) = (left - 1, left_if_changed - 1);
                let found = match round_robin.next().oldest(&self.0) {
                    Peek::Element(found) => found,
                    Peek::Empty { pushes: count } => {
                        (pushes, left_if_changed) = (pushes + count, snapshot.len());
                        continue;
                    }
                };
                let stamp = found.stamp();
                if old_enough(stamp) {
                    return Search::Found(found.into());
                }
                if stamp.is_open() {
                    if best.is_none() {
                        (best, left) = (Some(found), left_if_changed);
                    }
                    left_if_changed = snapshot.len();
                } else if stamp.end() < best_start {
                    (best, best_start, left) = (Some(found), stamp.start(), left_if_changed);
                }
            }
            if best.is_none() || pools.per_thread.is_current(snapshot) {
                return self.conclude(best, pools, snapshot, pushes);
            }
            cold_path();
        }
    }

    /// Searches for the element that is stamped with just `reading`, among stamps that are all
    /// single readings.
    pub fn exactly<'s, T>(&'s self, pools: &'s Pools<T>, reading: u64) -> Option<Candidate<'s, T>> {
        let snapshot = self.snapshot(pools);
        let peek = |pool: &'s Pool<T>| match pool.oldest_where(&self.0, |it| it.start() >= reading)
        {
            Peek::Element(found) if found.stamp().start() == reading => Some(found.into()),
            _ => None,
        };
        snapshot.iter().find_map(peek)
    }

    /// Whether there was a moment during the call when none of `sides` held a stamped element.
    ///
    /// An unstamped element does not count. Counting it would mean that its push has taken effect.
    /// But a push that begins after this call could still get an older stamp, which would
    /// contradict that order.
    #[inline]
    pub(super) fn is_empty<T, const N: usize>(&self, sides: [&Pools<T>; N]) -> bool {
        loop {
            let snapshots = sides.map(|pools| self.snapshot(pools));
            let Some(first) = self.count_taken(&snapshots) else {
                return false;
            };
            let Some(second) = self.count_taken(&snapshots) else {
                return false;
            };
            let is_current = |side: usize| sides[side].per_thread.is_current(snapshots[side]);
            if first == second && (0..N).all(is_current) {
                return true;
            }
        }
    }

    /// How many elements have been taken, or `None` if a stamped one is still there.
    #[inline]
    fn count_taken<T>(&self, snapshots: &[Snapshot<'_, Pool<T>>]) -> Option<u64> {
        let taken = |pool: &Pool<T>| match pool.oldest(&self.0) {
            Peek::Empty { pushes } => Some(pushes),
            Peek::Element(found) => (found.stamp() == UNSTAMPED).then(|| found.earlier_pushes()),
        };
        snapshots.iter().flat_map(|it| it.iter()).map(taken).sum()
    }

    #[inline]
    fn snapshot<'s, T>(&'s self, pools: &'s Pools<T>) -> Snapshot<'s, Pool<T>> {
        let idle = |pool: &Pool<T>| pool.idle(&self.0);
        // SAFETY: an idle pool holds no `T`, so dropping it only frees memory.
        unsafe { pools.per_thread.snapshot(&self.0, idle) }
    }

    #[inline(always)]
    fn conclude<'s, T>(
        &'s self,
        best: Option<Found<'s, T>>,
        pools: &'s Pools<T>,
        snapshot: Snapshot<'s, Pool<T>>,
        pushes: u64,
    ) -> Search<'s, T> {
        if let Some(found) = best {
            return Search::Found(found.into());
        }
        // If the vacancy is confirmed, all the pools were empty at the search's last read.
        #[cfg(ts_shuttle)]
        crate::commit::report();
        Search::Empty(Vacancy {
            scan: self,
            pools,
            snapshot,
            pushes,
        })
    }
}

/// The pools, round and round.
struct RoundRobin<'s, P> {
    pools: Snapshot<'s, P>,
    index: usize,
}

impl<'s, P> RoundRobin<'s, P> {
    /// It starts anywhere, so that threads break ties differently.
    #[inline(always)]
    fn new(pools: Snapshot<'s, P>) -> Self {
        let index = if pools.len() > 1 {
            random_below(pools.len())
        } else {
            0
        };
        Self { pools, index }
    }

    #[inline(always)]
    fn next(&mut self) -> &'s P {
        self.index = if self.index + 1 < self.pools.len() {
            self.index + 1
        } else {
            0
        };
        self.pools.get(self.index)
    }
}

impl<T> Vacancy<'_, T> {
    /// Whether nothing has been pushed since the search. If so, all the pools were empty together,
    /// from the end of the search to the start of this call.
    #[inline]
    pub fn still_holds(&self) -> bool {
        let guard = &self.scan.0;
        let pushes: u64 = self.snapshot.iter().map(|pool| pool.pushes(guard)).sum();
        pushes == self.pushes && self.pools.per_thread.is_current(self.snapshot)
    }
}

impl<'s, T> From<Found<'s, T>> for Candidate<'s, T> {
    #[inline(always)]
    fn from(found: Found<'s, T>) -> Self {
        let eliminated = false;
        Self { found, eliminated }
    }
}

impl<T> fmt::Debug for Candidate<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("Candidate"))
            .field("stamp", &self.found.stamp())
            .finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for Vacancy<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Vacancy").finish_non_exhaustive()
    }
}
