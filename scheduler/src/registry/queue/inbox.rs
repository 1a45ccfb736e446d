//! A queue for closures that must keep their context outside a lane.
//!
//! It takes broadcasts, and closures with a context that is not plain. Both are rare beside joins
//! and spawns, so a lock will do.

use super::Filter;
use crate::job::Job;
use crate::registry::Context;
use crate::sys::sync::Mutex;
use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use tscore::time::{MachineTime, TimeSource};

#[derive(Debug, Default)]
pub(crate) struct Inbox {
    /// A copy for looking without the lock. The sleep protocol's fences order it.
    len: AtomicUsize,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    /// One for each context, so that an isolated thread skips a flood of other jobs in one step.
    /// Groups merge as their regions close, so there are never many.
    groups: Vec<Group>,
    arrivals: u64,
}

#[derive(Debug)]
struct Group {
    context: Context,
    /// In order of arrival, and never empty.
    entries: VecDeque<Entry>,
}

#[derive(Debug)]
struct Entry {
    job: Job,
    arrival: u64,
    /// By the pool's clock, which some policies stop.
    stamp: u64,
    /// By the machine's clock.
    queued_at: u64,
}

impl Inbox {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    pub(crate) fn push(&self, job: Job, context: &Context, stamp: u64) {
        let queued_at = MachineTime::new().now();
        let mut state = self.state.lock();
        state.merge_closed_regions();
        state.arrivals += 1;
        let arrival = state.arrivals;
        state.entries_of(context).push_back(Entry {
            job,
            arrival,
            stamp,
            queued_at,
        });
        self.len.store(self.len() + 1, Relaxed);
    }

    /// The stamp of the job that [`pop_oldest`](Self::pop_oldest) would give.
    #[inline]
    pub(crate) fn stamp(&self, filter: &Filter) -> Option<u64> {
        self.read_oldest(filter, |entry| entry.stamp)
    }

    /// The nanoseconds for which that job has waited, under any policy.
    pub(crate) fn longest_wait(&self, filter: &Filter) -> Option<u64> {
        let queued_at = self.read_oldest(filter, |entry| entry.queued_at)?;
        Some(MachineTime::new().now().abs_diff(queued_at))
    }

    #[inline]
    fn read_oldest(&self, filter: &Filter, read: impl FnOnce(&Entry) -> u64) -> Option<u64> {
        if self.len() == 0 {
            return None;
        }
        let state = self.state.lock();
        Some(read(&state.groups[state.oldest(filter)?].entries[0]))
    }

    pub(crate) fn pop_oldest(&self, filter: &Filter) -> Option<(Job, Context)> {
        let mut state = self.state.lock();
        let group = state.oldest(filter)?;
        self.pop(&mut state, group, VecDeque::pop_front)
    }

    pub(crate) fn pop_newest(&self, filter: &Filter) -> Option<(Job, Context)> {
        let mut state = self.state.lock();
        let last_arrival = |&i: &usize| state.groups[i].entries.back().map(|entry| entry.arrival);
        let group = state.admitted(filter).max_by_key(last_arrival)?;
        self.pop(&mut state, group, VecDeque::pop_back)
    }

    fn pop(
        &self,
        state: &mut State,
        index: usize,
        pop: fn(&mut VecDeque<Entry>) -> Option<Entry>,
    ) -> Option<(Job, Context)> {
        let group = &mut state.groups[index];
        let job = pop(&mut group.entries)?.job;
        self.len.store(self.len() - 1, Relaxed);
        if group.entries.is_empty() {
            Some((job, state.groups.swap_remove(index).context))
        } else {
            Some((job, group.context.clone()))
        }
    }
}

impl State {
    fn admitted(&self, filter: &Filter) -> impl Iterator<Item = usize> {
        (0..self.groups.len()).filter(|&i| filter.admits_closures_of(&self.groups[i].context))
    }

    fn oldest(&self, filter: &Filter) -> Option<usize> {
        (self.admitted(filter)).min_by_key(|&i| self.groups[i].entries[0].arrival)
    }

    /// The caller must leave them not empty.
    fn entries_of(&mut self, context: &Context) -> &mut VecDeque<Entry> {
        let existing = self.groups.iter().rposition(|g| g.context == *context);
        let index = existing.unwrap_or_else(|| {
            let (context, entries) = (context.clone(), VecDeque::new());
            self.groups.push(Group { context, entries });
            self.groups.len() - 1
        });
        &mut self.groups[index].entries
    }

    fn merge_closed_regions(&mut self) {
        let is_closed = |group: &mut Group| group.context.region().is_some_and(|r| !r.is_open());
        for closed in Vec::from_iter(self.groups.extract_if(.., is_closed)) {
            let entries = self.entries_of(&closed.context.updated());
            let earlier = entries.partition_point(|e| e.arrival < closed.entries[0].arrival);
            let mut later = Vec::from_iter(entries.drain(earlier..).chain(closed.entries));
            later.sort_by_key(|entry| entry.arrival);
            entries.extend(later);
        }
    }
}
