//! The result of a spawned future.

use super::abort::AbortHandle;
use super::foreign_waker::catch_panics;
use crate::registry::{PoolRef, TaskHeader};
use crate::sys::unwind::{self, Payload};
use async_task::Task;
use std::any::Any;
use std::error::Error;
use std::fmt;
use std::pin::Pin;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll};

/// Awaits a spawned future or computation. Dropping the handle detaches the task, which keeps running.
///
/// ```
/// let handle = ts_scheduler::spawn_future(std::future::pending::<()>());
/// handle.abort();
/// assert!(ts_scheduler::block_on(handle).unwrap_err().is_cancelled());
/// ```
///
/// # Panics
///
/// If it is polled again after it has given its result, or in a forked child before it has one.
pub struct JoinHandle<T> {
    /// `None` only while the handle is being dropped.
    task: Option<Task<Outcome<T>, TaskHeader>>,
}

impl<T> JoinHandle<T> {
    pub(super) fn new(task: Task<Outcome<T>, TaskHeader>) -> Self {
        Self { task: Some(task) }
    }

    /// Cancels the future. The pool drops it instead of polling it again, and the handle then gives
    /// a [cancelled](JoinError::is_cancelled) error.
    ///
    /// A future that has finished, or finishes in a poll that is under way, keeps its result. So
    /// does a computation that has started.
    pub fn abort(&self) {
        if let Some(header) = self.task.as_ref().map(Task::metadata) {
            header.pool.registry.assert_same_process();
            header.pool.owned_tasks().abort(&header.key);
        }
    }

    /// A handle that can be cloned and can only abort, so that this one can be awaited or dropped.
    pub fn abort_handle(&self) -> AbortHandle {
        let task = self.task.as_ref().expect("the handle has not been dropped");
        AbortHandle::new(task.metadata())
    }

    /// Whether the future has ended in any way and been dropped, so that awaiting would not wait.
    pub fn is_finished(&self) -> bool {
        self.task.as_ref().is_none_or(Task::is_finished)
    }
}

impl<T> Future for JoinHandle<T> {
    type Output = Result<T, JoinError>;

    #[inline]
    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let task = self.task.as_mut().expect("the handle has not been dropped");
        let wrapped = if task.is_finished() {
            None
        } else {
            task.metadata().pool.registry.assert_same_process();
            catch_panics(context.waker())
        };
        let context = &mut Context::from_waker(wrapped.as_ref().unwrap_or(context.waker()));
        Pin::new(task).poll(context).map(Outcome::into_result)
    }
}

impl<T> Drop for JoinHandle<T> {
    #[inline]
    fn drop(&mut self) {
        if let Some(task) = self.task.take() {
            task.detach();
        }
    }
}

impl<T> fmt::Debug for JoinHandle<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("JoinHandle")
            .field("finished", &self.is_finished())
            .finish()
    }
}

/// A result that never panics when it is dropped unread, since async-task would abort.
pub(super) struct Outcome<T>(Option<Result<T, JoinError>>);

impl<T> Outcome<T> {
    #[inline]
    pub(super) fn new(result: Result<T, JoinError>) -> Self {
        Self(Some(result))
    }

    #[inline]
    fn into_result(mut self) -> Result<T, JoinError> {
        self.0
            .take()
            .expect("only this method and `drop` take the result")
    }
}

impl<T> Drop for Outcome<T> {
    #[inline]
    fn drop(&mut self) {
        unwind::discard(self.0.take());
    }
}

/// Why a spawned future or computation gave no result: it panicked, or was cancelled.
pub struct JoinError {
    /// `None` for a cancellation.
    cause: Option<Box<Cause>>,
}

enum Cause {
    /// The mutex only makes the error `Sync`.
    Panic(Mutex<Payload>),
    /// It was spawned through a handle whose pool had been shut down.
    Refused,
}

impl JoinError {
    #[cold]
    pub(super) fn cancelled(pool: &PoolRef) -> Self {
        let cause = pool.is_refused().then(|| Box::new(Cause::Refused));
        Self { cause }
    }

    #[cold]
    pub(super) fn unwound(payload: Payload) -> Self {
        let is_panic = !unwind::is_cancellation(&*payload);
        let cause = is_panic.then(|| Box::new(Cause::Panic(Mutex::new(payload))));
        Self { cause }
    }

    /// Whether it panicked, when it was polled or when it was dropped.
    pub fn is_panic(&self) -> bool {
        matches!(self.cause.as_deref(), Some(Cause::Panic(_)))
    }

    /// Whether it was [aborted](JoinHandle::abort), its [token](crate::CancelToken) was
    /// cancelled, or its pool was dropped.
    pub fn is_cancelled(&self) -> bool {
        !self.is_panic()
    }

    /// The panic's payload, as [`std::panic::resume_unwind`] takes it.
    ///
    /// # Panics
    ///
    /// If the error is a cancellation.
    #[track_caller]
    pub fn into_panic(self) -> Box<dyn Any + Send + 'static> {
        let Some(Cause::Panic(payload)) = self.cause.map(|cause| *cause) else {
            panic!("the task was cancelled, and did not panic");
        };
        payload.into_inner().unwrap_or_else(PoisonError::into_inner)
    }
}

impl fmt::Display for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let payload = match self.cause.as_deref() {
            None => return f.write_str("the task was cancelled"),
            Some(Cause::Refused) => {
                return f.write_str("the task was cancelled, because its pool has been shut down");
            }
            Some(Cause::Panic(payload)) => payload,
        };
        let payload = payload.lock().unwrap_or_else(PoisonError::into_inner);
        let owned = || payload.downcast_ref::<String>().map(String::as_str);
        match payload.downcast_ref::<&str>().copied().or_else(owned) {
            Some(message) => write!(f, "the task panicked: {message}"),
            None => f.write_str("the task panicked"),
        }
    }
}

impl fmt::Debug for JoinError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "JoinError({self})")
    }
}

impl Error for JoinError {}
