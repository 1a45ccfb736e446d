//! All that the scheduler asks of tokio. Without the feature `tokio` no pool has a runtime, and each
//! function here does nothing.

#[cfg(feature = "tokio")]
mod budget;
#[cfg(feature = "tokio")]
mod runtime;

#[cfg(feature = "tokio")]
pub(crate) use {
    budget::{grant_budgets, with_budget, without_budget},
    runtime::{Handle, Runtime, block_in_place, is_on_worker},
};

#[cfg(not(feature = "tokio"))]
pub(crate) use off::*;

/// How to build a runtime.
#[cfg_attr(not(feature = "tokio"), expect(dead_code))]
pub(crate) struct Plan {
    /// It has one more, in reserve.
    pub(crate) threads: usize,
    pub(crate) stack_size: Option<usize>,
    pub(crate) keep_alive: std::time::Duration,
    /// These two run on its threads for blocking calls too.
    pub(crate) on_thread_start: Box<dyn Fn() + Send + Sync>,
    pub(crate) on_thread_stop: Box<dyn Fn() + Send + Sync>,
}

/// How many of a runtime's tasks there are.
#[derive(Default)]
pub(crate) struct TaskCounts {
    pub(crate) alive: usize,
    /// In the queue that all its threads share. Their own queues have no stable metric.
    pub(crate) queued: usize,
}

#[cfg(not(feature = "tokio"))]
mod off {
    use super::{Plan, TaskCounts};
    use std::convert::Infallible;
    use std::io;

    #[derive(Clone)]
    pub(crate) struct Handle(Infallible);

    impl Handle {
        pub(crate) fn enter<R>(&self, _: impl FnOnce() -> R) -> R {
            match self.0 {}
        }

        pub(crate) fn enter_for_good(&self) {}

        pub(crate) fn spawn(&self, _: impl Future) {}

        pub(crate) fn task_counts(&self) -> TaskCounts {
            match self.0 {}
        }
    }

    pub(crate) struct Runtime(Infallible);

    impl Runtime {
        pub(crate) fn new(_: Plan) -> io::Result<Self> {
            Err(io::ErrorKind::Unsupported.into())
        }

        pub(crate) fn handle(&self) -> Handle {
            match self.0 {}
        }

        pub(crate) fn task_counts(&self) -> TaskCounts {
            match self.0 {}
        }

        pub(crate) fn release_reserve(&mut self) {}

        pub(crate) fn shut_down(self) {}
    }

    pub(crate) fn is_on_worker() -> bool {
        false
    }

    pub(crate) fn grant_budgets() {}

    #[inline(always)]
    pub(crate) fn with_budget<R>(body: impl FnOnce() -> R) -> R {
        body()
    }

    pub(crate) use {with_budget as block_in_place, with_budget as without_budget};
}
