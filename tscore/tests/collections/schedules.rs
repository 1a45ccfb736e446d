//! Histories under schedules that shuttle chooses.

use crate::explore::{Search, explore};
use crate::program::{Program, Step, push};
use crate::subject::{AnyClock, CLOCKS, End, Kind, WideClock};
use shuttle::rand::{Rng, thread_rng};
use shuttle::thread;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use testkit::Drops;

fn random_programs_are_linearizable(kind: Kind) {
    explore(Search::as_set(), move || {
        let program = Program::for_schedule(kind);
        let (name, clock) = CLOCKS[thread_rng().gen_range(0..CLOCKS.len())];
        program.expect_linearizable(program.run(clock()), name);
    });
}

#[test]
fn the_stack_is_linearizable() {
    random_programs_are_linearizable(Kind::Stack);
}

#[test]
fn the_queue_is_linearizable() {
    random_programs_are_linearizable(Kind::Queue);
}

#[test]
fn the_deque_is_linearizable() {
    random_programs_are_linearizable(Kind::Deque);
}

#[test]
fn the_cooperative_queue_is_linearizable() {
    random_programs_are_linearizable(Kind::Cts);
}

/// How many schedules of a program give a history that is not linearizable.
fn violations(search: Search, kind: Kind, threads: &[&[Step]]) -> usize {
    let program = Program::fixed(kind, threads);
    let count = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&count);
    explore(search, move || {
        let verdict = program.run(AnyClock::new(WideClock::default()));
        counter.fetch_add(usize::from(!verdict.is_linearizable()), Relaxed);
    });
    count.load(Relaxed)
}

fn violations_of(kind: Kind, threads: &[&[Step]]) -> usize {
    violations(Search::as_set(), kind, threads)
}

fn only_the_wrong_one_is_caught(wrong: Kind, right: Kind, threads: &[&[Step]]) {
    assert!(Search::many().any(|search| violations(search, wrong, threads) > 0));
    assert_eq!(violations_of(right, threads), 0);
}

/// The program of the thesis's Figure 1.5.
#[test]
fn a_stack_that_stamps_before_it_links_is_caught() {
    let threads: [&[_]; 2] = [&[push(1), push(2)], &[push(3), Step::Pop(End::Right)]];
    only_the_wrong_one_is_caught(Kind::StampFirstStack, Kind::Stack, &threads);
}

/// The program of the thesis's Figure 6.3.
#[test]
fn the_relaxed_queue_is_caught() {
    let pop = Step::Pop(End::Left);
    let threads: [&[_]; 3] = [&[push(1), pop], &[push(2), pop], &[push(3), pop]];
    only_the_wrong_one_is_caught(Kind::Rts, Kind::Queue, &threads);
}

/// A pool that showed no stamp when a pop passed it gains one, and then a later pool does.
#[test]
fn a_pop_does_not_overlook_what_is_pushed_behind_it() {
    for (kind, first) in [
        (Kind::Queue, End::Right),
        (Kind::Deque, End::Right),
        (Kind::Deque, End::Left),
    ] {
        let pop = Step::Pop(End::Left);
        let threads: [&[_]; 3] = [&[Step::Push(first, 1)], &[push(2)], &[pop]];
        assert_eq!(violations_of(kind, &threads), 0);
    }
}

/// An element appears in a pool that a scan has passed before the last leaves one that it has not.
#[test]
fn a_collection_that_is_never_empty_does_not_seem_so() {
    let pop = Step::Pop(End::Left);
    let threads: [&[_]; 4] = [
        &[push(1)],
        &[push(2), pop],
        &[Step::IsEmpty; 2],
        &[Step::IsEmpty; 2],
    ];
    assert_eq!(violations_of(Kind::Queue, &threads), 0);
}

/// Shuttle reports a deadlock if a sleeper is never woken.
#[test]
fn blocked_pops_are_woken() {
    let pop = Step::Pop(End::Left);
    let threads: [&[_]; 4] = [&[pop, pop], &[pop], &[push(1), push(2)], &[push(3)]];
    assert_eq!(violations_of(Kind::Cts, &threads), 0);
}

/// Many segments come and go in one pool, so that unlinks meet one another and the owner.
#[test]
fn elements_survive_races_on_the_chain() {
    explore(Search::as_set(), || {
        let (deque, drops) = (Arc::new(Kind::Deque.build()), Drops::default());
        let popper = |end| {
            let deque = Arc::clone(&deque);
            thread::spawn(move || (0..4).flat_map(|_| deque.pop(end)).collect::<Vec<_>>())
        };
        let push = |value| deque.push(End::Right, (value, drops.track()));
        (0..7).for_each(push);
        let poppers = [End::Left, End::Right, End::Right].map(popper);
        (7..14).for_each(push);
        let mut popped: Vec<_> = (poppers.into_iter())
            .flat_map(|popper| popper.join().unwrap())
            .collect();
        let end = [End::Left, End::Right][thread_rng().gen_range(0..2)];
        popped.extend(std::iter::from_fn(|| deque.pop(end)));
        let mut values: Vec<_> = popped.into_iter().map(|(value, _)| value).collect();
        values.sort_unstable();
        assert_eq!((values, drops.count()), (Vec::from_iter(0..14), 14));
    });
}
