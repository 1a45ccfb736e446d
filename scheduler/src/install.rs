//! Getting onto a pool's worker from any thread, and waiting there for a result.

use crate::job::StackJob;
use crate::park::{Goal, block_until};
use crate::registry::Registry;
use crate::unwind::{self, abort_on_unwind};
use crate::worker::{Worker, submitter_origin};
use std::sync::Arc;

/// Runs `body` on a worker of `registry`, and tells it whether that is another thread.
pub(crate) fn install<R: Send>(registry: &Registry, body: impl FnOnce(bool) -> R + Send) -> R {
    if let Some(worker) = Worker::of_pool(registry) {
        return worker.at_home(|| body(false));
    }
    let job = StackJob::new(|_| body(true));
    abort_on_unwind(|| {
        // SAFETY: nothing leaves this frame until the latch is set.
        registry.submit(unsafe { job.as_job() }, &submitter_origin());
        wait_for(&job.latch);
    });
    // SAFETY: the latch is set.
    unwind::resume(unsafe { job.take_outcome() })
}

/// Waits for `goal`. A worker keeps running its own pool's closures, which the goal may need.
pub(crate) fn wait_for(goal: &impl Goal) {
    match Worker::of_thread() {
        Some(worker) => worker.wait(goal),
        None => block_until(goal, Arc::default),
    }
}
