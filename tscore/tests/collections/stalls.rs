//! Pushes that stop within their clock, at a point of the test's choosing.

use crate::program::{Step, StepVerdict, push, verdict};
use crate::subject::{AnyClock, End, KINDS, Kind};
use lincheck::{Recorder, Reply};
use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::{Arc, mpsc};
use std::thread::{self, Scope};
use testkit::watchdog;
use tscore::{AtomicClock, Clock, Counts, Interval};
use tsdeque::TsDeque;
use tsstack::TsStack;

type Script = Box<dyn FnOnce(&AtomicClock) -> Interval>;

thread_local! {
    /// What this thread's next stamp does instead of the usual.
    static NEXT_STAMP: Cell<Option<Script>> = const { Cell::new(None) };
}

#[derive(Default)]
struct Scripted(AtomicClock);

impl Clock for Scripted {
    fn stamp(&self) -> Interval {
        (NEXT_STAMP.take()).map_or_else(|| self.0.stamp(), |script| script(&self.0))
    }

    fn now(&self) -> u64 {
        self.0.now()
    }
}

fn scripted() -> AnyClock {
    AnyClock::new(Scripted::default())
}

#[derive(Clone, Copy)]
enum Stall {
    BeforeReading,
    BetweenReadings,
    AfterReading,
}

/// Runs `push` on another thread as far as the stall, and returns a function that finishes it.
fn stalled<'s>(
    scope: &'s Scope<'s, '_>,
    stall: Stall,
    push: impl FnOnce() + Send + 's,
) -> impl FnOnce() + 's {
    let ((arrive, arrived), (resume, resumed)) = (mpsc::channel(), mpsc::channel::<()>());
    let thread = scope.spawn(move || {
        NEXT_STAMP.set(Some(Box::new(move |clock| {
            let first = clock.stamp();
            arrive.send(()).unwrap();
            _ = resumed.recv();
            match stall {
                Stall::BeforeReading => clock.stamp(),
                Stall::BetweenReadings => Interval::new(first.start(), clock.stamp().end()),
                Stall::AfterReading => first,
            }
        })));
        push();
    });
    arrived.recv().unwrap();
    move || {
        drop(resume);
        thread.join().unwrap();
    }
}

/// Runs `steps` while the push of 0 is stalled, then lets that finish and pops twice more.
fn around_a_stall(kind: Kind, stall: Stall, end: End, steps: &[Step]) -> StepVerdict {
    let (subject, recorder) = (&kind.with_clock(scripted()), Recorder::new());
    thread::scope(|scope| {
        let (mut log, mut other) = (recorder.log(), recorder.log());
        let finish = stalled(scope, stall, move || _ = push(0).run(subject, &mut other));
        steps
            .iter()
            .for_each(|step| _ = step.run(subject, &mut log));
        finish();
        (0..2).for_each(|_| _ = Step::Pop(end).run(subject, &mut log));
    });
    verdict(recorder)
}

#[test]
fn a_stalled_push_holds_nobody_up_and_breaks_no_order() {
    let _watchdog = watchdog();
    for kind in KINDS {
        for &end in kind.pop_ends() {
            let pop = Step::Pop(end);
            for stall in [
                Stall::BeforeReading,
                Stall::BetweenReadings,
                Stall::AfterReading,
            ] {
                for steps in [
                    &[pop, pop, Step::IsEmpty][..],
                    &[push(1), push(2), pop, pop, pop, pop],
                    &[Step::IsEmpty, push(1)],
                    &[push(1), pop, push(2)],
                ] {
                    around_a_stall(kind, stall, end, steps).assert_linearizable();
                }
            }
        }
    }
}

/// The schedule of the thesis's Figure 1.5. The stamp of 3 ties with those of 1 and 2.
fn figure_1_5(kind: Kind) -> StepVerdict {
    let (stack, recorder) = (&kind.with_clock(scripted()), Recorder::new());
    thread::scope(|scope| {
        let pusher = |value| {
            let mut log = recorder.log();
            move || _ = push(value).run(stack, &mut log)
        };
        let mut log = recorder.log();
        let finish_3 = stalled(scope, Stall::BetweenReadings, pusher(3));
        pusher(1)();
        let finish_2 = stalled(scope, Stall::AfterReading, pusher(2));
        finish_3();
        Step::Pop(End::Right).run(stack, &mut log);
        finish_2();
        while Step::Pop(End::Right).run(stack, &mut log) != Reply::Empty {}
    });
    verdict(recorder)
}

#[test]
fn a_stack_that_stamps_before_it_links_is_caught() {
    let _watchdog = watchdog();
    // The fault shows only if two ties fall a certain way, and ties fall at random.
    let is_ever_wrong = |kind| (0..300).any(|_| !figure_1_5(kind).is_linearizable());
    assert!(is_ever_wrong(Kind::StampFirstStack));
    assert!(!is_ever_wrong(Kind::Stack));
}

#[test]
fn only_a_pop_at_the_same_end_eliminates() {
    let _watchdog = watchdog();
    let (stack, deque) = (
        TsStack::with_clock(scripted()),
        TsDeque::with_clock(scripted()),
    );
    let eliminates = |push: &(dyn Fn() + Sync), pop: &dyn Fn(&mut Counts) -> Option<u32>| {
        let mut counts = Counts::default();
        push();
        assert_eq!((pop(&mut counts), counts), (Some(7), Counts::default()));
        thread::scope(|scope| {
            let finish = stalled(scope, Stall::BeforeReading, push);
            assert_eq!(pop(&mut counts), Some(7));
            finish();
        });
        assert_eq!(pop(&mut counts), None);
        counts.eliminated == 1
    };
    assert!(eliminates(&|| stack.push(7), &|counts| stack.pop_counted(counts)));
    assert!(eliminates(&|| deque.push_left(7), &|counts| deque
        .pop_left_counted(counts)));
    assert!(eliminates(&|| deque.push_right(7), &|counts| deque
        .pop_right_counted(counts)));
    assert!(!eliminates(&|| deque.push_left(7), &|counts| deque
        .pop_right_counted(counts)));
    assert!(!eliminates(&|| deque.push_right(7), &|counts| deque
        .pop_left_counted(counts)));
}

#[test]
fn a_clock_may_use_its_own_collection() {
    for kind in KINDS {
        let subject = Rc::new(kind.with_clock(scripted()));
        let inner = Rc::clone(&subject);
        NEXT_STAMP.set(Some(Box::new(move |clock| {
            (1..200).for_each(|value| inner.push(End::Right, value));
            (0..100).for_each(|_| assert!(inner.pop(End::Right).is_some()));
            clock.stamp()
        })));
        subject.push(End::Right, 0);
        assert_eq!(std::iter::from_fn(|| subject.pop(End::Left)).count(), 100);
    }
}

#[test]
fn a_clock_that_panics_leaves_the_collection_usable() {
    for kind in KINDS {
        let (subject, element) = (kind.with_clock(scripted()), Arc::new(()));
        NEXT_STAMP.set(Some(Box::new(|_| panic!("this clock panics"))));
        let push = || subject.push(End::Right, Arc::clone(&element));
        assert!(catch_unwind(AssertUnwindSafe(push)).is_err());
        push();
        while !subject.is_empty() {
            assert!(subject.pop(End::Left).is_some());
        }
        assert_eq!(Arc::strong_count(&element), 1);
    }
}
