//! Forte, a heartbeat scheduler. Only its joins are timed.

use std::fmt;

use anyhow::{Result, ensure};
use forte::{ThreadPool, Worker};

use super::traits::{Fork, Runtime};

const MAX_THREADS: usize = 32;

/// A Forte pool. The thread that calls [`Fork::install`] is one of its threads.
pub struct Forte(&'static ThreadPool);

impl Runtime for Forte {
    const NAME: &'static str = "forte";

    fn start(threads: usize) -> Result<Self> {
        ensure!(
            threads <= MAX_THREADS,
            "Forte has at most {MAX_THREADS} threads"
        );
        // Its pools live for ever. Their threads end when this is dropped.
        let pool = Box::leak(Box::new(ThreadPool::new()));
        pool.resize_to(threads - 1);
        Ok(Self(pool))
    }
}

impl Drop for Forte {
    fn drop(&mut self) {
        self.0.depopulate();
    }
}

impl Fork for Forte {
    type Context<'a> = &'a Worker;

    fn install<T: Send>(&self, job: impl FnOnce(&mut &Worker) -> T + Send) -> T {
        self.0.with_worker(|mut worker| job(&mut worker))
    }

    #[inline]
    fn join<A: Send, B: Send>(
        worker: &mut &Worker,
        first: impl FnOnce(&mut &Worker) -> A + Send,
        second: impl FnOnce(&mut &Worker) -> B + Send,
    ) -> (A, B) {
        // Not swapped as for chili: Forte runs the arguments in this order, but for its outermost
        // joins.
        worker.join(
            |mut worker| first(&mut worker),
            |mut worker| second(&mut worker),
        )
    }
}

impl fmt::Debug for Forte {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Forte").finish_non_exhaustive()
    }
}
