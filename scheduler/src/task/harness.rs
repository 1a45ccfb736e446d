//! The wrapper that async-task polls in place of a user's future.
//!
//! async-task aborts the process if a future or its output panics when dropped. So async-task is never left to drop
//! a live future. Cancelling sets a flag and wakes the task, and the wrapper drops the future in the next poll.

use super::foreign_waker;
use super::handle::{JoinError, Outcome};
use crate::registry::TaskHeader;
use crate::sys::unwind;
use crate::worker::{Worker, uncancellable};
use std::pin::Pin;
use std::ptr::NonNull;
use std::task::{Context, Poll};

/// What becomes of a task at shutdown: a future is cancelled, and a closure with a handle is finished.
pub(super) const CANCEL: bool = true;
pub(super) const FINISH: bool = false;

pub(super) struct Harness<F, const AT_SHUTDOWN: bool> {
    /// Pinned, and `None` once it has been dropped.
    future: Option<F>,
    header: NonNull<TaskHeader>,
}

// SAFETY: `header` is used as a shared reference, and `TaskHeader` is `Sync`.
unsafe impl<F: Send, const AT_SHUTDOWN: bool> Send for Harness<F, AT_SHUTDOWN> {}

impl<F, const AT_SHUTDOWN: bool> Harness<F, AT_SHUTDOWN> {
    /// # Safety
    ///
    /// `header` stays in place for as long as the harness exists.
    #[inline]
    pub(super) unsafe fn new(future: F, header: &TaskHeader) -> Self {
        Self {
            future: Some(future),
            header: NonNull::from(header),
        }
    }
}

impl<F: Future, const AT_SHUTDOWN: bool> Future for Harness<F, AT_SHUTDOWN> {
    type Output = Outcome<F::Output>;

    #[inline]
    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        // SAFETY: `new` was promised that the header is there.
        let header = unsafe { self.header.as_ref() };
        // SAFETY: the field is never moved, and only ever dropped in place.
        let mut future = unsafe { self.map_unchecked_mut(|this| &mut this.future) };
        let TaskHeader {
            pool,
            key,
            token_key,
            context: inherited,
            ..
        } = header;
        let cancelled = || {
            key.is_aborted()
                || inherited.is_cancelled()
                || AT_SHUTDOWN == CANCEL && pool.registry.is_closing()
        };

        foreign_waker::trust(context.waker());
        let polled = unwind::catch(|| {
            if cancelled() {
                return Poll::Ready(None);
            }
            let live = future
                .as_mut()
                .as_pin_mut()
                .expect("async-task polls no finished future");
            let polled = live.poll(context);
            if polled.is_pending() && !key.is_inserted() {
                pool.owned_tasks().insert(key, context.waker().clone());
                if let Some(flag) = inherited.cancel_flag() {
                    flag.tasks.insert(token_key, context.waker().clone());
                }
                // A canceller that came before the insertion found nobody to wake.
                if cancelled() {
                    return Poll::Ready(None);
                }
            }
            polled.map(Some)
        });
        let mut result = match polled {
            Ok(Poll::Pending) => return Poll::Pending,
            Ok(Poll::Ready(output)) => output.ok_or_else(|| JoinError::cancelled(pool)),
            Err(payload) => Err(JoinError::unwound(payload)),
        };
        // An assignment stores its new value even if dropping the old one panics.
        let mut drop_future = || future.set(None);
        let dropped = unwind::catch(|| match inherited.is_plain() {
            true => drop_future(),
            false => uncancellable(drop_future),
        });
        match dropped {
            Ok(()) => {}
            Err(payload) if result.as_ref().is_err_and(JoinError::is_panic) => {
                unwind::discard(payload)
            }
            Err(payload) => {
                unwind::discard(std::mem::replace(
                    &mut result,
                    Err(JoinError::unwound(payload)),
                ));
            }
        }
        if key.is_inserted() {
            pool.owned_tasks().remove(key);
            if let Some(flag) = inherited.cancel_flag() {
                flag.tasks.remove(token_key);
            }
        }
        Poll::Ready(Outcome::new(result))
    }
}

/// async-task drops a harness right after its last poll, before the handle can see the result.
impl<F, const AT_SHUTDOWN: bool> Drop for Harness<F, AT_SHUTDOWN> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: `new` was promised that the header is there.
        let TaskHeader { pool, key, .. } = unsafe { self.header.as_ref() };
        if AT_SHUTDOWN == CANCEL {
            let worker = Worker::of_pool(&pool.registry);
            pool.registry
                .count_ended_future(worker.map(|worker| worker.counters()));
        }
        pool.owned_tasks().end(key);
    }
}
