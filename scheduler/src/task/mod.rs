//! The futures API: spawning them, awaiting their results, and blocking on them.
//!
//! All of it is at the root of the crate, except for [`yield_now`]. The root has rayon's function of that name.

// `spawn` allocates a future inside a `harness`, and returns a `handle`. `scoped` does so for one that
// borrows, and `foreign_waker` guards the handle against its awaiter's waker. `abort` has the handle without a result.
pub(crate) mod abort;
pub(crate) mod block_on;
mod foreign_waker;
pub(crate) mod handle;
mod harness;
mod scoped;
pub(crate) mod spawn;

use std::future;
use std::task::Poll;

/// Lets other futures run. This one goes behind those that are ready on its worker.
///
/// ```
/// ts_scheduler::block_on(async {
///     let other = ts_scheduler::spawn_future(async {});
///     while !other.is_finished() {
///         ts_scheduler::task::yield_now().await;
///     }
/// });
/// ```
pub async fn yield_now() {
    let mut yielded = false;
    future::poll_fn(|context| {
        if std::mem::replace(&mut yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
