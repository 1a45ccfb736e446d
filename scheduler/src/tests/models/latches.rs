//! The latches of joins and scopes.

use super::{model, start};
use crate::job::{CachedCount, CountLatch, OnceLatch, block_until};
use loom::cell::UnsafeCell;
use std::sync::Arc;

#[test]
fn a_latch_wakes_its_waiter_and_shows_it_the_result() {
    model(4, || {
        let job = Arc::new((OnceLatch::new(), UnsafeCell::new(0)));
        // SAFETY: the latch orders the two accesses, as loom checks. The `Arc` keeps it valid.
        start(&job, |(latch, result)| unsafe {
            result.with_mut(|result| *result = 1);
            OnceLatch::set(latch);
        });
        block_until(&job.0);
        // SAFETY: as above.
        assert_eq!(job.1.with(|result| unsafe { *result }), 1);
    });
}

#[test]
fn a_count_latch_waits_for_decrements_that_are_cached() {
    model(3, || {
        let scope = Arc::new((CountLatch::new(3), [UnsafeCell::new(0), UnsafeCell::new(0)]));
        for job in 0..2 {
            // SAFETY: each job owns one of the count and a cell, and the `Arc` keeps the latch valid.
            start(&scope, move |(latch, results)| unsafe {
                let cached = CachedCount::default();
                cached.decrement(latch);
                cached.increment(latch);
                results[job].with_mut(|result| *result = 1);
                cached.decrement(latch);
                cached.flush();
            });
        }
        let ((latch, results), cached) = (&*scope, CachedCount::default());
        // SAFETY: this is the body's part of the count.
        unsafe { cached.decrement(latch) };
        if cached.is_last(latch) {
            cached.forget_if_last(latch);
        } else {
            cached.flush();
            block_until(latch);
        }
        // SAFETY: the latch orders these reads after the writes, as loom checks.
        assert!(
            results
                .iter()
                .all(|cell| cell.with(|result| unsafe { *result }) == 1)
        );
    });
}
