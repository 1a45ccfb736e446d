//! [`Stats`] as text for a person.

use super::{Stats, ThreadKind, ThreadStats};
use crate::policy::Priority;
use crate::policy::times::{PATIENCE, duration};
use crate::sys::activity::Activity;
use crate::sys::activity::ThreadState::{self, *};
use std::cmp::Reverse;
use std::fmt::{self, Display, Formatter};
use std::time::Duration;

/// Idle threads get a line each only while the list has at most this many.
const FEW_THREADS: usize = 16;
/// The most busy threads that are listed.
const MANY_THREADS: usize = 64;

/// What has lasted for less gets no hint.
const LONG: Duration = duration(PATIENCE);

impl Display for Stats {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.write_summary(f)?;
        self.write_threads(f)?;
        let mut suspects = self.suspects().peekable();
        if suspects.peek().is_some() {
            write!(
                f,
                "\nif this does not change, see \"What can still deadlock\" in ts-scheduler's docs/guarantees.md:"
            )?;
        }
        suspects.try_for_each(|name| write!(f, "\n  - {name}"))
    }
}

impl Stats {
    fn write_summary(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "workers: {}, live futures: {}",
            self.workers.len(),
            self.live_futures
        )?;
        if self.tokio_tasks > 0 {
            write!(f, ", tokio's tasks: {}", self.tokio_tasks)?;
        }
        if self.queued_calls > 0 {
            write!(
                f,
                ", blocking calls without a thread: {}",
                self.queued_calls
            )?;
        }
        write!(f, ", queued jobs: {}", self.queued)?;
        for priority in [Priority::High, Priority::Normal, Priority::Low] {
            if let Some(wait) = self.oldest_wait_of(priority) {
                write!(f, ", oldest of {} priority: {wait:.1?}", priority.name())?;
            }
        }
        Ok(())
    }

    /// The busy ones first, and of those the one with the oldest job.
    fn write_threads(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let mut threads = Vec::from_iter(&self.threads);
        let age =
            |thread: &ThreadStats| thread.stack().find(|a| a.state != Idle).map(|a| a.elapsed);
        threads.sort_by_key(|thread| Reverse(age(thread)));
        let busy = threads.partition_point(|thread| age(thread).is_some());
        let listed = busy.clamp(FEW_THREADS, MANY_THREADS).min(threads.len());
        threads[..listed]
            .iter()
            .try_for_each(|thread| write!(f, "\n{thread}"))?;
        match (
            busy.saturating_sub(listed),
            threads.len() - listed.max(busy),
        ) {
            (0, 0) => Ok(()),
            (busy, idle) => write!(f, "\nother threads: {busy} busy, {idle} idle"),
        }
    }

    /// The documented deadlocks that look like this, by their headings. A long computation can look the same.
    fn suspects(&self) -> impl Iterator<Item = &'static str> {
        let stuck = || self.threads.iter().filter(|t| t.current.elapsed >= LONG);
        let is_any = |state| stuck().any(|t| t.current.state == state);
        let lies_on = |job, wait| stuck().any(|t| t.has_job_on(job, wait));
        let are_all_workers = |state| {
            let workers =
                stuck().filter(|t| t.kind == ThreadKind::Worker && t.current.state == state);
            self.queued > 0 && workers.count() == self.workers.len()
        };
        let is_on_fork = [RunningClosure, Polling]
            .iter()
            .any(|&job| lies_on(job, Waiting) || lies_on(job, GivingWay));
        let is_tokio_blocked = stuck()
            .any(|t| t.kind == ThreadKind::Tokio && t.current.state == Polling)
            || self.queued_in_tokio > 0 && stuck().count() == self.threads.len();
        let signs = [
            (
                is_on_fork || is_any(Waiting) && is_any(RunningClosure),
                "A lock held across a fork",
            ),
            (is_on_fork, "A job that blocks on the one below it"),
            (
                lies_on(RunningClosure, Blocked),
                "A lock held across block_on",
            ),
            (
                lies_on(Polling, Blocked),
                "More calls of block_on than threads",
            ),
            (
                self.is_out_of_threads && stuck().any(|t| t.kind == ThreadKind::Standby),
                "All blocking threads wait",
            ),
            (
                stuck().any(|t| t.current.is_isolated),
                "Waiting inside isolate for work from outside",
            ),
            (
                are_all_workers(RunningClosure),
                "Blocking on a closure that is still queued",
            ),
            (are_all_workers(Polling), "Every worker blocked in a poll"),
            (is_tokio_blocked, "Blocking on one of tokio's threads"),
        ];
        signs
            .into_iter()
            .filter_map(|(fits, name)| fits.then_some(name))
    }
}

impl ThreadStats {
    fn stack(&self) -> impl DoubleEndedIterator<Item = &Activity> + Clone {
        self.below.iter().chain([&self.current])
    }

    /// Whether a `job` has started on top of a `wait`.
    fn has_job_on(&self, job: ThreadState, wait: ThreadState) -> bool {
        let mut pairs = self.stack().zip(self.stack().skip(1));
        pairs.any(|(lower, upper)| (lower.state, upper.state) == (wait, job))
    }
}

impl Display for ThreadStats {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let kind = match self.kind {
            ThreadKind::Worker => "worker",
            ThreadKind::Standby => "standby thread",
            ThreadKind::Tokio => "tokio thread",
        };
        write!(
            f,
            "{kind} {} (busy {:.1?} in all): {}",
            self.index, self.busy, self.current
        )?;
        if self.kind == ThreadKind::Tokio && self.current.state == Idle {
            write!(f, ", or in tokio's own tasks")?;
        }
        if self.unseen > 0 {
            write!(f, "\n    on top of {} more jobs and waits", self.unseen)?;
        }
        for (lower, upper) in self.below.iter().rev().zip(self.stack().rev()) {
            let is_buried =
                matches!(lower.state, Waiting | Blocked | GivingWay) && upper.state != Waiting;
            let relation = if is_buried {
                "on top of another job, which is"
            } else {
                "while"
            };
            write!(f, "\n    {relation} {lower}")?;
        }
        Ok(())
    }
}

impl Display for Activity {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let (what, preposition) = match self.state {
            Idle => ("idle", "at"),
            RunningClosure => ("running a closure", "from"),
            Polling => ("polling a future", "from"),
            InBlockingCall => ("in a blocking call", "from"),
            Waiting => ("waiting for closures", "at"),
            Blocked => ("blocked in block_on", "at"),
            GivingWay => ("giving way", "at"),
        };
        f.write_str(what)?;
        if let Some(location) = self.location {
            write!(f, " {preposition} {}:{}", location.file(), location.line())?;
        }
        if self.is_isolated {
            f.write_str(" inside isolate")?;
        }
        write!(f, " for {:.1?}", self.elapsed)
    }
}
