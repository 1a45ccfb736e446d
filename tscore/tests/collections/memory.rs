//! Memory follows what a collection holds. Each test has a process, and so a count, of its own.

use crate::subject::{End, KINDS, Kind, Subject};
use std::sync::Barrier;
use std::thread;
use testkit::{CountingAllocator, in_own_process};

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

/// Room for the garbage that the collector may hold when all is calm.
const SLACK: usize = 256 << 10;

struct Baseline(usize);

impl Baseline {
    fn now() -> Self {
        Self(CountingAllocator::live_bytes())
    }

    #[track_caller]
    fn assert_within(&self, allowed: usize, kind: Kind) {
        let growth = CountingAllocator::live_bytes().saturating_sub(self.0);
        assert!(growth <= allowed, "{kind:?} grew by {growth} bytes");
    }
}

fn push_many(subject: &Subject<u64>, count: u64) {
    (0..count).for_each(|value| subject.push(End::Right, value));
}

fn pop_many(subject: &Subject<u64>, end: End, count: u64) {
    (0..count).for_each(|_| assert!(subject.pop(end).is_some()));
}

#[test]
fn memory_is_flat_over_ten_million_operations() {
    in_own_process(|| {
        for kind in KINDS {
            let (subject, baseline) = (kind.build(), Baseline::now());
            push_many(&subject, 100);
            for round in 0..50_000 {
                for &end in kind.push_ends().iter().cycle().skip(round % 3).take(100) {
                    subject.push(end, 0);
                }
                pop_many(
                    &subject,
                    kind.pop_ends()[round % kind.pop_ends().len()],
                    100,
                );
                baseline.assert_within(SLACK, kind);
            }
        }
    });
}

#[test]
fn memory_comes_back_after_a_burst_though_the_threads_stay_idle() {
    in_own_process(|| {
        for kind in KINDS.into_iter().chain([Kind::Rts]) {
            let (subject, baseline, idle) = (kind.build(), Baseline::now(), Barrier::new(3));
            let burst = || {
                push_many(&subject, 100_000);
                // As if preempted within an operation: nothing can be freed meanwhile.
                let pinned = tscore::epoch::pin();
                pop_many(&subject, End::Left, 100_000);
                drop(pinned);
                (0..2).for_each(|_| _ = idle.wait());
            };
            thread::scope(|scope| {
                (0..2).for_each(|_| _ = scope.spawn(burst));
                idle.wait();
                assert_eq!(subject.pop(End::Left), None);
                let growth = std::panic::catch_unwind(|| baseline.assert_within(SLACK, kind));
                idle.wait();
                growth.unwrap();
            });
        }
    });
}

#[test]
fn memory_is_flat_over_thousands_of_short_lived_threads() {
    in_own_process(|| {
        let (subjects, baseline) = (KINDS.map(Kind::build), Baseline::now());
        for _ in 0..3_000 {
            let work = || subjects.iter().for_each(|subject| push_many(subject, 5));
            thread::scope(|scope| scope.spawn(work).join().unwrap());
            for (subject, kind) in subjects.iter().zip(KINDS) {
                pop_many(subject, End::Left, 5);
                baseline.assert_within(SLACK, kind);
            }
        }
    });
}

/// Runs `work` on so many threads, all alive at once, and waits until they have quite ended.
fn crowd(threads: usize, work: impl Fn() + Sync) {
    let all_done = Barrier::new(threads);
    thread::scope(|scope| {
        let spawn = |_| scope.spawn(|| (work(), all_done.wait()));
        for thread in Vec::from_iter((0..threads).map(spawn)) {
            thread.join().unwrap();
        }
    });
}

#[test]
fn pools_are_given_up_after_a_crowd_of_threads() {
    const THREADS: usize = 600;
    in_own_process(|| {
        let (subjects, baseline) = (KINDS.map(Kind::build), Baseline::now());
        crowd(THREADS, || {
            for subject in &subjects {
                push_many(subject, 4);
                pop_many(subject, End::Left, 1);
            }
        });
        for subject in &subjects {
            pop_many(subject, End::Left, 3 * THREADS as u64);
            assert!(subject.is_empty());
        }
        baseline.assert_within(SLACK, Kind::Queue);
    });
}

