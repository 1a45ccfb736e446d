//! Tests of what operations cost, counted in segments visited so that no timing is involved.
//!
//! A segment has a bounded number of slots, so every other step is bounded by the visits.

use super::{Counts, Pools, are_empty, remove};
use crate::{AtomicClock, Clock};
use std::cell::Cell;
use std::sync::Barrier;
use std::thread;

thread_local!(static VISITS: Cell<u64> = const { Cell::new(0) });

pub(super) fn count_visit() {
    VISITS.set(VISITS.get() + 1);
}

/// How many times `work` visits a segment.
pub(super) fn visits(work: impl FnOnce()) -> u64 {
    let before = VISITS.get();
    work();
    VISITS.get() - before
}

#[derive(Default)]
struct Both {
    pools: Pools<u8>,
    clock: AtomicClock,
}

impl Both {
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
        runs.map(visits).max().unwrap()
    }
}

#[test]
fn ten_million_elements_make_no_operation_dearer_than_a_thousand() {
    let [few, many] = [1_000, 10_000_000].map(|elements| {
        let both = Both::default();
        (0..elements).for_each(|_| both.push());
        both.dearest_operation()
    });
    assert!(0 < many && many <= few, "{many} visits against {few}");
}

#[test]
fn scans_shrink_again_after_a_crowd_of_threads() {
    const THREADS: usize = 200;
    testkit::in_own_process(|| {
        let (both, all_pushed) = (Both::default(), Barrier::new(THREADS));
        let work = || (both.push(), all_pushed.wait());
        thread::scope(|scope| {
            let threads = [(); THREADS].map(|()| scope.spawn(work));
            threads.map(|thread| thread.join().unwrap())
        });
        assert_eq!(std::iter::from_fn(|| both.pop_oldest()).count(), THREADS);
        let cost = both.dearest_operation();
        assert!(cost < 20, "{cost} visits");
    });
}
