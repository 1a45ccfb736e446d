//! Waits that pick up no unrelated work.

use crate::origin::Origin;
use crate::worker::Worker;

/// Runs `op` on this thread. While the thread waits in there, it runs only work forked in there.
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
/// - Work forked in there is that of joins, scopes, spawned closures, broadcasts and installs into
///   other pools, and all that those fork, nested calls of `isolate` included.
/// - A broadcast from elsewhere waits until the thread comes out. So two isolated calls that wait
///   for broadcasts at the same time deadlock.
/// - The thread polls no spawned futures in there, also not in [`block_on`](crate::block_on). They
///   are left to other workers and to standby threads. What a spawned future forks is not work
///   forked in there, so it needs a worker that is not isolated.
/// - Called outside a pool, it isolates the workers that run what `op` submits.
///
/// # Panics
///
/// If `op` does. The isolation ends all the same.
pub fn isolate<OP, R>(op: OP) -> R
where
    OP: FnOnce() -> R,
{
    match Worker::of_thread() {
        Some(worker) => {
            let origin = worker.lane().origin().in_new_region();
            worker.in_frame(origin, op)
        }
        None => Origin::of_outsider().in_new_region().as_outsider(op),
    }
}
