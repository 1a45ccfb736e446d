//! Closures that nobody waits for.

use crate::pool::{ThreadPool, current_registry};
use crate::registry::queue::Order;
use crate::worker::{OnCancel, spawn_in};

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
#[track_caller]
pub fn spawn<F>(func: F)
where
    F: FnOnce() + Send + 'static,
{
    spawn_in(current_registry(), Order::Lifo, OnCancel::Stop, func);
}

/// Like [`spawn`], but the closures of one thread start oldest first.
#[track_caller]
pub fn spawn_fifo<F>(func: F)
where
    F: FnOnce() + Send + 'static,
{
    spawn_in(current_registry(), Order::Fifo, OnCancel::Stop, func);
}

impl ThreadPool {
    /// [`spawn`](crate::spawn) in this pool.
    #[track_caller]
    pub fn spawn<OP>(&self, op: OP)
    where
        OP: FnOnce() + Send + 'static,
    {
        spawn_in(self.registry(), Order::Lifo, OnCancel::Stop, op);
    }

    /// [`spawn_fifo`](crate::spawn_fifo) in this pool.
    #[track_caller]
    pub fn spawn_fifo<OP>(&self, op: OP)
    where
        OP: FnOnce() + Send + 'static,
    {
        spawn_in(self.registry(), Order::Fifo, OnCancel::Stop, op);
    }
}
