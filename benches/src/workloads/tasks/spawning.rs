//! Workloads that mostly start tasks. Each returns the number of operations that it saw.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::Poll;

use futures_channel::oneshot;
use futures_util::task::AtomicWaker;

use crate::runtime::Spawner;

/// Spawns all the tasks first, then awaits them in turn.
pub(super) async fn sum(spawns: impl Iterator<Item: Future<Output = u64>>) -> u64 {
    let handles: Vec<_> = spawns.collect();
    let mut total = 0;
    for handle in handles {
        total += handle.await;
    }
    total
}

pub(super) async fn batches(spawner: impl Spawner, batches: u64, size: u64) -> u64 {
    let mut total = 0;
    for _ in 0..batches {
        total += sum((0..size).map(|_| spawner.spawn(async { 1 }))).await;
    }
    total
}

pub(super) async fn yielders(spawner: impl Spawner, tasks: u64, yields: u64) -> u64 {
    let yielder = move || async move {
        let mut resumed = 0;
        while resumed < yields {
            spawner.yield_now().await;
            resumed += 1;
        }
        resumed
    };
    sum((0..tasks).map(|_| spawner.spawn(yielder()))).await
}

pub(super) async fn chain(spawner: impl Spawner, links: u64) -> u64 {
    fn link(spawner: impl Spawner, ran: u64, links: u64, done: oneshot::Sender<u64>) {
        if ran == links {
            done.send(ran).expect("the root awaits the last link");
        } else {
            spawner.detach(async move { link(spawner, ran + 1, links, done) });
        }
    }
    let (done, finished) = oneshot::channel();
    link(spawner, 0, links, done);
    finished.await.unwrap_or(0)
}

#[expect(
    clippy::manual_async_fn,
    reason = "the recursion needs `Send` declared"
)]
pub(super) fn skynet<S: Spawner>(spawner: S, leaves: u64) -> impl Future<Output = u64> + Send {
    async move {
        if leaves == 1 {
            return 1;
        }
        let shares = (0..leaves.min(10)).map(|child| (leaves - child).div_ceil(10));
        sum(shares.map(|share| spawner.spawn(skynet(spawner, share)))).await
    }
}

pub(super) async fn pending(spawner: impl Spawner, tasks: u64) -> u64 {
    // The last task to start wakes this one. Yielding until then would time a spin.
    let gate = Arc::new((AtomicU64::new(0), AtomicWaker::new()));
    let waiter = |_| {
        let (release, released) = oneshot::channel();
        let gate = Arc::clone(&gate);
        let handle = spawner.spawn(async move {
            let (started, root) = &*gate;
            if started.fetch_add(1, Relaxed) + 1 == tasks {
                root.wake();
            }
            released.await.unwrap_or(0)
        });
        (release, handle)
    };
    let (releases, handles): (Vec<_>, Vec<_>) = (0..tasks).map(waiter).unzip();
    let (started, root) = &*gate;
    poll_fn(|cx| {
        // Ordering: `register` pairs with `wake`, so either this sees the count or it is woken.
        root.register(cx.waker());
        if started.load(Relaxed) == tasks {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    })
    .await;
    for release in releases {
        release.send(1).expect("the task awaits its release");
    }
    sum(handles.into_iter()).await
}
