//! The list of a pool's threads.

use crate::registry::Registry;
use crate::sys::activity::{self, Activity, Record};
use crate::sys::sync::Mutex;
use crossbeam_utils::CachePadded;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

/// What one thread is doing. See [`Stats::threads`](crate::Stats::threads).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ThreadStats {
    /// Who started it, and what for.
    pub kind: ThreadKind,
    /// A worker's index. The other threads are numbered on from there, and no number is used twice.
    pub index: usize,
    /// What it is doing now.
    pub current: Activity,
    /// What lies under that on its stack, and goes on only afterwards, lowest first. A wait lies on top of the job that
    /// waits, and another job may lie on top of the wait. Of a deep stack, these are the lowest 15.
    pub below: Vec<Activity>,
    /// The time that it has had a job on its stack, with that job's waits.
    pub busy: Duration,
    /// The levels between `below` and `current`.
    pub(super) unseen: usize,
}

/// The kinds of thread that a pool has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ThreadKind {
    /// It runs closures and futures.
    Worker,
    /// It was started on demand, to poll futures or for [`spawn_blocking`](crate::spawn_blocking).
    Standby,
    /// It belongs to the pool's own tokio runtime.
    Tokio,
}

/// The threads that are no workers.
#[derive(Default)]
pub(crate) struct OtherThreads {
    /// By [`ThreadStats::index`].
    records: Mutex<BTreeMap<usize, (ThreadKind, Arc<Record>)>>,
    /// These also count for threads outside the pool.
    pub(super) futures_spawned: CachePadded<AtomicU64>,
    pub(super) futures_ended: CachePadded<AtomicU64>,
}

impl OtherThreads {
    /// Adds the calling thread.
    pub(in crate::registry) fn insert(&self, index: usize, kind: ThreadKind) {
        let record = Record::new();
        activity::attach(Some(Arc::clone(&record)));
        self.records.lock().insert(index, (kind, record));
    }

    /// Removes the calling thread.
    pub(in crate::registry) fn remove(&self, index: usize) {
        activity::attach(None);
        self.records.lock().remove(&index);
    }
}

impl Registry {
    pub(super) fn thread_stats(&self) -> Vec<ThreadStats> {
        let stats = |index, kind, record: &Record| {
            let seen = record.snapshot();
            ThreadStats {
                kind,
                index,
                current: seen.top,
                below: seen.below,
                busy: seen.busy,
                unseen: seen.unseen,
            }
        };
        let workers = self.remotes.iter().enumerate();
        let mut all =
            Vec::from_iter(workers.map(|(index, r)| stats(index, ThreadKind::Worker, &r.activity)));
        let others = self.others.records.lock();
        all.extend(
            others
                .iter()
                .map(|(&index, (kind, record))| stats(index, *kind, record)),
        );
        all
    }
}
