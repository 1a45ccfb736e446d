//! Where a step will run, which decides what the generator may put there.

use crate::program::{Order, PoolId};

/// What a pool's jobs may wait for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    /// Only their own pool. They therefore finish whatever the other pools do.
    Closed,
    /// Any pool, and plain threads that wait only for closed pools. So their pool always gets to
    /// start a new job.
    Open,
    /// As `Open`, and their plain threads may also call back into an open pool. That call must not
    /// wait, or a job that needs the blocked worker could be nested above it.
    CallsBack,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Thread {
    /// The main thread, or one for which no worker waits.
    Outside,
    Worker(PoolId),
    /// A plain thread for which a worker of this pool waits.
    Blocking(PoolId),
}

/// The circumstances in which a step will run.
#[derive(Clone, Copy)]
pub(crate) struct Site {
    pub(crate) thread: Thread,
    /// The innermost scope that it can spawn into.
    pub(crate) scope: Option<(PoolId, Order)>,
    /// How often it will run.
    pub(crate) repeats: usize,
    /// How many more levels may nest in it.
    pub(crate) depth: usize,
    pub(crate) may_detach: bool,
}

impl Site {
    pub(crate) fn on(self, pool: PoolId) -> Self {
        let thread = Thread::Worker(pool);
        Self { thread, ..self }
    }

    pub(crate) fn detached(self) -> Self {
        let scope = None;
        Self { scope, ..self }
    }

    pub(crate) fn times(self, times: usize) -> Self {
        let repeats = self.repeats * times;
        Self { repeats, ..self }
    }
}
