//! A queue for closures that must keep their context outside a lane.
//!
//! It takes broadcasts, and closures with a context that is not plain. Both are rare beside joins
//! and spawns, so a lock will do.

use super::{Filter, Ranked, Source};
use crate::job::Job;
use crate::registry::{Context, Urgency};
use crate::sys::sync::Mutex;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[derive(Debug, Default)]
pub(crate) struct Inbox {
    /// A copy for looking without the lock. The sleep protocol's fences order it.
    len: AtomicUsize,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    /// The jobs of a group are alike to every filter, so a thread skips a flood of them in one step.
    /// Groups merge as their regions close, so there are never many. None is empty.
    groups: Vec<VecDeque<Entry>>,
    arrivals: u64,
}

#[derive(Debug)]
struct Entry {
    job: Job,
    context: Context,
    /// Its number in the order of arrival.
    arrival: u64,
    stamp: u64,
}

/// Which of the admitted jobs to take.
#[derive(Clone, Copy)]
pub(crate) enum Pick {
    Oldest,
    Newest,
    /// The oldest of those that have this urgency at this time.
    Ranked(Urgency, u64),
}

impl Inbox {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    pub(crate) fn push(&self, job: Job, context: Context, stamp: u64) {
        let mut state = self.state.lock();
        state.merge_closed_regions();
        state.arrivals += 1;
        let arrival = state.arrivals;
        state.group_for(&context).push_back(Entry {
            job,
            context,
            arrival,
            stamp,
        });
        self.len.store(self.len() + 1, Relaxed);
    }

    /// The stamp of the oldest job that `filter` admits.
    #[inline]
    pub(crate) fn stamp(&self, filter: &Filter) -> Option<u64> {
        if self.len() == 0 {
            return None;
        }
        let state = self.state.lock();
        Some(state.groups[state.find(filter, Pick::Oldest)?][0].stamp)
    }

    /// Calls `visit` for the oldest job of each group that `filter` admits.
    pub(crate) fn for_each_ranked<'a>(
        &'a self,
        filter: &Filter,
        now: u64,
        visit: &mut dyn FnMut(Ranked<'a>),
    ) {
        if self.len() == 0 {
            return;
        }
        let state = self.state.lock();
        let oldest = state.groups.iter().map(|group| &group[0]);
        for entry in oldest.filter(|entry| filter.admits_closures_of(&entry.context)) {
            let (urgency, since) = (entry.context.urgency(now), entry.stamp);
            let source = Source::Inbox(self, Pick::Ranked(urgency, now));
            visit(Ranked {
                source,
                urgency,
                since,
            });
        }
    }

    /// Takes a job back, if it is still here.
    pub(crate) fn remove(&self, address: *mut ()) -> Option<Job> {
        let mut state = self.state.lock();
        let position =
            |group: &VecDeque<Entry>| group.iter().rposition(|entry| entry.job.is_at(address));
        let job = state
            .groups
            .iter_mut()
            .find_map(|group| group.remove(position(group)?))?
            .job;
        state.groups.retain(|group| !group.is_empty());
        self.len.store(self.len() - 1, Relaxed);
        Some(job)
    }

    pub(crate) fn pop(&self, filter: &Filter, pick: Pick) -> Option<(Job, Context)> {
        let mut state = self.state.lock();
        let index = state.find(filter, pick)?;
        let entry = match pick {
            Pick::Newest => state.groups[index].pop_back(),
            Pick::Oldest | Pick::Ranked(..) => state.groups[index].pop_front(),
        }?;
        self.len.store(self.len() - 1, Relaxed);
        if state.groups[index].is_empty() {
            state.groups.swap_remove(index);
        }
        Some((entry.job, entry.context))
    }
}

impl State {
    fn find(&self, filter: &Filter, pick: Pick) -> Option<usize> {
        let groups = self.groups.iter().enumerate();
        let admitted = groups.filter(|(_, group)| filter.admits_closures_of(&group[0].context));
        let found = match pick {
            Pick::Oldest => admitted.min_by_key(|(_, group)| group[0].arrival),
            Pick::Newest => admitted.max_by_key(|(_, group)| group[group.len() - 1].arrival),
            Pick::Ranked(urgency, now) => admitted
                .filter(|(_, group)| group[0].context.urgency(now) == urgency)
                .min_by_key(|(_, group)| group[0].arrival),
        };
        found.map(|(index, _)| index)
    }

    /// The caller must leave it not empty.
    fn group_for(&mut self, context: &Context) -> &mut VecDeque<Entry> {
        let is_alike = |other: &Context| {
            other.has_region_of(context)
                && other.priority() == context.priority()
                && (other.has_request_of(context)
                    || other.is_new_request() && context.is_new_request())
        };
        let existing = self
            .groups
            .iter()
            .rposition(|group| is_alike(&group[0].context));
        let index = existing.unwrap_or_else(|| {
            self.groups.push(VecDeque::new());
            self.groups.len() - 1
        });
        &mut self.groups[index]
    }

    fn merge_closed_regions(&mut self) {
        let is_closed =
            |group: &mut VecDeque<Entry>| group[0].context.region().is_some_and(|r| !r.is_open());
        for mut closed in Vec::from_iter(self.groups.extract_if(.., is_closed)) {
            let region = closed[0].context.updated().region().cloned();
            for entry in &mut closed {
                entry.context = entry.context.with_region(region.clone());
            }
            let group = self.group_for(&closed[0].context);
            let earlier = group.partition_point(|entry| entry.arrival < closed[0].arrival);
            let mut later = Vec::from_iter(group.drain(earlier..).chain(closed));
            later.sort_by_key(|entry| entry.arrival);
            group.extend(later);
        }
    }
}
