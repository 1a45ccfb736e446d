//! Loom models of one pool, which `.ci/loom` runs.
//!
//! Shuttle tries only sequentially consistent orders. Here a load may return any value that its
//! ordering allows, and an element that is read and written without an order between the two fails
//! the model, as does a segment that is leaked or freed twice. Segments have two slots.

use super::pool::{Peek, Pool};
use super::segment::UNSTAMPED;
use crate::Interval;
use crate::sync::pin;
use loom::thread::{self, JoinHandle};
use std::sync::Arc;

#[derive(Clone, Copy)]
enum End {
    Oldest,
    Youngest,
}

#[derive(Clone, Default)]
struct Model(Arc<Pool<u64>>);

/// No two stamps share a start or an end, so a torn read gives a stamp that no value has.
fn stamp_of(value: u64) -> Interval {
    Interval::new(10 * value, 10 * value + 1)
}

/// The main thread is the owner.
impl Model {
    fn push_stamped(&self, value: u64) {
        // SAFETY: only the main thread pushes.
        unsafe { self.0.push_stamped(value, stamp_of(value)) };
    }

    fn push_then_stamp(&self, value: u64) {
        // SAFETY: only the main thread pushes.
        unsafe { self.0.push_then_stamp(value, || stamp_of(value)) };
    }

    /// One try, which checks that the stamp it saw is whole and belongs to what it took.
    fn take(&self, end: End) -> Option<u64> {
        let guard = &pin();
        let peek = match end {
            End::Oldest => self.0.oldest(guard),
            End::Youngest => self.0.youngest(guard),
        };
        let Peek::Element(found) = peek else {
            return None;
        };
        let (stamp, value) = (found.stamp(), found.take(guard));
        let expected = stamp_of(value.unwrap_or(stamp.start() / 10).min(1_000));
        assert!(
            stamp == UNSTAMPED || stamp == expected,
            "{stamp:?}, {value:?}"
        );
        value
    }

    fn spawn_take(&self, end: End) -> JoinHandle<Option<u64>> {
        let model = self.clone();
        thread::spawn(move || model.take(end))
    }

    /// Checks that the rest comes out in order from `end`, and that 1 to `last` each came out once.
    fn finish(self, end: End, taken: impl IntoIterator<Item = Option<u64>>, last: u64) {
        let mut values: Vec<_> = taken.into_iter().flatten().collect();
        let mut rest: Vec<_> = std::iter::from_fn(|| self.take(end)).collect();
        if let End::Youngest = end {
            rest.reverse();
        }
        assert!(rest.is_sorted(), "{rest:?}");
        values.extend(rest);
        values.sort_unstable();
        assert_eq!(values, Vec::from_iter(1..=last));
    }
}

/// Runs `model` twice over, to drain the pool from each end and so follow the links both ways.
fn check(model: fn(Model, End)) {
    for end in [End::Oldest, End::Youngest] {
        let mut builder = loom::model::Builder::new();
        builder.preemption_bound.get_or_insert(4);
        builder.check(move || {
            // The stand-in for the collector has no fences, so it must free nothing until the end.
            let _pinned = pin();
            model(Model::default(), end);
        });
    }
}

#[test]
fn a_slot_is_refilled_while_a_taker_reads_it() {
    check(|pool, end| {
        pool.push_stamped(1);
        let takers = [End::Oldest, End::Youngest].map(|end| pool.spawn_take(end));
        pool.push_stamped(2);
        pool.finish(end, takers.map(|it| it.join().unwrap()), 2);
    });
}

#[test]
fn an_element_is_taken_before_it_is_stamped() {
    check(|pool, end| {
        let taker = pool.spawn_take(End::Youngest);
        pool.push_then_stamp(1);
        let own = pool.take(End::Youngest);
        pool.push_then_stamp(2);
        pool.finish(end, [own, taker.join().unwrap()], 2);
    });
}

#[test]
fn a_segment_is_emptied_while_the_owner_seals_it() {
    check(|pool, end| {
        (1..=2).for_each(|value| pool.push_stamped(value));
        let first = pool.take(End::Oldest);
        let taker = pool.spawn_take(End::Oldest);
        pool.push_stamped(3);
        pool.finish(end, [first, taker.join().unwrap()], 3);
    });
}

/// Fills three segments, and leaves 2 in the first, 3 in the second and nothing in the third.
fn two_nearly_spent_segments(pool: &Model) -> [Option<u64>; 3] {
    (1..=5).for_each(|value| pool.push_stamped(value));
    [End::Oldest, End::Youngest, End::Youngest].map(|end| pool.take(end))
}

#[test]
fn neighbouring_segments_are_unlinked_at_once() {
    check(|pool, end| {
        let earlier = two_nearly_spent_segments(&pool);
        let taker = pool.spawn_take(End::Oldest);
        let taken = [pool.take(End::Youngest), taker.join().unwrap()];
        pool.push_stamped(6);
        pool.finish(end, earlier.into_iter().chain(taken), 6);
    });
}

/// One taker empties the first segment, and the other finds it spent.
#[test]
fn two_threads_unlink_the_same_segment() {
    check(|pool, end| {
        (1..=3).for_each(|value| pool.push_stamped(value));
        let first = pool.take(End::Oldest);
        let taker = pool.spawn_take(End::Oldest);
        let taken = [first, pool.take(End::Oldest), taker.join().unwrap()];
        pool.finish(end, taken, 3);
    });
}

/// The owner goes back to the second segment, or to the first if the second has been unlinked.
#[test]
fn the_owner_steps_back_while_a_segment_is_unlinked() {
    check(|pool, end| {
        (1..=3).for_each(|value| pool.push_stamped(value));
        let mut taken = Vec::new();
        {
            // Leave 1 alone in the first segment, from which 2 is taken out of turn.
            let guard = &pin();
            let Peek::Element(found) = pool.0.oldest_where(guard, |it| it == stamp_of(2)) else {
                unreachable!("2 is there");
            };
            taken.push(found.take(guard));
        }
        (4..=5).for_each(|value| pool.push_stamped(value));
        taken.extend([End::Youngest; 2].map(|end| pool.take(end)));
        let taker = pool.spawn_take(End::Youngest);
        (6..=7).for_each(|value| pool.push_stamped(value));
        taken.push(taker.join().unwrap());
        pool.finish(end, taken, 7);
    });
}
