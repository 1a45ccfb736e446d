//! One thread: order, drops and the standard traits.

use crate::program::{Model, Step};
use crate::subject::{KINDS, Kind};
use lincheck::{Recorder, Specification};
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe, catch_unwind};
use testkit::{Drops, Tracked};
use tsdeque::TsDeque;
use tsqueue::{CtsQueue, RtsQueue, TsQueue};
use tsstack::TsStack;

const ALL_KINDS: [Kind; 5] = [Kind::Stack, Kind::Queue, Kind::Deque, Kind::Cts, Kind::Rts];

/// Long runs of one operation cross many segment boundaries in both directions.
#[test]
fn each_collection_matches_its_sequential_model() {
    for kind in KINDS.into_iter().chain([Kind::Rts]) {
        let (subject, mut model) = (kind.build(), Model::default());
        let (mut rng, mut values, mut log) =
            (fastrand::Rng::with_seed(1), 0.., Recorder::new().log());
        for _ in 0..2_000 {
            let push_at = rng.bool().then(|| *rng.choice(kind.push_ends()).unwrap());
            let pop = Step::Pop(*rng.choice(kind.pop_ends()).unwrap());
            for _ in 0..rng.usize(..80) {
                let step = push_at.map_or(pop, |end| Step::Push(end, values.next().unwrap()));
                assert_eq!(step.run(&subject, &mut log), model.apply(&step), "{kind:?}");
            }
            assert_eq!(
                Step::IsEmpty.run(&subject, &mut log),
                model.apply(&Step::IsEmpty)
            );
        }
    }
}

/// Pushes 100, pops 40 and drops the rest, and checks `dropped` on the way.
fn each_is_dropped_once<T>(kind: Kind, make: impl Fn() -> T, dropped: impl Fn() -> usize) {
    let (subject, before) = (kind.build(), dropped());
    for &end in kind.push_ends().iter().cycle().take(100) {
        subject.push(end, make());
    }
    assert_eq!(dropped() - before, 0);
    for &end in kind.pop_ends().iter().cycle().take(40) {
        assert!(subject.pop(end).is_some());
    }
    assert_eq!(dropped() - before, 40);
    drop(subject);
    assert_eq!(dropped() - before, 100, "{kind:?}");
}

#[test]
fn elements_of_any_size_are_dropped_once() {
    thread_local!(static DROPPED: Cell<usize> = const { Cell::new(0) });
    struct ZeroSized;
    impl Drop for ZeroSized {
        fn drop(&mut self) {
            DROPPED.set(DROPPED.get() + 1);
        }
    }
    #[repr(align(4096))]
    struct Large([ZeroSized; 1], #[expect(dead_code)] [u8; 20_000]);

    for kind in ALL_KINDS {
        let drops = Drops::default();
        each_is_dropped_once(kind, || drops.track(), || drops.count());
        each_is_dropped_once(kind, || ZeroSized, || DROPPED.get());
        each_is_dropped_once(kind, || Large([ZeroSized], [0; 20_000]), || DROPPED.get());
    }
}

#[test]
fn a_leftover_that_panics_when_dropped_leaks_no_other() {
    struct Bomb(bool, #[expect(dead_code)] Tracked);
    impl Drop for Bomb {
        fn drop(&mut self) {
            assert!(!self.0, "this element panics when dropped");
        }
    }
    for kind in ALL_KINDS {
        let (subject, drops) = (kind.build(), Drops::default());
        for (index, &end) in kind.push_ends().iter().cycle().take(100).enumerate() {
            subject.push(end, Bomb(index == 10, drops.track()));
        }
        assert!(catch_unwind(AssertUnwindSafe(|| drop(subject))).is_err());
        assert_eq!(drops.count(), 100);
    }
}

#[test]
fn iterators_fill_and_drain_in_order() {
    let (mut stack, mut queue, mut deque): (TsStack<_>, TsQueue<_>, TsDeque<_>) =
        ((0..50).collect(), (0..50).collect(), (0..50).collect());
    stack.extend(50..100);
    queue.extend(50..100);
    deque.extend(50..100);
    assert!(stack.into_iter().eq((0..100).rev()));
    assert!(queue.into_iter().eq(0..100));
    let mut deque = deque.into_iter();
    assert_eq!(deque.next_back(), Some(99));
    assert!(deque.eq(0..99));
}

#[test]
fn elements_need_only_be_send() {
    struct Opaque<'a>(#[expect(dead_code)] &'a mut Cell<u8>);
    fn describe<C>() -> String
    where
        C: Default + std::fmt::Debug + Send + Sync + UnwindSafe + RefUnwindSafe,
    {
        format!("{:?}", C::default())
    }
    assert_eq!(describe::<TsStack<Opaque<'_>>>(), "TsStack { .. }");
    assert_eq!(describe::<TsQueue<Opaque<'_>>>(), "TsQueue { .. }");
    assert_eq!(describe::<TsDeque<Opaque<'_>>>(), "TsDeque { .. }");
    assert_eq!(describe::<CtsQueue<Opaque<'_>>>(), "CtsQueue { .. }");
    assert_eq!(describe::<RtsQueue<Opaque<'_>>>(), "RtsQueue { .. }");
}
