//! Marking work as more or less urgent.

use crate::policy::Priority;
use crate::worker::{Worker, current_context, unwind_if, with_context};

/// Runs `op` on this thread, and gives `priority` to all that is forked or spawned inside it: joins, scopes,
/// closures, futures, parallel iterators, and installs into other pools.
///
/// Workers take the highest priority first, and the oldest job within it. A worker that is busy with a lower
/// priority *gives way* at its next join, end of a scope, yield or [`checkpoint`]: it runs the higher-priority work
/// on top of its stack, and then resumes its own job.
///
/// ```
/// use ts_scheduler::{Priority, current_priority, join, with_priority};
///
/// let seen = with_priority(Priority::High, || join(current_priority, current_priority));
/// assert_eq!(seen, (Priority::High, Priority::High));
/// assert_eq!(current_priority(), Priority::Normal);
/// ```
///
/// - Once a pool has seen a priority, any fork may run another job, even if nothing is stolen. The forking job
///   cannot go on until the other job has ended. So use [`isolate`](crate::isolate), where nobody gives way, if you
///   fork while holding a lock, or in a task that higher-priority work blocks on.
/// - A thread that is polling a future gives way only at a yield or a checkpoint, since the other job would see the
///   future's task-locals. At most 32 jobs on one stack can be interrupted at once.
/// - Nothing starves. A priority that has had no turn for 100 ms gets the next free worker. After a second without
///   a turn, a busy worker gives way to it, and resumes its own job only when the starved job has ended.
/// - A worker that waits in a join or scope refuses lower-priority work for 100 ms, and then takes it.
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
