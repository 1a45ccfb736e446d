//! Schedules checked event by event, against the abstract queue and stack of Bouajjani and others.

use crate::collections::{Caller, Collection, HerlihyWingQueue};
use crate::events::{self, Event, Rejected, record_pop, record_push};
use crate::explore::{Search, explore};
use crate::program::{Program, Step, push};
use crate::subject::{AnyClock, CLOCKS, End, Kind, Subject, WideClock};
use lincheck::{Monitor, Rejection};
use shuttle::rand::{Rng, thread_rng};
use shuttle::{sync::Barrier, thread};
use std::sync::{Arc, Mutex};

trait Monitored: Send + Sync + 'static {
    fn push(&self, value: u32);
    fn pop(&self) -> Option<u32>;
}

/// A stack or a queue, which takes no notice of the ends.
impl Monitored for Subject<u32> {
    fn push(&self, value: u32) {
        self.push(End::Right, value);
    }

    fn pop(&self) -> Option<u32> {
        self.pop(End::Left)
    }
}

impl Monitored for HerlihyWingQueue {
    fn push(&self, value: u32) {
        self.insert(&mut Caller::new(0), value);
    }

    /// The paper's remove, which waits for an element.
    fn pop(&self) -> Option<u32> {
        let passes = std::iter::repeat_with(|| self.remove(&mut Caller::new(0)));
        passes.flatten().next()
    }
}

/// Runs the program's prelude, then its threads, and then pops what is left.
fn run(program: &Program, subject: impl Monitored, monitor: Monitor<u32>) -> Result<(), Rejected> {
    let subject = Arc::new(subject);
    // Returns how many more elements it pushed than popped.
    let player = |steps: &[Step]| {
        let (steps, subject) = (steps.to_vec(), Arc::clone(&subject));
        let play = move |step| {
            Step::pause();
            match step {
                Step::Push(_, value) => {
                    record_push(value, || subject.push(value));
                    1
                }
                Step::Pop(_) => -isize::from(record_pop(|| subject.pop()).is_some()),
                Step::IsEmpty => 0,
            }
        };
        move || steps.into_iter().map(play).sum::<isize>()
    };
    let meet = Arc::new(Barrier::new(program.threads.len() + 1));
    let spawn = |(steps, value): (&Vec<Step>, u32)| {
        let warm_up = [push(value), Step::Pop(End::Left)];
        let warm_up = player(if program.warm { &warm_up } else { &[] });
        let (play, meet) = (player(steps), Arc::clone(&meet));
        thread::spawn(move || {
            let left = warm_up();
            meet.wait();
            left + play()
        })
    };
    events::check(monitor, || {
        let threads = Vec::from_iter(program.threads.iter().zip(1_000..).map(spawn));
        let mut left = player(&program.prelude)();
        meet.wait();
        for thread in threads {
            left += thread.join().unwrap();
        }
        player(&vec![Step::Pop(End::Left); left.try_into().unwrap()])();
    })
}

fn random_runs_are_accepted(kind: Kind, monitor: fn() -> Monitor<u32>) {
    explore(Search::as_set(), move || {
        let (_, clock) = CLOCKS[thread_rng().gen_range(0..CLOCKS.len())];
        run(
            &Program::for_schedule(kind),
            kind.with_clock(clock()),
            monitor(),
        )
        .unwrap();
    });
}

#[test]
fn the_abstract_queue_simulates_the_queue() {
    random_runs_are_accepted(Kind::Queue, Monitor::queue);
}

#[test]
fn the_abstract_stack_simulates_the_stack() {
    random_runs_are_accepted(Kind::Stack, Monitor::stack);
}

#[test]
fn the_abstract_queue_simulates_the_herlihy_wing_queue() {
    explore(Search::as_set(), || {
        // In a program for the cooperative queue, no pop waits for ever.
        let program = Program::for_schedule(Kind::Cts);
        run(
            &program,
            HerlihyWingQueue::with_capacity(4),
            Monitor::queue(),
        )
        .unwrap();
    });
}

/// The hard case for a queue: an element arrives where a pop has looked, and then a later one does
/// where it has yet to look.
#[test]
fn no_queue_commits_to_the_later_of_two_pushes_behind_a_pop() {
    explore(Search::as_set(), || {
        let threads: [&[_]; 3] = [&[push(1)], &[push(2)], &[Step::Pop(End::Left)]];
        let mut program = Program::fixed(Kind::Queue, &threads);
        run(&program, Kind::Queue.build(), Monitor::queue()).unwrap();
        program.warm = false;
        run(
            &program,
            HerlihyWingQueue::with_capacity(4),
            Monitor::queue(),
        )
        .unwrap();
    });
}

/// The runs of `threads` that the stack's monitor rejects.
fn rejected_runs(search: Search, kind: Kind, threads: &[&[Step]]) -> Vec<Rejected> {
    let program = Program::fixed(kind, threads);
    let rejected = Arc::new(Mutex::new(Vec::new()));
    let sink = Arc::clone(&rejected);
    explore(search, move || {
        let stack = kind.with_clock(AnyClock::new(WideClock::default()));
        let outcome = run(&program, stack, Monitor::stack());
        sink.lock().unwrap().extend(outcome.err());
    });
    std::mem::take(&mut rejected.lock().unwrap())
}

/// The program of the thesis's Figure 1.5.
#[test]
fn a_stack_that_stamps_before_it_links_is_rejected_at_the_wrong_commit() {
    let threads: [&[_]; 2] = [&[push(1), push(2)], &[push(3), Step::Pop(End::Right)]];
    let first_rejected = |search| rejected_runs(search, Kind::StampFirstStack, &threads).pop();
    let rejected = Search::many().find_map(first_rejected).unwrap();
    assert!(matches!(
        rejected.events.last(),
        Some((_, Event::Commit(_)))
    ));
    assert!(
        matches!(rejected.reason, Rejection::Blocked { .. }),
        "{rejected:?}"
    );

    let rejected = rejected_runs(Search::as_set(), Kind::Stack, &threads);
    assert!(rejected.is_empty(), "{:?}", rejected[0]);
}