const LARGE: usize = 64 << 10;

fn push_and_pop_large(subject: &Subject<[u8; LARGE]>) {
    subject.push(End::Right, [0; LARGE]);
    assert!(subject.pop(End::Left).is_some());
}

#[test]
fn the_large_segments_of_threads_that_ended_are_freed() {
    in_own_process(|| {
        for kind in KINDS {
            let (baseline, subject) = (Baseline::now(), kind.build());
            crowd(150, || push_and_pop_large(&subject));
            assert!(subject.is_empty());
            // A few pools are kept for threads to come.
            baseline.assert_within(SLACK + 4 * LARGE, kind);

            crowd(150, || push_and_pop_large(&subject));
            // This scan removes the pools, but frees nothing since it finds an element.
            push_and_pop_large(&subject);
            drop(subject);
            baseline.assert_within(SLACK, kind);
        }
    });
}

#[test]
fn the_large_segments_of_idle_threads_are_freed() {
    const THREADS: usize = 150;
    in_own_process(|| {
        let (baseline, subject) = (Baseline::now(), Kind::Queue.build());
        let idle = Barrier::new(THREADS + 1);
        let push_and_idle = || {
            subject.push(End::Right, [0_u8; LARGE]);
            (0..2).for_each(|_| _ = idle.wait());
        };
        thread::scope(|scope| {
            (0..THREADS).for_each(|_| _ = scope.spawn(push_and_idle));
            idle.wait();
            (0..5_000).for_each(|_| _ = subject.pop(End::Left));
            let allowed = SLACK + 4 * LARGE;
            let growth = std::panic::catch_unwind(|| baseline.assert_within(allowed, Kind::Queue));
            idle.wait();
            growth.unwrap();
        });
    });
}

#[test]
fn a_guard_of_the_global_collector_holds_none_of_our_garbage() {
    in_own_process(|| {
        let _foreign = crossbeam_epoch::pin();
        for kind in KINDS {
            let (subject, baseline) = (kind.build(), Baseline::now());
            push_many(&subject, 200_000);
            pop_many(&subject, End::Left, 200_000);
            baseline.assert_within(SLACK, kind);
        }
    });
}

/// Each wave leaves one element under a heap of taken ones.
#[test]
fn taken_elements_leave_no_trail() {
    const WAVES: usize = 10_000;
    in_own_process(|| {
        for kind in [Kind::Stack, Kind::Deque] {
            for height in [2, 33, 70] {
                let (subject, baseline) = (kind.build(), Baseline::now());
                for _ in 0..WAVES {
                    push_many(&subject, height);
                    pop_many(&subject, End::Right, height - 1);
                }
                baseline.assert_within(SLACK + WAVES * 80, kind);
            }
        }
    });
}

#[test]
fn dropped_collections_leave_nothing_behind() {
    in_own_process(|| {
        let baseline = Baseline::now();
        for kind in KINDS.into_iter().cycle().take(30_000) {
            let subject = kind.build();
            push_many(&subject, 50);
            pop_many(&subject, End::Left, 25);
            drop(subject);
            baseline.assert_within(SLACK, kind);
        }
    });
}

#[test]
fn a_new_collection_allocates_nothing() {
    let before = CountingAllocator::allocations_on_this_thread();
    drop((
        tsstack::TsStack::<u64>::new(),
        tsqueue::TsQueue::<u64>::new(),
        tsdeque::TsDeque::<u64>::new(),
    ));
    assert_eq!(CountingAllocator::allocations_on_this_thread(), before);
}

#[test]
fn ten_million_elements_are_dropped_on_a_small_stack() {
    in_own_process(|| {
        for kind in KINDS {
            let (baseline, subject) = (Baseline::now(), kind.build());
            push_many(&subject, 10_000_000);
            let small_stack = thread::Builder::new().stack_size(64 << 10);
            small_stack.spawn(|| drop(subject)).unwrap().join().unwrap();
            baseline.assert_within(SLACK, kind);
        }
    });
}
