//! `tsiter`, through its public API.

mod consumers;
mod in_order;
mod reproducible;
mod states;
mod stopping;
mod threads;

use std::hint::black_box;
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use testkit::{OnDrop, wait_until};
use ts_scheduler::{ThreadPool, ThreadPoolBuilder};

fn pool(threads: usize) -> ThreadPool {
    (ThreadPoolBuilder::new().num_threads(threads).build()).unwrap()
}

/// Runs `op` on this thread, which is no worker, with `pool` as the current one.
fn beside<R>(pool: &ThreadPool, op: impl FnOnce() -> R) -> R {
    pool.block_on(async { op() })
}

/// Runs `op` while every worker of `pool` is in a job that does not fork.
fn while_busy<R>(pool: &ThreadPool, op: impl FnOnce() -> R) -> R {
    let (busy, is_over) = (AtomicUsize::new(0), AtomicBool::new(false));
    pool.in_place_scope(|scope| {
        scope.spawn_broadcast(|_, _| {
            busy.fetch_add(1, SeqCst);
            wait_until(|| is_over.load(SeqCst));
        });
        wait_until(|| busy.load(SeqCst) == pool.current_num_threads());
        let _release = OnDrop::new(|| is_over.store(true, SeqCst));
        op()
    })
}

/// Takes a few nanoseconds for each step, in a build without optimisation.
fn spin(steps: u32) {
    (0..steps / 5).for_each(|step| _ = black_box(step));
}

/// Unwinds without the panic hook, whose printing would let other threads run on.
fn fail() -> ! {
    panic::resume_unwind(Box::new("an item has failed"))
}

fn panic_message<R>(op: impl FnOnce() -> R) -> Option<&'static str> {
    let payload = panic::catch_unwind(AssertUnwindSafe(op)).err()?;
    Some(*payload.downcast().expect("a panic with a fixed message"))
}

/// Counts the threads that are in [`enter`](Self::enter).
#[derive(Default)]
struct Crowd {
    now: AtomicUsize,
    most: AtomicUsize,
}

impl Crowd {
    fn enter<R>(&self, op: impl FnOnce() -> R) -> R {
        self.most
            .fetch_max(self.now.fetch_add(1, SeqCst) + 1, SeqCst);
        let _leave = OnDrop::new(|| _ = self.now.fetch_sub(1, SeqCst));
        op()
    }

    fn most(&self) -> usize {
        self.most.load(SeqCst)
    }
}
