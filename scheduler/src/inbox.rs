//! A queue for closures that must keep their origin outside a lane.
//!
//! It takes what comes from another pool or an isolated region, what a worker leaves behind, and
//! broadcasts. All are rare beside joins and spawns, so a lock will do.

use crate::job::Job;
use crate::origin::{Appetite, Origin};
use crate::sync::Mutex;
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
    /// Jobs grouped by origin, so that a restricted taker skips a flood of others in one step.
    groups: Vec<Group>,
    arrivals: u64,
}

/// Never empty.
#[derive(Debug)]
struct Group {
    origin: Origin,
    entries: VecDeque<Entry>,
}

#[derive(Debug)]
struct Entry {
    job: Job,
    arrival: u64,
    stamp: u64,
}

impl State {
    fn first_for(&self, appetite: &Appetite) -> Option<usize> {
        let admitted = (0..self.groups.len()).filter(|&i| appetite.admits(&self.groups[i].origin));
        admitted.min_by_key(|&i| self.groups[i].entries[0].arrival)
    }
}

impl Inbox {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    pub(crate) fn push(&self, job: Job, origin: &Origin, stamp: u64) {
        let mut state = self.state.lock();
        state.arrivals += 1;
        let arrival = state.arrivals;
        let entry = Entry {
            job,
            arrival,
            stamp,
        };
        let same = |group: &&mut Group| {
            group.origin.rank == origin.rank && group.origin.has_region_of(origin)
        };
        match state.groups.iter_mut().rev().find(same) {
            Some(group) => group.entries.push_back(entry),
            None => state.groups.push(Group {
                origin: origin.clone(),
                entries: VecDeque::from([entry]),
            }),
        }
        self.len.store(self.len() + 1, Relaxed);
    }

    /// The stamp of the job that [`pop`](Self::pop) would give.
    #[inline]
    pub(crate) fn stamp_for(&self, appetite: &Appetite) -> Option<u64> {
        if self.len() == 0 {
            return None;
        }
        let state = self.state.lock();
        Some(state.groups[state.first_for(appetite)?].entries[0].stamp)
    }

    /// Takes the earliest job that `appetite` admits.
    pub(crate) fn pop(&self, appetite: &Appetite) -> Option<(Job, Origin)> {
        let mut state = self.state.lock();
        let index = state.first_for(appetite)?;
        let group = &mut state.groups[index];
        let job = group.entries.pop_front()?.job;
        self.len.store(self.len() - 1, Relaxed);
        if group.entries.is_empty() {
            Some((job, state.groups.swap_remove(index).origin))
        } else {
            Some((job, group.origin.clone()))
        }
    }
}
