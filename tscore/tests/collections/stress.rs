//! Real threads. These are the tests to run under a sanitizer.

use crate::program::Program;
use crate::subject::{AnyClock, CLOCKS, End, KINDS, Kind};
use lincheck::{Call, Recorder, check_queue};
use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use testkit::{Drops, watchdog};
use tscore::{Clock, Interval};

/// Gives up the processor within some stamps and scans, so that operations overlap on few cores.
struct Yielding(AnyClock);

fn sometimes_yield() {
    if fastrand::u8(..6) == 0 {
        thread::yield_now();
    }
}

impl Clock for Yielding {
    fn stamp(&self) -> Interval {
        sometimes_yield();
        let stamp = self.0.stamp();
        sometimes_yield();
        stamp
    }

    fn now(&self) -> u64 {
        let reading = self.0.now();
        sometimes_yield();
        reading
    }
}

fn random_histories_are_linearizable(kind: Kind) {
    let _watchdog = watchdog();
    for (name, clock) in CLOCKS {
        for seed in 0..24 {
            let (threads, steps, clock) = match seed % 3 {
                0 => (2, 1000, clock()),
                1 => (3, 20, AnyClock::new(Yielding(clock()))),
                _ => (4, 4, AnyClock::new(Yielding(clock()))),
            };
            let program = Program::random(kind, seed, threads, steps);
            let verdict = program.run(clock);
            program.expect_linearizable(verdict, format!("{name} clock, seed {seed}"));
        }
    }
}

#[test]
fn the_stack_is_linearizable() {
    random_histories_are_linearizable(Kind::Stack);
}

#[test]
fn the_queue_is_linearizable() {
    random_histories_are_linearizable(Kind::Queue);
}

#[test]
fn the_deque_is_linearizable() {
    random_histories_are_linearizable(Kind::Deque);
}

#[test]
fn the_cooperative_queue_is_linearizable() {
    random_histories_are_linearizable(Kind::Cts);
}

#[test]
fn long_queue_histories_are_linearizable() {
    const EACH: u32 = 8_000;
    let _watchdog = watchdog();
    for kind in [Kind::Queue, Kind::Deque, Kind::Cts] {
        for (_, clock) in CLOCKS {
            let (queue, recorder) = (&kind.with_clock(clock()), Recorder::new());
            thread::scope(|scope| {
                for first in [0, EACH] {
                    let (mut producer, mut consumer) = (recorder.log(), recorder.log());
                    scope.spawn(move || {
                        for value in first..first + EACH {
                            producer.record(Call::Push(value), || queue.push(End::Right, value));
                        }
                    });
                    scope.spawn(move || {
                        for _ in 0..EACH {
                            consumer.record(Call::Pop, || queue.pop(End::Left));
                        }
                    });
                }
            });
            check_queue(&recorder.finish())
                .unwrap()
                .assert_linearizable();
        }
    }
}

/// Threads start and end in waves of changing size, so that pools are inherited and pruned while
/// others scan them. Values are boxed, so that a sanitizer sees one that is read twice.
#[test]
fn every_element_comes_out_once_while_threads_come_and_go() {
    const EACH: usize = 600;
    const WAVES: [usize; 8] = [2, 24, 1, 3, 16, 2, 24, 4];
    let _watchdog = watchdog();
    let stutter = CLOCKS
        .iter()
        .find(|(name, _)| *name == "stutter")
        .unwrap()
        .1;
    for kind in KINDS.into_iter().chain([Kind::Rts]) {
        let (subject, drops, next) = (
            kind.with_clock(stutter()),
            Drops::default(),
            AtomicUsize::new(0),
        );
        let seen: Vec<_> = (0..EACH * WAVES.iter().sum::<usize>())
            .map(|_| AtomicUsize::new(0))
            .collect();
        let pop = || {
            let popped = subject.pop(*fastrand::choice(kind.pop_ends()).unwrap());
            popped.map(|(value, _): (Box<usize>, _)| seen[*value].fetch_add(1, Relaxed))
        };
        let work = |start: &Barrier| {
            for round in 0..EACH {
                let value = (Box::new(next.fetch_add(1, Relaxed)), drops.track());
                subject.push(*fastrand::choice(kind.push_ends()).unwrap(), value);
                if round == 0 {
                    start.wait();
                } else if fastrand::u8(..100) == 0 {
                    (0..120).for_each(|_| _ = pop());
                }
            }
        };
        for threads in WAVES {
            let start = Barrier::new(threads);
            thread::scope(|scope| (0..threads).for_each(|_| _ = scope.spawn(|| work(&start))));
        }
        while pop().is_some() {}
        assert!(
            seen.iter().all(|count| count.load(Relaxed) == 1),
            "{kind:?}"
        );
        assert_eq!(drops.count(), seen.len());
    }
}
