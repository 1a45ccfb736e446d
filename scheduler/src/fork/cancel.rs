//! Cancelling a whole tree of work.

use crate::registry::{CancelFlag, StopsAt};
use crate::sys::unwind;
use crate::worker::{current_context, drop_cancelled, with_context};
use std::error::Error;
use std::sync::Arc;
use std::{fmt, panic};

/// Stops all the work that was started inside its [`run`](Self::run). Clones are the same token.
///
/// ```
/// use ts_scheduler::{CancelToken, Cancelled, join};
///
/// fn search(token: &CancelToken, depth: u32) {
///     if depth == 0 {
///         token.cancel();
///     } else {
///         join(|| search(token, depth - 1), || search(token, depth - 1));
///     }
/// }
///
/// let token = CancelToken::new();
/// assert_eq!(token.run(|| search(&token, 60)), Err(Cancelled));
/// ```
#[derive(Clone, Default)]
pub struct CancelToken(Arc<Canceller>);

/// What the clones of a token share. Jobs hold the flag in their contexts, so the flag can outlive the token.
#[derive(Default)]
struct Canceller {
    flag: Arc<CancelFlag>,
    stops_at: StopsAt,
}

impl Drop for Canceller {
    fn drop(&mut self) {
        self.flag.abandon();
    }
}

/// The error of a [`CancelToken::run`] that was cancelled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Cancelled;

impl CancelToken {
    /// A token that has not been cancelled.
    pub fn new() -> Self {
        Self::default()
    }

    /// A token that stops work only at a [`checkpoint`](crate::checkpoint). It drops no closure and aborts no
    /// future, so code without checkpoints runs to its end. Use this kind around code that you did not write.
    ///
    /// An enclosing token can still stop that code. To prevent that, use [`uncancellable`](crate::uncancellable).
    ///
    /// ```
    /// use ts_scheduler::{CancelToken, Cancelled, checkpoint, join};
    ///
    /// let (token, mut pair) = (CancelToken::cooperative(), None);
    /// let outcome = token.run(|| {
    ///     token.cancel();
    ///     pair = Some(join(|| 1, || 2));
    ///     checkpoint();
    ///     pair = None;
    /// });
    /// assert_eq!((outcome, pair), (Err(Cancelled), Some((1, 2))));
    /// ```
    pub fn cooperative() -> Self {
        Self(Arc::new(Canceller {
            flag: Arc::default(),
            stops_at: StopsAt::Checkpoints,
        }))
    }

    /// A guard that cancels this token when it is dropped. Hold it in a future, and the work stops when
    /// that future is dropped, as a server's handler is when its client leaves.
    ///
    /// ```
    /// let token = ts_scheduler::CancelToken::new();
    /// drop(token.clone().drop_guard());
    /// assert!(token.is_cancelled());
    /// ```
    pub fn drop_guard(self) -> DropGuard {
        DropGuard(Some(self))
    }

    /// Cancels the token for good, and returns at once.
    pub fn cancel(&self) {
        self.0.flag.set();
    }

    /// Whether [`cancel`](Self::cancel) has been called on this token or a clone.
    pub fn is_cancelled(&self) -> bool {
        self.0.flag.is_set()
    }

    /// Runs `op` on this thread. Cancelling the token stops all the work that was started inside `op`:
    ///
    /// - queued closures are dropped;
    /// - running ones unwind at their next join, scope, install, broadcast or
    ///   [`checkpoint`](crate::checkpoint), without calling the panic hook;
    /// - futures are aborted, also those that outlive this call.
    ///
    /// A [cooperative](Self::cooperative) token does none of that, except at a checkpoint.
    ///
    /// Calls nest: work is cancelled by any of the tokens around it.
    ///
    /// - **Locks** are released by the unwinding. A `std::sync::Mutex` is poisoned, as by a panic.
    /// - **Forks in a destructor** that runs during the unwinding are not cancelled.
    /// - **Under `panic = "abort"`** nothing can unwind, so joins and scopes run to their end. Detached
    ///   closures and futures are still dropped.
    /// - **Through the `rayon-core` stand-in**, rayon's iterators and sorts stop as if an item had
    ///   panicked. Its joins, scopes, installs and broadcasts call every closure, and its spawns run
    ///   without the token.
    /// - **Unsafe code** must not rely on this crate's own forks calling every closure, unless it is
    ///   inside [`uncancellable`](crate::uncancellable).
    ///
    /// # Errors
    ///
    /// [`Cancelled`] if this token or one around it was cancelled before the call returned, even if
    /// `op` ran to its end. All that borrows from the caller has ended by then.
    ///
    /// # Panics
    ///
    /// If `op` does, or a closure that it waits for, cancelled or not.
    pub fn run<OP, R>(&self, op: OP) -> Result<R, Cancelled>
    where
        OP: FnOnce() -> R,
    {
        let context = current_context().with_token(&self.0.flag, self.0.stops_at);
        if context.is_cancelled() {
            drop_cancelled(op);
            return Err(Cancelled);
        }
        match unwind::catch(|| with_context(context.activate(), op)) {
            Ok(result) if !context.stops_at_checkpoint() => Ok(result),
            Ok(result) => {
                drop_cancelled(result);
                Err(Cancelled)
            }
            Err(payload) if unwind::is_cancellation(&*payload) => Err(Cancelled),
            Err(payload) => panic::resume_unwind(payload),
        }
    }
}

/// Cancels a token when it is dropped. See [`CancelToken::drop_guard`].
#[derive(Debug)]
#[must_use = "dropping the guard cancels the token"]
pub struct DropGuard(Option<CancelToken>);

impl DropGuard {
    /// Gives the token back, without cancelling it.
    pub fn disarm(mut self) -> CancelToken {
        self.0.take().expect("only this method takes the token")
    }
}

impl Drop for DropGuard {
    fn drop(&mut self) {
        self.0.iter().for_each(CancelToken::cancel);
    }
}

impl fmt::Debug for CancelToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        (f.debug_struct("CancelToken")
            .field("cancelled", &self.is_cancelled()))
        .finish()
    }
}

impl fmt::Display for Cancelled {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the work was cancelled")
    }
}

impl Error for Cancelled {}
