//! Loom models. Each drives the real types in the order that the workers do, and a lost wake-up shows
//! as a deadlock.

mod handoff;
mod joins;
mod latches;
mod shutdown;
mod sleep;
mod standby;

use crate::registry::Filter;
use crate::registry::sleep::{Sleep, SleepKind};
use loom::sync::atomic::{AtomicUsize, fence};
use loom::thread;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

fn model(preemptions: usize, body: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(preemptions);
    builder.check(body);
}

fn start<T: 'static>(shared: &Arc<T>, body: impl FnOnce(&T) + 'static) -> thread::JoinHandle<()> {
    let shared = Arc::clone(shared);
    thread::spawn(move || body(&shared))
}

/// A queue reduced to what the protocol may rely on: a relaxed count.
#[derive(Default)]
struct Queue(AtomicUsize);

impl Queue {
    fn push(&self) {
        self.0.fetch_add(1, Relaxed);
        fence(SeqCst);
    }

    fn has_job(&self) -> bool {
        self.0.load(Relaxed) > 0
    }

    fn take(&self) -> bool {
        self.0
            .fetch_update(Relaxed, Relaxed, |len| len.checked_sub(1))
            .is_ok()
    }
}

/// The moves of `Worker::search`, until `take` succeeds.
fn search(
    sleep: &Sleep,
    (worker, filter): (usize, &Filter),
    has_job: impl Fn() -> bool,
    mut take: impl FnMut() -> bool,
) {
    sleep.start_searching(filter);
    while !take() {
        sleep.transition_to_sleeping(worker, filter, SleepKind::Untimed);
        if has_job() {
            thread::yield_now();
        } else {
            sleep.parker(worker).park(None);
        }
        sleep.transition_from_sleeping(worker, filter);
    }
    sleep.stop_searching(filter);
}
