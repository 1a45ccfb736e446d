//! The rule for what runs next. A *class* is all the work of one urgency. First the classes compete, each with a
//! [`Claim`]. Then the queues of the winning class compete in a [`Contest`].

use super::Urgency;
use super::times::{PATIENCE, SLACK};
use std::cmp::Reverse;

/// Which job a worker takes next. Under each, a join runs its first closure and then its second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Policy {
    /// A worker takes its newest job, unless its oldest has waited too long. A thief takes from the victim whose
    /// oldest job has waited longest.
    #[default]
    Timestamp,
    /// Classic work stealing: a worker takes its newest job, a thief picks a random victim, and jobs get no
    /// timestamps.
    Lifo,
    /// A worker takes its oldest spawned job or future, a thief picks a random victim, and jobs get no timestamps.
    Fifo,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Closures,
    Futures,
}

/// The claim of the oldest job of a class and kind.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Claim {
    pub(crate) urgency: Urgency,
    pub(crate) kind: Kind,
    /// The job's stamp. For a job of a long request, the time at which that request arrived.
    pub(crate) since: u64,
    /// For how long more urgent work has gone first. The whole pool shares this account.
    pub(crate) passed_over_for: u64,
}

impl Claim {
    /// The claim of a class that has not been passed over.
    pub(crate) fn of(urgency: Urgency, kind: Kind, since: u64) -> Self {
        Self {
            urgency,
            kind,
            since,
            passed_over_for: 0,
        }
    }

    pub(crate) fn is_due(&self) -> bool {
        self.passed_over_for >= PATIENCE
    }

    /// The greatest goes first.
    pub(super) fn rank(&self) -> impl Ord + use<> {
        (self.is_due(), self.urgency, Reverse(self.since))
    }
}

/// Returns the best of the `claims` that the thread `accepts`. `own` is the urgency of the work that the thread
/// will do if it takes none.
///
/// `pass_over` is called for each claim below the highest urgency, and returns for how long that class has been
/// passed over.
pub(crate) fn choose_class<T>(
    claims: impl Iterator<Item = (Claim, T)> + Clone,
    own: Option<Urgency>,
    accepts: &dyn Fn(&Claim) -> bool,
    mut pass_over: impl FnMut(Urgency) -> u64,
) -> Option<(Claim, T)> {
    let highest = claims
        .clone()
        .map(|(claim, _)| claim.urgency)
        .max()
        .max(own);
    let claims = claims.map(|(mut claim, job)| {
        if Some(claim.urgency) < highest {
            claim.passed_over_for = pass_over(claim.urgency);
        }
        (claim, job)
    });
    (claims.filter(|(claim, _)| accepts(claim))).max_by_key(|(claim, _)| claim.rank())
}

/// Who owns a queue. Among queues that are not due, a thread prefers the owners in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Holder {
    ThisWorker,
    Pool,
    Victim,
}

impl Holder {
    /// Whose futures a standby thread prefers in its `turn`. It has no queue of its own, and reads no stamps.
    pub(crate) fn for_standby(turn: usize) -> Self {
        [Self::Victim, Self::Pool][turn % 2]
    }
}

/// A queue that holds a job.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Queue {
    pub(crate) holder: Holder,
    /// The stamp of its oldest job. `None` if that job must not overtake newer ones, so that the queue is never
    /// due.
    pub(crate) oldest: Option<u64>,
    /// When its last turn for being due began.
    pub(crate) served: u64,
    /// After a long turn a queue *rests* for as long again: it is chosen only if every queue with a job is resting.
    pub(crate) rests_until: u64,
}

/// Why a queue gets a turn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Turn {
    /// The queue is due, so its oldest job goes next.
    Due(Holder),
    /// The queue is due, and has won while another queue rests. Unlike after `Due`, any queue may be due in the
    /// next turn. If an ordinary turn had to follow, it could start a new rest, and the resting queue would never
    /// be served for being due.
    DueInRest,
    /// The queue is not due, so it gives the job that it prefers. For a worker's own queue, that is the newest.
    Ordinary,
}

/// Picks one of the queues that it is offered, which are all of one class. A tie goes to the earlier.
pub(crate) struct Contest<T> {
    policy: Policy,
    now: u64,
    last: Turn,
    any_rests: bool,
    best: Option<(Standing, T)>,
}

/// The least goes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Standing {
    is_resting: bool,
    /// `u64::MAX` unless it is due.
    due_since: u64,
    holder: Holder,
}

impl<T> Contest<T> {
    /// `last` is the turn just before this one.
    #[inline]
    pub(crate) fn new(policy: Policy, now: u64, last: Turn) -> Self {
        Self {
            policy,
            now,
            last,
            any_rests: false,
            best: None,
        }
    }

    #[inline(always)]
    pub(crate) fn offer(&mut self, queue: Queue, name: T) {
        let standing = Standing {
            is_resting: queue.rests_until > self.now,
            due_since: self.due_since(queue).unwrap_or(u64::MAX),
            holder: queue.holder,
        };
        self.any_rests |= standing.is_resting;
        if self.best.as_ref().is_none_or(|(best, _)| standing < *best) {
            self.best = Some((standing, name));
        }
    }

    #[inline(always)]
    fn due_since(&self, queue: Queue) -> Option<u64> {
        // An ordinary turn follows a due one, so that what the due job has woken runs next. The exception is a
        // queue of the pool, which may follow any other holder's due turn: if turns are long, work from outside
        // should not have to wait for both.
        let may_follow = match self.last {
            Turn::Ordinary | Turn::DueInRest => true,
            Turn::Due(last) => last != Holder::Pool && queue.holder == Holder::Pool,
        };
        let oldest = queue.oldest.filter(|_| may_follow)?;
        let due = match (self.policy, queue.holder) {
            // A stamp from a clock that is far ahead counts as old, not as for ever young.
            (Policy::Timestamp, _) if oldest > self.now.saturating_add(SLACK) => queue.served,
            (Policy::Timestamp, _) => queue.served.max(oldest.saturating_add(SLACK)),
            // `Lifo` and `Fifo` have no stamps. The pool's queues are due at every check, and each other queue once
            // in a `SLACK`.
            (_, Holder::Pool) => queue.served,
            (_, _) => queue.served.saturating_add(SLACK),
        };
        (due <= self.now).then_some(due)
    }

    /// Whether a queue of any holder can be due in this turn.
    #[inline]
    pub(crate) fn is_open_to_all(&self) -> bool {
        !matches!(self.last, Turn::Due(_))
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.best.is_none()
    }

    #[inline]
    pub(crate) fn winner(self) -> Option<(T, Turn)> {
        let (standing, name) = self.best?;
        Some(match standing.due_since {
            u64::MAX => (name, Turn::Ordinary),
            _ if self.any_rests && !standing.is_resting => (name, Turn::DueInRest),
            _ => (name, Turn::Due(standing.holder)),
        })
    }
}
