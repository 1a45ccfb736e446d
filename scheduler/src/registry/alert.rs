//! Telling workers that there is work of another urgency, and finding out when there is none.

use super::queue::Ranked;
use super::{Context, Filter, Registry};
use crate::policy::{Priority, Urgency};
use std::cmp::Ordering;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::fence;

/// How all other work, queued or running, compares with one worker's. Of several, the greatest counts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Outlook {
    /// All other work is equally urgent, and will stay so.
    Settled,
    NoneMoreUrgent,
    /// Some other work is more urgent, or may be.
    MoreUrgent,
}

impl Registry {
    /// Call this after queueing work of this priority, and fencing.
    #[inline]
    pub(super) fn alert_other_priorities(&self, priority: Priority) {
        if self.urgencies.are_in_use() {
            let differs = |of_worker: u8| of_worker != priority as u8;
            let others = self.victims().filter(|r| differs(r.priority.load(Relaxed)));
            others.for_each(|remote| remote.queues.raise_alert());
        }
    }

    /// Call this after queueing a closure, and fencing. Under a time slice it alerts every busy worker, since a new
    /// request may be more urgent than any that has started.
    pub(super) fn alert_for(&self, context: &Context) {
        match self.settings.time_slice {
            Some(_) => self
                .victims()
                .for_each(|remote| remote.queues.raise_alert()),
            None => self.alert_other_priorities(context.priority()),
        }
    }

    /// Call this before queueing or running work of this priority.
    #[inline]
    pub(super) fn note_priority(&self, priority: Priority) {
        if priority != Priority::Normal {
            self.urgencies.start_using();
        }
    }

    /// Announces that `worker` has begun work in `context`, or has gone back to it. The worker is alerted too,
    /// since it has not yet compared the queued work with that context.
    pub(crate) fn note_running(&self, worker: usize, context: &Context) {
        if let Some(request) = context.request() {
            request.start(|| self.real_time());
        }
        self.note_priority(context.priority());
        if self.urgencies.are_in_use() {
            let remote = &self.remotes[worker];
            remote.priority.store(context.priority() as u8, Relaxed);
            let request = context.request().filter(|_| context.region().is_none());
            (remote.long_from).store(request.map_or(u64::MAX, |r| r.long_from()), Relaxed);
            // Pairs with the producer's fence: either the producer sees this priority, or our next check sees its
            // job.
            fence(SeqCst);
            remote.queues.raise_alert();
            self.alert_for(context);
        }
    }

    /// Whether some worker is running a request that started before that of `context`, has the same priority, and
    /// is not isolated.
    pub(crate) fn runs_older_request(&self, context: &Context) -> bool {
        context.request().is_some_and(|own| {
            self.victims().any(|remote| {
                remote.long_from.load(Relaxed) < own.long_from()
                    && remote.priority.load(Relaxed) == context.priority() as u8
            })
        })
    }

    pub(crate) fn outlook(&self, context: &Context, now: u64) -> Outlook {
        let own = context.urgency(now);
        let mut outlook = match context.request().is_some_and(|r| r.will_be_long(now)) {
            true => Outlook::NoneMoreUrgent,
            false => Outlook::Settled,
        };
        let mut see = |other: Urgency| {
            outlook = outlook.max(match other.cmp(&own) {
                Ordering::Equal => Outlook::Settled,
                Ordering::Less => Outlook::NoneMoreUrgent,
                Ordering::Greater => Outlook::MoreUrgent,
            });
        };
        (self.queues).for_each_ranked(
            &Filter::Everything,
            now,
            &mut |r: Ranked<'_>| see(r.urgency),
        );
        for queues in self.victims().map(|remote| &remote.queues) {
            queues.contexts().for_each(|other| see(other.urgency(now)));
            if own.priority != Priority::Normal && queues.ready_futures() > 0 {
                see(Urgency::PLAIN);
            }
            if queues.broadcasts.len() > 0 {
                return Outlook::MoreUrgent;
            }
        }
        outlook
    }
}
