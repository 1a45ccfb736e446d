//! A queue for closures that must keep their context outside a lane.
//!
//! It takes broadcasts, closures with a context that is not plain, and those that a worker has left
//! behind in a change of context. All are rare beside joins and spawns, so a lock will do.

use super::{Filter, Order, Ranked, Source};
use crate::job::Job;
use crate::policy::{Priority, Urgency};
use crate::registry::Context;
use crate::sys::sync::Mutex;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// With more groups than this, started requests share groups, or a flood of requests would take quadratic time. A
/// shared group is filtered and ranked by its oldest job alone, which can only delay the other requests in it.
const MANY_GROUPS: usize = 32;

#[derive(Debug, Default)]
pub(crate) struct Inbox {
    /// A copy for looking without the lock. The sleep protocol's fences order it.
    len: AtomicUsize,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    /// The jobs of a group count as alike to every filter, so a thread skips a flood of them in one
    /// step. Groups merge as their regions close. None is empty.
    groups: Vec<VecDeque<Entry>>,
    arrivals: u64,
    next_merge: u64,
}

#[derive(Debug)]
struct Entry {
    job: Job,
    context: Context,
    order: Order,
    origin: Option<Origin>,
    /// Its number in the order of arrival.
    arrival: u64,
    stamp: u64,
}

/// Where a job was until its lane changed its context.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Origin {
    pub(crate) worker: usize,
    /// Its place among the stamps in that worker's lanes.
    pub(crate) stamp: u64,
}

/// Which of the admitted jobs to take.
#[derive(Clone, Copy)]
pub(crate) enum Pick {
    Oldest,
    /// The newest job. If that was spawned in a FIFO [`Order`], the oldest job of its group instead.
    Newest,
    /// The oldest of those that have this urgency at this time.
    Ranked(Urgency, u64),
    /// Like `Newest`, among those that `worker` has left here after that stamp.
    LeftBy {
        worker: usize,
        after: Option<u64>,
        at_least: Priority,
    },
}

impl Inbox {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    pub(crate) fn push(
        &self,
        job: Job,
        context: Context,
        order: Order,
        origin: Option<Origin>,
        stamp: u64,
    ) {
        let order = match order {
            // A job with no region and no origin is never picked as the newest. Keeping its order would only add a
            // group.
            _ if origin.is_none() && context.region().is_none() => Order::Lifo,
            // A group does not tell one batch from the next, so FIFO order would unfold a recursion of batches
            // breadth first.
            Order::FifoWithinBatch => Order::Lifo,
            order => order,
        };
        let mut state = self.state.lock();
        state.arrivals += 1;
        // Merging visits every group. With many groups it is done less often, so that a push pays for only a few
        // visits.
        if state.groups.len() <= MANY_GROUPS || state.arrivals >= state.next_merge {
            state.next_merge = state.arrivals + state.groups.len() as u64 / 8;
            state.merge_closed_regions();
        }
        let arrival = state.arrivals;
        let entry = Entry {
            job,
            context,
            order,
            origin,
            arrival,
            stamp,
        };
        state.group_for(&entry).push_back(entry);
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
        // The job is mostly among the latest, and so is its group.
        let place = |(index, group): (usize, &VecDeque<Entry>)| {
            Some((
                index,
                group.iter().rposition(|entry| entry.job.is_at(address))?,
            ))
        };
        let (index, position) = state.groups.iter().enumerate().rev().find_map(place)?;
        let job = state.groups[index].remove(position)?.job;
        if state.groups[index].is_empty() {
            state.groups.swap_remove(index);
        }
        self.len.store(self.len() - 1, Relaxed);
        Some(job)
    }

