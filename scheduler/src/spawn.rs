//! Closures that nobody waits for.

use crate::current_pool::with_current_pool;
use crate::job::{Job, Order};
use crate::registry::Registry;
use crate::worker::{Worker, submitter_origin};

/// Queues a closure in the current pool, and returns at once.
///
/// A worker starts the closures that it spawned newest first, and thieves take them oldest first.
/// The pool runs them all before its threads exit, but the process does not wait for that.
///
/// ```
/// let (sender, receiver) = std::sync::mpsc::channel();
/// ts_scheduler::spawn(move || sender.send(6 * 7).unwrap());
/// assert_eq!(receiver.recv(), Ok(42));
/// ```
///
/// # Panics
///
/// A panic in `func` goes to the pool's [panic handler](crate::ThreadPoolBuilder::panic_handler).
/// Without one, the panic hook reports it and the pool goes on.
pub fn spawn<F>(func: F)
where
    F: FnOnce() + Send + 'static,
{
    with_current_pool(|pool| spawn_in(&pool.registry, Order::NewestFirst, func));
}

/// Like [`spawn`], but the closures of one thread start oldest first.
pub fn spawn_fifo<F>(func: F)
where
    F: FnOnce() + Send + 'static,
{
    with_current_pool(|pool| spawn_in(&pool.registry, Order::OldestFirst, func));
}

#[inline]
pub(crate) fn spawn_in(registry: &Registry, order: Order, body: impl FnOnce() + Send + 'static) {
    let worker = Worker::of_pool(registry);
    let job = Job::boxed(worker.map(|worker| &worker.savings.spares), |_| {
        run_detached(body)
    });
    match worker {
        Some(worker) => worker.spawn(job, order),
        None => registry.submit(job, &submitter_origin()),
    }
}

/// The job holds no reference to its pool: whoever runs it is one of that pool's workers.
#[inline]
pub(crate) fn run_detached(body: impl FnOnce()) {
    Worker::running().registry().run_detached(body);
}
