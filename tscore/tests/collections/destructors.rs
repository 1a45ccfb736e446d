//! No destructor but our own runs inside an operation.

use crate::subject::{End, KINDS};
use std::cell::Cell;
use std::sync::Barrier;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use testkit::{in_own_process, watchdog};
use tsqueue::CtsQueue;

thread_local!(static IS_INSIDE: Cell<bool> = const { Cell::new(false) });

fn inside<R>(operation: impl FnOnce() -> R) -> R {
    IS_INSIDE.set(true);
    let result = operation();
    IS_INSIDE.set(false);
    result
}

/// The deferred destructor pushes. If it ran within a pop of the same queue, that push could wait
/// for a lock that the pop holds.
#[test]
fn a_destructor_deferred_by_another_crate_never_runs_inside_an_operation() {
    in_own_process(|| {
        let queue: &CtsQueue<bool> = Box::leak(Box::default());
        let guard = crossbeam_epoch::pin();
        guard.defer(|| queue.push(IS_INSIDE.get()));
        guard.flush();
        drop(guard);

        // These pin, retire and collect far more often than it takes for garbage to be freed.
        let own = CtsQueue::new();
        inside(|| {
            (0..10_000).for_each(|value| own.push(value));
            (0..10_000).for_each(|_| _ = own.pop_blocking());
            for subject in KINDS.map(|kind| kind.build()) {
                (0..10_000).for_each(|value| subject.push(End::Right, value));
                while subject.pop(End::Left).is_some() {}
            }
        });
        assert!(queue.is_empty(), "it ran inside an operation");

        while queue.is_empty() {
            crossbeam_epoch::pin().flush();
        }
        assert!(!queue.pop_blocking());
    });
}

/// Segments are unlinked and pools removed all the while, and neither takes an element along.
#[test]
fn the_collector_drops_no_element() {
    const THREADS: usize = 12;
    const EACH: usize = 500;
    struct Element<'a>(&'a [AtomicUsize; 2]);
    impl Drop for Element<'_> {
        fn drop(&mut self) {
            self.0[usize::from(IS_INSIDE.get())].fetch_add(1, Relaxed);
        }
    }
    let _watchdog = watchdog();
    for kind in KINDS {
        let drops = [0, 0].map(AtomicUsize::new);
        let (subject, all_pushed) = (kind.build(), Barrier::new(THREADS));
        let work = || {
            (0..EACH).for_each(|_| inside(|| subject.push(End::Right, Element(&drops))));
            all_pushed.wait();
            (1..EACH).for_each(|_| drop(inside(|| subject.pop(End::Left)).unwrap()));
        };
        for _ in 0..10 {
            thread::scope(|scope| (0..THREADS).for_each(|_| _ = scope.spawn(work)));
        }
        drop(subject);
        (0..100).for_each(|_| inside(|| tscore::epoch::pin().flush()));
        let [outside, inside] = drops.map(AtomicUsize::into_inner);
        assert_eq!((outside, inside), (10 * THREADS * EACH, 0), "{kind:?}");
    }
}
