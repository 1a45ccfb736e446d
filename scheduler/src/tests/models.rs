//! Loom models of the latches, the sleep protocol, the hand-off slot and shutdown.
//!
//! Each drives the real types in the order that the workers do. A lost wake-up shows as a deadlock.

use crate::census::Census;
use crate::handoff::{Handed, Handoff};
use crate::latch::{CountLatch, Credit, Latch};
use crate::origin::{Appetite, MAX_NESTING, Origin};
use crate::park::{Goal, block_until};
use crate::roster::{Enrolment, Roster};
use crate::sleep::Sleep;
use crate::time::Time;
use loom::cell::UnsafeCell;
use loom::sync::atomic::{AtomicBool, AtomicUsize, fence};
use loom::thread;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Relaxed, SeqCst};
use std::task::{Wake, Waker};
use tsdeque::work::{Owner, Pushed, Steal};

fn model(preemptions: usize, body: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(preemptions);
    builder.check(body);
}

fn start<T: 'static>(shared: &Arc<T>, body: impl FnOnce(&T) + 'static) -> thread::JoinHandle<()> {
    let shared = Arc::clone(shared);
    thread::spawn(move || body(&shared))
}

#[test]
fn a_latch_wakes_its_waiter_and_shows_it_the_result() {
    model(4, || {
        let job = Arc::new((Latch::new(), UnsafeCell::new(0)));
        // SAFETY: the latch orders the two accesses, as loom checks. The `Arc` keeps it valid.
        start(&job, |(latch, result)| unsafe {
            result.with_mut(|result| *result = 1);
            Latch::set(latch);
        });
        block_until(&job.0, Arc::default);
        // SAFETY: as above.
        assert_eq!(job.1.with(|result| unsafe { *result }), 1);
    });
}

#[test]
fn a_count_latch_waits_for_shares_that_pass_through_a_credit() {
    model(3, || {
        let scope = Arc::new((CountLatch::new(3), [UnsafeCell::new(0), UnsafeCell::new(0)]));
        for job in 0..2 {
            // SAFETY: each job owns a share and a cell, and the `Arc` keeps the latch valid.
            start(&scope, move |(latch, results)| unsafe {
                let credit = Credit::default();
                credit.earn(latch);
                credit.spend(latch);
                results[job].with_mut(|result| *result = 1);
                credit.earn(latch);
                credit.settle();
            });
        }
        let ((latch, results), credit) = (&*scope, Credit::default());
        // SAFETY: this is the body's share.
        unsafe { credit.earn(latch) };
        if !credit.write_off(latch) {
            credit.settle();
            block_until(latch, Arc::default);
        }
        // SAFETY: the latch orders these reads after the writes, as loom checks.
        assert!(
            results
                .iter()
                .all(|cell| cell.with(|result| unsafe { *result }) == 1)
        );
    });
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
    (worker, appetite): (usize, &Appetite),
    has_job: impl Fn() -> bool,
    mut take: impl FnMut() -> bool,
) {
    sleep.start_searching(appetite);
    while !take() {
        sleep.lie_down(worker, appetite, false);
        if has_job() {
            thread::yield_now();
        } else {
            sleep.parker(worker).park(None);
        }
        sleep.get_up(worker, appetite);
    }
    sleep.stop_searching(appetite);
}

#[test]
fn two_jobs_reach_two_workers_that_each_take_one() {
    for second in [Appetite::EVERYTHING, Appetite::CLOSURES] {
        model(2, move || {
            let pool = Arc::new((Sleep::new(2), Queue::default()));
            let workers =
                [(0, Appetite::EVERYTHING), (1, second.clone())].map(|(worker, appetite)| {
                    start(&pool, move |(sleep, queue)| {
                        search(
                            sleep,
                            (worker, &appetite),
                            || queue.has_job(),
                            || queue.take(),
                        );
                        if sleep.closure_needs_waking() && queue.has_job() {
                            sleep.closure_queued(&Origin::PLAIN);
                        }
                    })
                });
            for _ in 0..2 {
                pool.1.push();
                pool.0.closure_queued(&Origin::PLAIN);
            }
            workers
                .into_iter()
                .for_each(|worker| worker.join().unwrap());
        });
    }
}

#[test]
fn a_future_reaches_the_idle_worker_whatever_a_waiter_does() {
    model(2, || {
        let pool = Arc::new((Sleep::new(2), Queue::default()));
        let idle = start(&pool, |(sleep, futures)| {
            search(
                sleep,
                (0, &Appetite::EVERYTHING),
                || futures.has_job(),
                || futures.take(),
            );
        });
        start(&pool, |(sleep, _)| {
            sleep.start_searching(&Appetite::CLOSURES);
            sleep.lie_down(1, &Appetite::CLOSURES, false);
        });
        pool.1.push();
        pool.0.future_queued(true);
        idle.join().unwrap();
    });
}

#[test]
fn a_restricted_sleeper_is_woken_for_a_job_that_it_admits() {
    model(3, || {
        let pool = Arc::new((Sleep::new(1), Queue::default()));
        let waiter = start(&pool, |(sleep, queue)| {
            let appetite = Appetite {
                min_rank: MAX_NESTING,
                ..Appetite::CLOSURES
            };
            search(sleep, (0, &appetite), || queue.has_job(), || queue.take());
        });
        pool.1.push();
        pool.0.closure_queued(&Origin {
            rank: MAX_NESTING,
            region: None,
        });
        waiter.join().unwrap();
    });
}

