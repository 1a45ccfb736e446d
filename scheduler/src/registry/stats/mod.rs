//! What a pool has done, and what it is doing: its [`counters`], its [`threads`] and its queues, and a [`report`] of them.

mod counters;
mod report;
mod threads;

pub use counters::Counters;
pub(crate) use counters::WorkerCounters;
pub(super) use threads::OtherThreads;
pub use threads::{ThreadKind, ThreadStats};

use super::queue::Ranked;
use super::{Filter, Registry, Source};
use crate::policy::{Policy, Priority};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// A pool's threads, queues and counters, from [`stats`](crate::stats). Printed, it is a short report for a log.
///
/// The figures are read one after another while the pool runs, so they need not add up exactly. Equality leaves out
/// `threads`, whose times go on in an idle pool too.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Stats {
    /// The sum over all workers.
    pub total: Counters,
    /// Each worker's counters, by index.
    pub workers: Vec<Counters>,
    /// Jobs and futures that are ready and have not started. This leaves out the newest joins of a
    /// worker that no thief has asked for work. Of tokio's tasks it counts those in the runtime's shared
    /// queue, since its threads' own queues have no stable metric.
    pub queued: usize,
    /// How long the oldest of those has waited, at most: a stamp starts at its worker's last
    /// reading of the clock. `None` if nothing is queued but tokio's tasks, or if the policy stamps nothing.
    pub oldest_wait: Option<Duration>,
    /// Standby threads that exist now, idle and blocked ones included.
    pub standby_threads: usize,
    /// Of those, the ones that are running a closure of [`spawn_blocking`](crate::spawn_blocking).
    pub blocking_calls: usize,
    /// Polls made by standby threads. They are not part of `total`.
    pub standby_polls: u64,
    /// Polls of the pool's futures that tokio's threads have made. Nor are these part of `total`.
    pub tokio_polls: u64,
    /// The tasks of the pool's tokio runtime that have not ended, be they running, ready or waiting.
    pub tokio_tasks: usize,
    /// What each thread is doing: the workers by index, and then the others in the order that they started.
    pub threads: Vec<ThreadStats>,
    /// Futures from [`spawn_future`](crate::spawn_future) that have not ended, be they running, ready or waiting.
    pub live_futures: usize,
    /// Closures of [`spawn_blocking`](crate::spawn_blocking) that wait for a thread. They are not part of `queued`.
    pub queued_calls: usize,
    /// By priority.
    oldest_waits: [Option<Duration>; 3],
    /// Of `queued`, tokio's tasks.
    queued_in_tokio: usize,
    /// Whether `max_blocking_threads` are taken.
    is_out_of_threads: bool,
}

impl Stats {
    /// [`oldest_wait`](Self::oldest_wait) among the jobs of one priority.
    pub fn oldest_wait_of(&self, priority: Priority) -> Option<Duration> {
        self.oldest_waits[priority as usize]
    }
}

impl PartialEq for Stats {
    fn eq(&self, other: &Self) -> bool {
        let queues = |s: &Self| (s.queued, s.queued_calls, s.oldest_wait, s.oldest_waits);
        let standby = |s: &Self| (s.standby_threads, s.blocking_calls, s.standby_polls);
        let futures = |s: &Self| (s.live_futures, s.tokio_polls, s.tokio_tasks);
        (self.total, &self.workers) == (other.total, &other.workers)
            && queues(self) == queues(other)
            && standby(self) == standby(other)
            && futures(self) == futures(other)
    }
}

impl Eq for Stats {}

impl Registry {
    pub(crate) fn stats(&self) -> Stats {
        let counters = || self.remotes.iter().map(|remote| &*remote.counters);
        let of_workers = self.remotes.iter().flat_map(|r| r.queues.all_sources());
        let sources = of_workers.chain(self.queues.sources(&Filter::Everything));
        let (tokio, pollers) = (self.tokio_task_counts(), self.poller_counts());
        let (standby, oldest_waits) = (self.standby.census(), self.oldest_waits());
        Stats {
            total: Counters::sum(counters()),
            workers: counters().map(|c| Counters::sum([c].into_iter())).collect(),
            queued: sources.map(Source::len).sum::<usize>() + pollers.woken + tokio.queued,
            oldest_wait: oldest_waits.into_iter().flatten().max(),
            standby_threads: standby.threads,
            blocking_calls: standby.calling,
            standby_polls: self.standby.polls(),
            tokio_polls: pollers.polls,
            tokio_tasks: tokio.alive.saturating_sub(pollers.pollers),
            threads: self.thread_stats(),
            live_futures: self.live_futures(),
            queued_calls: standby.waiting_calls,
            oldest_waits,
            queued_in_tokio: tokio.queued,
            is_out_of_threads: standby.is_at_limit,
        }
    }

    fn oldest_waits(&self) -> [Option<Duration>; 3] {
        let mut waits = [None; 3];
        if self.settings.policy != Policy::Timestamp {
            return waits;
        }
        let (all, now) = (&Filter::Everything, self.stamp_time());
        let visit = &mut |Ranked {
                              source,
                              urgency,
                              since,
                          }: Ranked<'_>| {
            let queued_at = match source {
                Source::Inbox(..) => Some(since),
                _ if source.len() == 0 => None,
                // `since` may be the arrival of the job's request.
                _ => source.stamp(all).map(|stamp| stamp.start()),
            };
            let wait = queued_at.map(|time| Duration::from_nanos(now.saturating_sub(time)));
            let longest = &mut waits[urgency.priority as usize];
            *longest = wait.max(*longest);
        };
        for remote in &self.remotes {
            remote.queues.for_each_ranked(all, now, visit);
            remote.queues.broadcasts.for_each_ranked(all, now, visit);
        }
        self.queues.for_each_ranked(all, now, visit);
        waits
    }

    /// `own` are the calling thread's counters if it is a worker, which then writes nothing shared.
    #[inline]
    pub(crate) fn count_spawned_future(&self, own: Option<&WorkerCounters>) {
        match own {
            Some(counters) => counters.futures_spawned.add(1),
            None => _ = self.others.futures_spawned.fetch_add(1, Relaxed),
        }
    }

    #[inline]
    pub(crate) fn count_ended_future(&self, own: Option<&WorkerCounters>) {
        match own {
            Some(counters) => counters.futures_ended.add(1),
            None => _ = self.others.futures_ended.fetch_add(1, Relaxed),
        }
    }

    fn live_futures(&self) -> usize {
        let counters = || self.remotes.iter().map(|remote| &remote.counters);
        let ended = counters().map(|c| c.futures_ended.get()).sum::<u64>()
            + self.others.futures_ended.load(Relaxed);
        let spawned = counters().map(|c| c.futures_spawned.get()).sum::<u64>()
            + self.others.futures_spawned.load(Relaxed);
        spawned.saturating_sub(ended) as usize
    }
}
