//! A pool under a clock that the test moves, with a log of what ran.

use super::clocks::{MILLISECOND, TestTime, builder};
use crate::{Priority, ThreadPool, with_priority};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use testkit::wait_until;

pub(super) struct Fixture {
    pub(super) pool: ThreadPool,
    pub(super) time: Arc<TestTime>,
    log: Mutex<Vec<u32>>,
}

impl Fixture {
    pub(super) fn new(workers: usize, slice: Option<Duration>) -> Arc<Self> {
        let time = Arc::<TestTime>::default();
        time.advance(MILLISECOND);
        let builder = builder(workers, &time);
        let pool = slice
            .into_iter()
            .fold(builder, |b, slice| b.time_slice(slice));
        let (pool, log) = (pool.build().unwrap(), Mutex::default());
        Arc::new(Self { pool, time, log })
    }

    pub(super) fn sliced(workers: usize) -> Arc<Self> {
        Self::new(workers, Some(Duration::from_millis(1)))
    }

    /// Submits a closure from outside, a little later than the last.
    pub(super) fn submit(
        self: &Arc<Self>,
        priority: Priority,
        job: impl FnOnce(&Arc<Self>) + Send + 'static,
    ) {
        self.time.advance(60_000);
        let this = Arc::clone(self);
        let spawn = || with_priority(priority, || self.pool.spawn(move || job(&this)));
        std::thread::scope(|threads| _ = threads.spawn(spawn));
    }

    pub(super) fn note(&self, event: u32) {
        self.log.lock().unwrap().push(event);
    }

    pub(super) fn events(&self, at_least: usize) -> Vec<u32> {
        wait_until(|| self.log.lock().unwrap().len() >= at_least);
        self.log.lock().unwrap().clone()
    }
}
