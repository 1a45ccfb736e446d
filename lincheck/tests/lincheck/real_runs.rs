//! Long runs of the timestamped collections on real threads.

use fastrand::Rng;
use lincheck::DequeCall::{PopLeft, PopRight, PushLeft, PushRight};
use lincheck::{Call, Deque, History, Log, Recorder, Reply, check_online, check_stack};
use std::ops::Range;
use std::sync::Barrier;
use std::thread;
use tsdeque::TsDeque;
use tsstack::TsStack;

/// Runs `work` on each of `threads` threads, which start together. It gets `length` values that no
/// other thread has.
fn record<C: Send>(
    threads: u32,
    length: u32,
    work: impl Fn(&mut Log<C, Reply<u32>>, Range<u32>, &mut Rng) + Sync,
) -> History<C, Reply<u32>> {
    let recorder = Recorder::new();
    let (start, work) = (&Barrier::new(threads as usize), &work);
    thread::scope(|scope| {
        for thread in 0..threads {
            let mut log = recorder.log();
            scope.spawn(move || {
                start.wait();
                let values = thread * length..(thread + 1) * length;
                work(&mut log, values, &mut Rng::with_seed(thread.into()));
            });
        }
    });
    recorder.finish()
}

/// No operation is pending, so the checker never backtracks and has no budget to run out of.
#[test]
fn long_runs_of_the_stack_are_linearizable() {
    let _watchdog = testkit::watchdog();
    // Often empty, wandering, and ever deeper.
    for (threads, percent_pushes) in [(2, 45), (8, 50), (4, 60)] {
        let stack = TsStack::new();
        let history = record(threads, 240_000 / threads, |log, values, random| {
            for value in values {
                if random.u8(..100) < percent_pushes {
                    log.record(Call::Push(value), || stack.push(value));
                } else {
                    log.record(Call::Pop, || stack.pop());
                }
            }
        });
        check_stack(&history).unwrap().assert_linearizable();
    }
}

/// A thread pushes only while it has made fewer than `surplus` more pushes than pops, so at most
/// six values are in the deque or on their way. Even all arrangements of six values and the
/// running operations fit the budget many times over, so no schedule can use it up.
#[test]
fn long_runs_of_the_deque_are_linearizable() {
    let _watchdog = testkit::watchdog();
    for (threads, surplus) in [(2, 3), (3, 2), (4, 1)] {
        let deque = TsDeque::new();
        let history = record(threads, 72_000 / threads, |log, values, random| {
            let mut unpopped = 0u32;
            for value in values {
                let pushes = unpopped < surplus && random.u8(..100) < 60;
                match (pushes, random.bool()) {
                    (true, true) => log.record(PushLeft(value), || deque.push_left(value)),
                    (true, false) => log.record(PushRight(value), || deque.push_right(value)),
                    (false, true) => log.record(PopLeft, || deque.pop_left()),
                    (false, false) => log.record(PopRight, || deque.pop_right()),
                };
                unpopped = unpopped.saturating_add_signed(if pushes { 1 } else { -1 });
            }
        });
        let verdict = check_online(&history, Deque::new());
        verdict.unwrap().assert_linearizable();
    }
}
