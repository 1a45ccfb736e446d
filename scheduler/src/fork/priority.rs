//! Marking work as more or less urgent.

use crate::policy::Priority;
use crate::worker::{Worker, current_context, unwind_if, with_context};

/// Runs `op` on this thread, and gives `priority` to all that is forked or spawned in there: joins,
/// scopes, closures, futures, parallel iterators, and installs into other pools.
///
/// Workers take the highest priority first, and the oldest job within it. One that is busy with lower
/// work *gives way* at its next join, end of a scope, yield or [`checkpoint`]: it runs the more urgent work on top of
/// its stack, and then goes on.
///
/// ```
/// use ts_scheduler::{Priority, current_priority, join, with_priority};
///
/// let seen = with_priority(Priority::High, || join(current_priority, current_priority));
/// assert_eq!(seen, (Priority::High, Priority::High));
/// assert_eq!(current_priority(), Priority::Normal);
/// ```
///
/// - Once a pool has seen a priority, any fork may run another job, even if nothing is stolen. The
///   forking job cannot go on until that one has ended. So hold a lock across a fork, or fork in a task
///   that more urgent work blocks on, only inside [`isolate`](crate::isolate), where nobody gives way.
/// - A thread that is polling a future gives way only at a yield or a checkpoint, since the other job sees
///   that future's task-locals. At most 32 jobs on one stack have given way.
/// - Nothing starves. A priority that has had no turn for 100 ms gets the next free worker, and after
///   a second a busy one gives way to it, and is then held up for the whole of that job.
/// - A worker that waits holds back from lower work for 100 ms, and then takes it.
///
/// # Panics
///
/// If `op` does. The priority ends all the same.
pub fn with_priority<OP, R>(priority: Priority, op: OP) -> R
where
    OP: FnOnce() -> R,
{
    with_context(current_context().with_priority(priority).activate(), op)
}

/// The priority of the calling code, on any thread.
pub fn current_priority() -> Priority {
    current_context().priority()
}

/// Gives way to more urgent work, and stops if a [token](crate::CancelToken) of either kind has been
/// cancelled. Call it now and then in a long loop. It costs a few nanoseconds.
///
/// ```
/// let token = ts_scheduler::CancelToken::new();
/// let outcome = token.run(|| {
///     for step in 0.. {
///         if step == 1000 {
///             token.cancel();
///         }
///         ts_scheduler::checkpoint();
///     }
/// });
/// assert!(outcome.is_err());
/// ```
#[inline]
pub fn checkpoint() {
    if let Some(worker) = Worker::of_thread() {
        worker.give_way_at_checkpoint();
    }
    unwind_if(current_context().stops_at_checkpoint());
}
