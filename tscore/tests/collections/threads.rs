//! Pools and the lives of threads.

use crate::subject::{End, KINDS, Kind, Subject};
use std::cell::RefCell;
use std::sync::{Arc, Barrier};
use std::thread;
use testkit::{wait_until, watchdog};
use tscore::Counts;
use tsqueue::{CtsQueue, TsQueue};

fn drain(subject: &Subject<u32>, kind: Kind) -> Vec<u32> {
    let mut values: Vec<_> = std::iter::from_fn(|| subject.pop(End::Left)).collect();
    if kind == Kind::Stack {
        values.reverse();
    }
    values
}

#[test]
fn order_holds_across_hundreds_of_live_threads_and_after_their_end() {
    const THREADS: u32 = 300;
    let _watchdog = watchdog();
    for kind in KINDS {
        let subject = &kind.build();
        let (pushed, all_pushed) = (&Barrier::new(2), &Barrier::new(THREADS as usize));
        thread::scope(|scope| {
            for value in 0..THREADS {
                scope.spawn(move || {
                    subject.push(End::Right, value);
                    pushed.wait();
                    all_pushed.wait();
                });
                pushed.wait();
            }
        });
        assert_eq!(drain(subject, kind), Vec::from_iter(0..THREADS));
    }
}

#[test]
fn one_thread_uses_thousands_of_collections() {
    let queues: Vec<_> = (0..5_000).map(|_| TsQueue::new()).collect();
    for round in 0..3 {
        (queues.iter().zip(0..)).for_each(|(queue, index)| queue.push((index, round)));
    }
    for (queue, index) in queues.into_iter().zip(0..) {
        assert!(queue.into_iter().eq([0, 1, 2].map(|round| (index, round))));
    }
}

/// One destructor is registered before the thread first pushes and one after, so one of them runs
/// when the thread has already given up its pools.
#[test]
fn thread_local_destructors_push_and_pop() {
    struct Parting(Arc<Subject<u32>>);
    impl Drop for Parting {
        fn drop(&mut self) {
            (0..100).for_each(|_| self.0.push(End::Right, 1));
            (0..50).for_each(|_| assert_eq!(self.0.pop(End::Left), Some(1)));
        }
    }
    thread_local! {
        static EARLY: RefCell<Option<Parting>> = const { RefCell::new(None) };
        static LATE: RefCell<Option<Parting>> = const { RefCell::new(None) };
    }
    let _watchdog = watchdog();
    for kind in KINDS {
        let subject = Arc::new(kind.build());
        let threads = [(); 8].map(|()| {
            let subject = Arc::clone(&subject);
            thread::spawn(move || {
                EARLY.set(Some(Parting(Arc::clone(&subject))));
                subject.push(End::Right, 1);
                LATE.set(Some(Parting(subject)));
            })
        });
        threads
            .into_iter()
            .for_each(|thread| thread.join().unwrap());
        assert_eq!(drain(&subject, kind).len(), 8 * 101);
    }
}

#[test]
fn a_cooperative_pop_waits_for_its_element() {
    let _watchdog = watchdog();
    let queue = CtsQueue::new();
    let (requests, mut counts) = (TsQueue::new(), Counts::default());
    thread::scope(|scope| {
        scope.spawn(|| {
            for value in 0..200 {
                wait_until(|| requests.pop().is_some());
                queue.push(value);
            }
        });
        for value in 0..200 {
            assert!(queue.is_empty());
            requests.push(());
            assert_eq!(queue.pop_blocking_counted(&mut counts), value);
        }
    });
    assert_eq!(counts.eliminated, 0);
}
