//! Waiting on any thread: a worker runs jobs, a standby thread is replaced, and others sleep.

use super::guest::{self, Visit};
use super::{Worker, current_context};
use crate::job::{Latch, Timeout};
use crate::registry::standby;

/// Waits for jobs. A worker keeps running its own pool's closures, which those jobs may need.
pub(crate) fn wait_for(latch: &dyn Latch) {
    if !latch.is_set() {
        wait_with(latch, &|latch| match Worker::of_thread() {
            Some(worker) => worker.wait(latch),
            None => standby::wait_for_fork(latch),
        });
    }
}

/// Calls `wait`. Inside `isolate` it does so in short spells until `latch` is set, and between them
/// runs the region's jobs that no worker takes.
pub(crate) fn wait_with(latch: &dyn Latch, wait: &dyn Fn(&dyn Latch)) {
    let context = current_context();
    let Some(region) = context.region() else {
        return wait(latch);
    };
    loop {
        if let Visit::LookAgainIn(spell) = guest::run_neglected_job(region) {
            wait(&Timeout::new(latch, spell));
        }
        if latch.is_set() {
            return;
        }
    }
}
