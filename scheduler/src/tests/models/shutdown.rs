//! Finding the end of a pool.

use super::{Queue, model};
use crate::job::Latch;
use crate::registry::sleep::{Sleep, SleepKind};
use crate::registry::termination::{Departure, Termination};
use crate::registry::{Backlog, Filter, OwnedKey, OwnedTasks};
use loom::sync::atomic::AtomicBool;
use loom::thread;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed};
use std::task::{Wake, Waker};

/// A pool of one worker and one future that never ends, put together as `Registry` does it.
struct Closing {
    sleep: Sleep,
    termination: Termination,
    owned: OwnedTasks,
    queue: Queue,
    closing: AtomicBool,
    /// Stands for async-task's state: a wake queues the future unless it is queued or done.
    scheduled: AtomicBool,
}

impl Wake for Closing {
    fn wake(self: Arc<Self>) {
        if !self.scheduled.swap(true, AcqRel) {
            self.queue.push();
            self.sleep.notify_future(Backlog::More);
        }
    }
}

impl Closing {
    fn remove_active(&self) {
        if self
            .termination
            .remove_active(|| self.owned.is_empty() && !self.queue.has_job())
            == Departure::FinishedPool
        {
            self.sleep.unpark_all();
        }
    }

    /// Returns how often it cancelled the future.
    fn work(self: Arc<Self>) -> usize {
        let (filter, key, mut cancellations) = (&Filter::Everything, OwnedKey::new(), 0);
        self.sleep.start_searching(filter);
        while !self.termination.is_set() {
            if !self.queue.take() {
                self.sleep
                    .transition_to_sleeping(0, filter, SleepKind::Untimed);
                if self.queue.has_job() {
                    thread::yield_now();
                } else {
                    self.remove_active();
                    self.sleep.parker(0).park(None);
                    self.termination.add_active();
                }
                self.sleep.transition_from_sleeping(0, filter);
            } else if cancellations == 0 {
                self.scheduled.swap(false, AcqRel);
                if !key.is_inserted() {
                    self.owned.insert(&key, Waker::from(Arc::clone(&self)));
                }
                if self.closing.load(Relaxed) {
                    self.scheduled.swap(true, AcqRel);
                    self.owned.remove(&key);
                    cancellations += 1;
                }
            }
        }
        cancellations
    }
}

#[test]
fn a_wake_that_races_the_shutdown_leaves_no_future_behind() {
    model(2, || {
        let pool = Arc::new(Closing {
            sleep: Sleep::new(1),
            termination: Termination::new(2),
            owned: OwnedTasks::default(),
            queue: Queue::default(),
            closing: AtomicBool::new(false),
            scheduled: AtomicBool::new(false),
        });
        Arc::clone(&pool).wake();
        let (for_worker, waker) = (Arc::clone(&pool), Arc::clone(&pool));
        let worker = thread::spawn(move || for_worker.work());
        let waker = thread::spawn(move || waker.wake());
        pool.closing.store(true, Relaxed);
        pool.owned.wake_all();
        pool.remove_active();
        assert_eq!(worker.join().unwrap(), 1);
        waker.join().unwrap();
    });
}
