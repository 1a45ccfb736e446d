//! Futures that borrow from the stack.

use super::spawn::spawn_future_in;
use crate::fork::{Pending, Scope};
use crate::sys::unwind;
use std::mem;
use std::pin::Pin;
use std::task::{Context, Poll};

type Boxed<'scope> = Pin<Box<dyn Future<Output = ()> + Send + 'scope>>;

impl<'scope> Scope<'scope> {
    /// Runs a future on the scope's pool, in parallel with the scope's other jobs. It may borrow what
    /// outlives the scope, which waits for it as [`block_on`](crate::block_on) would.
    ///
    /// ```
    /// let mut lengths = [0; 2];
    /// ts_scheduler::scope(|scope| {
    ///     for (length, word) in lengths.iter_mut().zip(["fork", "future"]) {
    ///         scope.spawn_future(async move {
    ///             ts_scheduler::task::yield_now().await;
    ///             *length = word.len();
    ///         });
    ///     }
    /// });
    /// assert_eq!(lengths, [4, 6]);
    /// ```
    ///
    /// If the pool is dropped meanwhile, the future is cancelled like any other, and the scope returns
    /// once it has been dropped.
    ///
    /// # Panics
    ///
    /// A panic in the future is passed on by the scope, like that of a closure.
    #[track_caller]
    pub fn spawn_future<F>(&self, future: F)
    where
        F: Future<Output = ()> + Send + 'scope,
    {
        let future: Boxed<'scope> = Box::pin(future);
        let (pool, context, pending) = self.add_future();
        // SAFETY: `Scoped` drops the future before `pending`, which the scope waits for.
        let future = Some(unsafe { mem::transmute::<Boxed<'scope>, Boxed<'static>>(future) });
        spawn_future_in(&pool, context, Scoped { future, pending });
    }
}

/// Sends a future's panics to its scope.
struct Scoped {
    future: Option<Boxed<'static>>,
    pending: Pending,
}

impl Future for Scoped {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        let future = self.future.as_mut().expect("only `drop` takes it");
        unwind::catch(|| future.as_mut().poll(context)).unwrap_or_else(|payload| {
            self.pending.keep_panic(payload);
            Poll::Ready(())
        })
    }
}

impl Drop for Scoped {
    fn drop(&mut self) {
        if let Err(payload) = unwind::catch(|| self.future = None) {
            self.pending.keep_panic(payload);
        }
    }
}