#[test]
fn the_second_closure_is_stolen_from_a_biased_owner_that_blocks() {
    model(3, || {
        let (sleep, lane) = (
            Arc::new(Sleep::new(1)),
            Owner::with_time(Time::Stopped).with_bias(),
        );
        let victim = lane.thief();
        let thief = start(&sleep, move |sleep| {
            let take = || matches!(victim.steal(), Steal::Taken(2usize, _));
            search(
                sleep,
                (0, &Appetite::EVERYTHING),
                || victim.may_have_items(),
                take,
            );
        });
        for job in [1, 2] {
            if lane.push(job) == Pushed::Fenced {
                sleep.closure_queued(&Origin::PLAIN);
            }
            if job == 1 {
                lane.pop();
            }
        }
        thief.join().unwrap();
    });
}

#[test]
fn a_job_is_handed_over_or_queued_and_never_both() {
    model(3, || {
        let pool = Arc::new((
            Sleep::new(1),
            Queue::default(),
            Handoff::<Box<u64>, usize>::new(),
        ));
        let worker = start(&pool, |(sleep, queue, handoff)| {
            let take = || {
                handoff.attend();
                let handed = handoff.close();
                assert!(
                    handed
                        .as_ref()
                        .is_none_or(|job| *job == Handed::Closure(Box::new(7)))
                );
                handed.is_some() || queue.take()
            };
            search(sleep, (0, &Appetite::EVERYTHING), || queue.has_job(), take);
        });
        let (sleep, queue, handoff) = &*pool;
        if handoff.give_closure(Box::new(7)).is_err() {
            queue.push();
            sleep.closure_queued(&Origin::PLAIN);
        }
        worker.join().unwrap();
        assert!(!queue.has_job() && handoff.close().is_none());
    });
}

#[test]
fn two_searchers_and_two_producers_share_the_slot() {
    model(2, || {
        let shared = Arc::new((
            Handoff::<usize, usize>::new(),
            AtomicUsize::new(0),
            UnsafeCell::new(0),
        ));
        let search =
            |(handoff, sum, data): &(Handoff<usize, usize>, AtomicUsize, UnsafeCell<usize>)| {
                handoff.attend();
                let received = match handoff.close() {
                    // SAFETY: the slot orders this after the producer's write, as loom checks.
                    Some(Handed::Closure(job)) => job * data.with(|data| unsafe { *data }),
                    Some(Handed::Future(job)) => job * 10,
                    None => 0,
                };
                sum.fetch_add(received, Relaxed);
            };
        let give = |(handoff, sum, _): &(Handoff<usize, usize>, AtomicUsize, _)| {
            _ = handoff
                .give_future(4)
                .map_err(|job| sum.fetch_add(job * 10, Relaxed));
        };
        let others = [
            start(&shared, search),
            start(&shared, search),
            start(&shared, give),
        ];
        // SAFETY: nobody reads before the job is given.
        shared.2.with_mut(|data| unsafe { *data = 1 });
        _ = shared
            .0
            .give_closure(2)
            .map_err(|job| shared.1.fetch_add(job, Relaxed));
        others.into_iter().for_each(|other| other.join().unwrap());
        assert_eq!(shared.1.load(Relaxed), 42);
    });
}

/// A pool of one worker and one future that never ends, put together as `Registry` does it.
struct Closing {
    sleep: Sleep,
    census: Census,
    roster: Roster,
    queue: Queue,
    closing: AtomicBool,
    /// Stands for async-task's state: a wake queues the future unless it is queued or done.
    scheduled: AtomicBool,
}

impl Wake for Closing {
    fn wake(self: Arc<Self>) {
        if !self.scheduled.swap(true, AcqRel) {
            self.queue.push();
            self.sleep.future_queued(false);
        }
    }
}

impl Closing {
    fn leave_census(&self) {
        if self
            .census
            .leave(|| self.roster.is_empty() && !self.queue.has_job())
        {
            self.sleep.unpark_all();
        }
    }

    /// Returns how often it cancelled the future.
    fn work(self: Arc<Self>) -> usize {
        let (appetite, enrolment, mut cancellations) = (&Appetite::EVERYTHING, Enrolment::new(), 0);
        self.sleep.start_searching(appetite);
        while !self.census.is_reached() {
            if !self.queue.take() {
                self.sleep.lie_down(0, appetite, false);
                if self.queue.has_job() {
                    thread::yield_now();
                } else {
                    self.leave_census();
                    self.sleep.parker(0).park(None);
                    self.census.enter();
                }
                self.sleep.get_up(0, appetite);
            } else if cancellations == 0 {
                self.scheduled.swap(false, AcqRel);
                if !enrolment.is_enrolled() {
                    self.roster
                        .enrol(&enrolment, Waker::from(Arc::clone(&self)));
                }
                if self.closing.load(Relaxed) {
                    self.scheduled.swap(true, AcqRel);
                    self.roster.withdraw(&enrolment);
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
            census: Census::new(2),
            roster: Roster::default(),
            queue: Queue::default(),
            closing: AtomicBool::new(false),
            scheduled: AtomicBool::new(false),
        });
        Arc::clone(&pool).wake();
        let (for_worker, waker) = (Arc::clone(&pool), Arc::clone(&pool));
        let worker = thread::spawn(move || for_worker.work());
        let waker = thread::spawn(move || waker.wake());
        pool.closing.store(true, Relaxed);
        pool.roster.wake_all();
        pool.leave_census();
        assert_eq!(worker.join().unwrap(), 1);
        waker.join().unwrap();
    });
}
