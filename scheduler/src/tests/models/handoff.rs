//! The hand-off slot.

use super::{Queue, model, search, start};
use crate::registry::handoff::{Handed, HandoffSlot};
use crate::registry::sleep::Sleep;
use crate::registry::{Context, Filter};
use loom::cell::UnsafeCell;
use loom::sync::atomic::AtomicUsize;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

#[test]
fn a_job_is_handed_over_or_queued_and_never_both() {
    model(3, || {
        let pool = Arc::new((
            Sleep::new(1),
            Queue::default(),
            HandoffSlot::<Box<u64>, usize>::new(),
        ));
        let worker = start(&pool, |(sleep, queue, handoff)| {
            let take = || {
                handoff.keep_open();
                let handed = handoff.close();
                assert!(
                    handed
                        .as_ref()
                        .is_none_or(|job| *job == Handed::Closure(Box::new(7)))
                );
                handed.is_some() || queue.take()
            };
            search(sleep, (0, &Filter::Everything), || queue.has_job(), take);
        });
        let (sleep, queue, handoff) = &*pool;
        if handoff.give_closure(Box::new(7)).is_err() {
            queue.push();
            sleep.notify_closure(&Context::PLAIN);
        }
        worker.join().unwrap();
        assert!(!queue.has_job() && handoff.close().is_none());
    });
}

#[test]
fn two_searchers_and_two_producers_share_the_slot() {
    model(2, || {
        let shared = Arc::new((
            HandoffSlot::<usize, usize>::new(),
            AtomicUsize::new(0),
            UnsafeCell::new(0),
        ));
        let search =
            |(handoff, sum, data): &(HandoffSlot<usize, usize>, AtomicUsize, UnsafeCell<usize>)| {
                handoff.keep_open();
                let received = match handoff.close() {
                    // SAFETY: the slot orders this after the producer's write, as loom checks.
                    Some(Handed::Closure(job)) => job * data.with(|data| unsafe { *data }),
                    Some(Handed::Future(job)) => job * 10,
                    None => 0,
                };
                sum.fetch_add(received, Relaxed);
            };
        let give = |(handoff, sum, _): &(HandoffSlot<usize, usize>, AtomicUsize, _)| {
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