    pub(crate) fn pop(&self, filter: &Filter, pick: Pick) -> Option<(Job, Context)> {
        if self.len() == 0 {
            return None;
        }
        let mut state = self.state.lock();
        let index = state.find(filter, pick)?;
        let group = &mut state.groups[index];
        let is_fifo = group[0].order != Order::Lifo;
        let entry = match pick {
            Pick::Newest | Pick::LeftBy { .. } if !is_fifo => group.pop_back(),
            _ => group.pop_front(),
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
        let latest = |(_, group): &(_, &VecDeque<Entry>)| group[group.len() - 1].arrival;
        let found = match pick {
            Pick::Oldest => admitted.min_by_key(|(_, group)| group[0].arrival),
            Pick::Newest => admitted.max_by_key(latest),
            Pick::LeftBy {
                worker,
                after,
                at_least,
            } => admitted
                .filter(|(_, group)| group[0].context.priority() >= at_least)
                .filter(|(_, group)| {
                    let origin = group[group.len() - 1].origin;
                    origin
                        .is_some_and(|origin| origin.worker == worker && Some(origin.stamp) > after)
                })
                .max_by_key(latest),
            Pick::Ranked(urgency, now) => admitted
                .filter(|(_, group)| group[0].context.urgency(now) == urgency)
                .min_by_key(|(_, group)| group[0].arrival),
        };
        found.map(|(index, _)| index)
    }

    /// The group for `entry`, which may be new. The caller must add to it, since no group may stay empty.
    fn group_for(&mut self, entry: &Entry) -> &mut VecDeque<Entry> {
        let (context, is_crowded) = (&entry.context, self.groups.len() > MANY_GROUPS);
        let requests_are_alike =
            |other: &Context| match (other.is_new_request(), context.is_new_request()) {
                (true, true) => true,
                (false, false) if is_crowded => true,
                _ => other.has_request_of(context),
            };
        let kind = |entry: &Entry| (entry.order, entry.origin.map(|origin| origin.worker));
        let is_alike = |other: &Entry| {
            kind(other) == kind(entry)
                && other.context.has_region_of(context)
                && other.context.priority() == context.priority()
                && requests_are_alike(&other.context)
        };
        let existing = self.groups.iter().rposition(|group| is_alike(&group[0]));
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
            let group = self.group_for(&closed[0]);
            let earlier = group.partition_point(|entry| entry.arrival < closed[0].arrival);
            let mut later = Vec::from_iter(group.drain(earlier..).chain(closed));
            later.sort_by_key(|entry| entry.arrival);
            group.extend(later);
        }
    }
}

#[cfg(all(test, not(ts_loom)))]
mod tests {
    use super::*;
    use crate::registry::Request;

    #[test]
    fn a_flood_of_started_requests_makes_few_groups_and_keeps_its_order() {
        let inbox = Inbox::default();
        for arrived in 0..1000 {
            let request = Request::new(arrived, 1);
            request.start(|| arrived);
            let context = Context::PLAIN.with_request(request);
            inbox.push(
                Job::boxed(None, |_| ()),
                context,
                Order::Lifo,
                None,
                arrived,
            );
        }
        assert!(inbox.state.lock().groups.len() <= MANY_GROUPS + 1);
        for arrived in 0..1000 {
            let (job, context) = inbox.pop(&Filter::Closures, Pick::Oldest).unwrap();
            assert_eq!(context.request().unwrap().arrived, arrived);
            run(job);
        }
    }

    #[test]
    fn the_jobs_of_many_fifo_scopes_share_a_group() {
        let (inbox, context) = (
            Inbox::default(),
            Context::PLAIN.with_priority(Priority::Low),
        );
        for scope in 0..100 {
            let order = Order::FifoWithinScope(scope);
            inbox.push(Job::boxed(None, |_| ()), context.clone(), order, None, 0);
        }
        assert_eq!(inbox.state.lock().groups.len(), 1);
        while let Some((job, _)) = inbox.pop(&Filter::Closures, Pick::Oldest) {
            run(job);
        }
    }

    fn run(job: Job) {
        job.run(crate::job::Runner {
            cache: &Default::default(),
            place: crate::job::Place::SameThread,
            is_cancelled: false,
        });
    }
}
