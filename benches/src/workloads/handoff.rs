//! Hand-offs: how soon a job starts when an idle worker is already looking for one.
//!
//! The producer hands over one job, spins until it has started, and pauses just long enough for
//! the worker to be searching again. Each function returns the wait of every hand-off.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{hint, thread};

use futures_channel::mpsc;
use futures_lite::future::block_on;
use futures_util::StreamExt;

use crate::runtime::{Detach, Executor};

/// Long enough for a job to end, and too short for a worker that spins to give up and sleep.
const PAUSE: Duration = Duration::from_micros(1);
/// After this the worker probably needs the producer's core.
const SPIN_LIMIT: Duration = Duration::from_micros(50);
const NOT_STARTED: u64 = u64::MAX;

/// A thread outside the pool spawns closures.
pub fn closures_from_outside<D: Detach>(runtime: &D, count: usize) -> Vec<Duration> {
    produce(count, |baton| runtime.detach(|| baton.arrive()))
}

/// A worker spawns closures and stays busy, so the pool needs a second worker.
pub fn closures_from_worker<D: Detach>(runtime: &D, count: usize) -> Vec<Duration> {
    runtime.install(|_| closures_from_outside(runtime, count))
}

/// A thread outside the pool wakes a task through a channel.
pub fn wakes_from_outside<E: Executor>(executor: &E, count: usize) -> Vec<Duration> {
    let (sender, batons) = mpsc::unbounded::<Baton>();
    let consumer = executor.submit(batons.for_each(async |baton| baton.arrive()));
    let waits = produce(count, move |baton| {
        sender
            .unbounded_send(baton)
            .expect("the consumer runs until the channel closes");
    });
    block_on(consumer);
    waits
}

struct Baton {
    sent: Instant,
    /// In nanoseconds. Ordering: the value is the whole message.
    wait: Arc<AtomicU64>,
}

impl Baton {
    fn arrive(self) {
        self.wait
            .store(self.sent.elapsed().as_nanos() as u64, Relaxed);
    }
}

fn produce(count: usize, hand_over: impl Fn(Baton)) -> Vec<Duration> {
    let wait = Arc::new(AtomicU64::new(NOT_STARTED));
    let once = |_| {
        wait.store(NOT_STARTED, Relaxed);
        let (shared, sent) = (Arc::clone(&wait), Instant::now());
        hand_over(Baton { sent, wait: shared });
        while wait.load(Relaxed) == NOT_STARTED {
            if sent.elapsed() > SPIN_LIMIT {
                thread::yield_now();
            }
        }
        let arrived = Instant::now();
        while arrived.elapsed() < PAUSE {
            hint::spin_loop();
        }
        Duration::from_nanos(wait.load(Relaxed))
    };
    (0..count).map(once).collect()
}
