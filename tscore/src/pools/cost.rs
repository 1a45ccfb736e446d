//! Tests of what operations cost, in [steps](crate::steps).
//!
//! A segment has a bounded number of slots, so all other work is bounded by the steps.

use super::{Counts, Pools, are_empty, remove};
use crate::steps::steps;
use crate::{AtomicClock, Clock, StutterClock};
use std::sync::Barrier;
use std::thread;

/// Pools that serve as both a stack and a queue.
#[derive(Default)]
struct Both<C = AtomicClock> {
    pools: Pools<u8>,
    clock: C,
}

impl<C: Clock> Both<C> {
    fn push(&self) {
        self.pools.link_then_stamp(0, || self.clock.stamp());
    }

    fn pop_youngest(&self) -> Option<u8> {
        remove(self, &mut Counts::default(), |scan, both| {
            scan.youngest(&both.pools, &both.clock).into()
        })
    }

    fn pop_oldest(&self) -> Option<u8> {
        remove(self, &mut Counts::default(), |scan, both| {
            scan.oldest(&both.pools).into()
        })
    }

    /// The most that any one operation costs, in runs of every kind that leave the size as it was.
    fn dearest_operation(&self) -> u64 {
        let operations: [&dyn Fn(); 5] = [
            &|| self.push(),
            &|| assert!(self.pop_youngest().is_some()),
            &|| self.push(),
            &|| assert!(self.pop_oldest().is_some()),
            &|| _ = are_empty([&self.pools]),
        ];
        let runs = operations.iter().flat_map(|operation| [operation; 500]);
        runs.map(steps).max().unwrap()
    }
}

#[test]
fn ten_million_elements_make_no_operation_dearer_than_a_thousand() {
    let [few, many] = [1_000, 10_000_000].map(|elements| {
        let both = <Both>::default();
        (0..elements).for_each(|_| both.push());
        both.dearest_operation()
    });
    assert!(0 < many && many <= few, "{many} steps against {few}");
}

#[test]
fn scans_shrink_again_after_a_crowd_of_threads() {
    const THREADS: usize = 200;
    testkit::in_own_process(|| {
        let (both, all_pushed) = (<Both>::default(), Barrier::new(THREADS));
        let work = || (both.push(), all_pushed.wait());
        thread::scope(|scope| {
            let threads = [(); THREADS].map(|()| scope.spawn(work));
            threads.map(|thread| thread.join().unwrap())
        });
        assert_eq!(std::iter::from_fn(|| both.pop_oldest()).count(), THREADS);
        let cost = both.dearest_operation();
        assert!(cost < 20, "{cost} steps");
    });
}

/// The usual state of a server with a thread for each connection.
#[test]
fn idle_threads_that_once_pushed_make_no_operation_dearer() {
    fn cost_beside<C: Clock + Default>(idle_threads: usize) -> u64 {
        let (both, all_here) = (Both::<C>::default(), Barrier::new(idle_threads + 1));
        let push_and_idle = || {
            for _ in 0..2 {
                both.push();
                (0..2).for_each(|_| _ = all_here.wait());
            }
        };
        thread::scope(|scope| {
            (0..idle_threads).for_each(|_| _ = scope.spawn(push_and_idle));
            // The second time, each thread finds that its pool has been removed.
            let [first, second] = [(); 2].map(|()| {
                all_here.wait();
                let popped = std::iter::from_fn(|| both.pop_oldest()).count();
                // It takes two checks to find a pool idle. This first run has scans for dozens.
                both.dearest_operation();
                let cost = both.dearest_operation();
                all_here.wait();
                (popped, cost)
            });
            assert_eq!((first.0, second.0), (idle_threads, idle_threads));
            first.1.max(second.1)
        })
    }
    testkit::in_own_process(|| {
        for cost_beside in [cost_beside::<AtomicClock>, cost_beside::<StutterClock>] {
            let (few, many) = (cost_beside(3), cost_beside(500));
            assert!(many <= 2 * few, "{many} steps against {few}");
        }
    });
}

/// The collector visits every thread that has ever pinned, and the threads that pop pay for that.
#[test]
fn a_thread_that_only_pushes_does_not_register_with_the_collector() {
    let both = <Both>::default();
    let push_and_pin = || {
        (0..1_000).for_each(|_| both.push());
        steps(|| drop(crate::epoch::pin()))
    };
    let registrations = thread::scope(|scope| scope.spawn(push_and_pin).join().unwrap());
    assert_eq!(registrations, 1);
}

#[test]
fn a_thread_that_stalls_while_pinned_makes_empty_pops_no_dearer() {
    const POPS: u64 = 10_000;
    testkit::in_own_process(|| {
        let both = <Both>::default();
        let cost_after_a_burst = || {
            (0..100_000).for_each(|_| both.push());
            while both.pop_oldest().is_some() {}
            steps(|| (0..POPS).for_each(|_| assert_eq!(both.pop_oldest(), None)))
        };
        let calm = cost_after_a_burst();
        let _pinned = crate::epoch::pin();
        let stalled = thread::scope(|scope| scope.spawn(cost_after_a_burst).join().unwrap());
        // The second thread has a pool of its own, which doubles the scans.
        assert!(stalled <= 2 * calm + POPS / 100, "{stalled} against {calm}");
    });
}
