//! Waits that pick up no unrelated work.

use crate::worker::{current_context, with_context};

/// Runs `op` on this thread. Whenever the thread waits inside `op`, it runs only work that was forked inside `op`.
///
/// A worker that waits in a join otherwise runs whatever it finds. That job may want a lock or a
/// `RefCell` that the worker is holding, or simply take long. Inside `isolate` neither happens, on
/// this thread or on any that has stolen part of the work. Other workers still help.
///
/// ```
/// use std::sync::Mutex;
///
/// let total = Mutex::new(0);
/// ts_scheduler::scope(|scope| {
///     for _ in 0..8 {
///         scope.spawn(|_| {
///             let mut total = total.lock().unwrap();
///             // Without `isolate`, this wait could start a sibling, which would deadlock.
///             let (a, b) = ts_scheduler::isolate(|| ts_scheduler::join(|| 1, || 2));
///             *total += a + b;
///         });
///     }
/// });
/// assert_eq!(total.into_inner().unwrap(), 24);
/// ```
///
/// - The isolated work is that of the joins, scopes, spawned closures, broadcasts and installs into other pools in
///   `op`, and all that those fork, nested calls of `isolate` included.
/// - A broadcast from elsewhere waits until the thread has left `op`. So two isolated calls that wait for
///   broadcasts at the same time deadlock.
/// - The thread polls no spawned futures inside `op`, not even in [`block_on`](crate::block_on). They are left to
///   other workers and to standby threads. What a spawned future forks is not part of the isolated work, so it
///   needs a worker that is not isolated.
/// - Called outside a pool, `isolate` applies to the workers that run what `op` submits. If no worker takes that
///   work within 100 ms, the calling thread runs it, so the call finishes even if every worker is blocked on the
///   caller's lock. [`current_thread_index`](crate::current_thread_index) is `None` in those closures. The same
///   holds for a worker that calls into another pool.
/// - The caller steps in only if no worker has taken any submission in those 100 ms. But a worker in a long job
///   cannot be told from one that is blocked, so a pool that is merely busy may then run more closures at once than
///   it has threads.
/// - A closure that starts after the call and all its other work have ended is no longer isolated.
///
/// # Panics
///
/// If `op` does. The isolation ends all the same.
pub fn isolate<OP, R>(op: OP) -> R
where
    OP: FnOnce() -> R,
{
    with_context(current_context().in_new_region(), op)
}
