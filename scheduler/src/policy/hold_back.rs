//! For how long a worker that waits in a join or scope refuses to start an unrelated job on top of its stack.

use super::Priority;
use super::times::{LONG_WAIT, PATIENCE};

/// What a waiter refuses. It keeps to each of these in turn, and after the last it takes any closure.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Hold {
    /// Closures from the pool's shared queues. If each wait started one, a steady stream of them would keep the
    /// lowest job on the stack buried.
    NewSubmissions,
    OtherRequests,
    LowerPriorities,
}

impl Hold {
    pub(crate) const ALL: [Self; 3] = [
        Self::NewSubmissions,
        Self::OtherRequests,
        Self::LowerPriorities,
    ];
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Waiter {
    /// `None` unless the pool has work of several urgencies.
    pub(crate) priority: Option<Priority>,
    pub(crate) time_slice: Option<u64>,
    pub(crate) is_in_request: bool,
    /// Whether it waits for a fork of its own, and so needs no submission.
    pub(crate) can_do_without_submissions: bool,
    /// For how long the lowest job on its stack has lain under another.
    pub(crate) buried_for: u64,
}

impl Waiter {
    /// For how long the waiter keeps to `hold` once it has nothing to do. `None` if it skips that hold.
    pub(crate) fn time_for(&self, hold: Hold) -> Option<u64> {
        match hold {
            Hold::NewSubmissions => {
                // Under a time slice a new request may be short, and holding back would make it wait for long ones.
                let must_unwind = self.time_slice.is_none() && self.buried_for >= LONG_WAIT;
                (must_unwind && self.can_do_without_submissions).then_some(PATIENCE)
            }
            Hold::OtherRequests => {
                (self.time_slice.filter(|_| self.is_in_request)).map(|slice| slice.min(PATIENCE))
            }
            Hold::LowerPriorities => (self.priority > Some(Priority::Low)).then_some(PATIENCE),
        }
    }
}
