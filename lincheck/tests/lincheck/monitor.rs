use crate::generate::{Plain, pop, push};
use crate::verdicts::search;
use lincheck::{Call, Monitor, Operation, Queue, Rejection, Reply, Stack};
use proptest::prelude::*;
use testkit::CountingAllocator;

/// A monitor, and the history that it has accepted, in which a pop ends at its commit.
#[derive(Clone)]
struct Run {
    monitor: Monitor<u32>,
    now: u64,
    /// When each thread's operation was called.
    running: [Option<(Call<u32>, u64)>; THREADS],
    finished: Vec<Operation<Call<u32>, Reply<u32>>>,
}

const THREADS: usize = 5;
/// The search can try every order of this many within its budget.
const MAX_PUSHES: usize = 8;

impl Run {
    fn new(monitor: Monitor<u32>) -> Self {
        Self {
            monitor,
            now: 0,
            running: [None; THREADS],
            finished: Vec::new(),
        }
    }

    fn call(&mut self, thread: usize, call: Call<u32>) {
        self.now += 1;
        self.running[thread] = Some((call, self.now));
        self.monitor.on_call(thread, call).unwrap();
    }

    fn end_push(&mut self, thread: usize) {
        self.now += 1;
        let Some((Call::Push(value), called_at)) = self.running[thread].take() else {
            panic!("thread {thread} is not pushing");
        };
        self.finished.push(push(value, called_at, self.now));
        self.monitor.on_return(thread, ()).unwrap();
    }

    /// The history gains the pop even if the monitor rejects it.
    fn end_pop(&mut self, thread: usize, taken: Option<u32>) -> Result<(), Rejection<u32>> {
        self.now += 1;
        let (_, called_at) = self.running[thread].take().unwrap();
        self.finished.push(pop(taken, called_at, self.now));
        self.monitor.on_commit(thread, taken)?;
        self.monitor.on_return(thread, taken)
    }

    /// Leaves out the pops that have not committed.
    fn history(&self) -> Plain {
        let running = self.running.into_iter().flatten();
        let pushes = running.filter(|&(call, _)| call != Call::Pop);
        let pending = pushes.map(|(call, time)| Operation::pending(call, time));
        pending.chain(self.finished.clone()).collect()
    }
}

/// For each event: a thread, whether it would start a push, and which result it would take.
type Schedule = Vec<(usize, bool, usize)>;

fn schedules() -> impl Strategy<Value = Schedule> {
    prop::collection::vec((0..THREADS, any::<bool>(), 0..6usize), 0..30)
}

/// Offers each pop every result, and expects the monitor to accept just those that leave the
/// history `is_allowed`. Goes on with one of them.
fn accepts_exactly(monitor: Monitor<u32>, schedule: Schedule, is_allowed: fn(&Plain) -> bool) {
    let mut run = Run::new(monitor);
    let mut results = vec![None];
    for (thread, pushes, choice) in schedule {
        match run.running[thread] {
            None if pushes && results.len() <= MAX_PUSHES => {
                let value = results.len() as u32;
                results.push(Some(value));
                run.call(thread, Call::Push(value));
            }
            None => run.call(thread, Call::Pop),
            Some((Call::Push(_), _)) => run.end_push(thread),
            Some((Call::Pop, _)) => {
                let mut accepted = Vec::new();
                for &result in &results {
                    let mut next = run.clone();
                    let outcome = next.end_pop(thread, result);
                    let history = next.history();
                    assert_eq!(outcome.is_ok(), is_allowed(&history), "\n{history}");
                    accepted.extend(outcome.map(|()| next));
                }
                run = accepted.swap_remove(choice % accepted.len());
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(3000))]

    #[test]
    fn the_stack_monitor_accepts_the_commits_that_are_linearizable(schedule in schedules()) {
        accepts_exactly(Monitor::stack(), schedule, |history| {
            search(history, Stack::new()).is_linearizable()
        });
    }

    #[test]
    fn the_queue_monitor_accepts_the_linearization_points(schedule in schedules()) {
        accepts_exactly(Monitor::queue(), schedule, |history| {
            let pinned = history.operations().iter().map(|op| match (op.call(), op.reply()) {
                (Call::Pop, Some(&reply)) => {
                    let commit = op.returned_at().unwrap();
                    Operation::completed(Call::Pop, commit, reply, commit)
                }
                _ => op.clone(),
            });
            search(&pinned.collect(), Queue::new()).is_linearizable()
        });
    }
}

/// Figure 1.5 of Haas's thesis, which a stack that stamps before it links can produce.
#[test]
fn a_commit_orders_the_pushes_that_remain() {
    let (a, b, c) = (1, 2, 3);
    let mut run = Run::new(Monitor::stack());
    run.call(0, Call::Push(c));
    run.call(1, Call::Push(a));
    run.end_push(1);
    run.call(1, Call::Push(b));
    run.end_push(0);
    // So `c` is below `a`, and `b` comes after this pop. Yet the pushes of `b` and `c` overlap.
    run.call(0, Call::Pop);
    run.end_pop(0, Some(a)).unwrap();
    run.end_push(1);
    run.call(0, Call::Pop);
    let blocked = Rejection::Blocked { value: c, by: b };
    assert_eq!(run.end_pop(0, Some(c)), Err(blocked));
    assert!(!search(&run.history(), Stack::new()).is_linearizable());
}

#[test]
fn only_a_stacks_pop_may_take_effect_before_its_commit() {
    let late_empty = |monitor| {
        let mut run = Run::new(monitor);
        run.call(0, Call::Pop);
        run.call(1, Call::Push(7));
        run.end_push(1);
        run.end_pop(0, None)
    };
    assert_eq!(late_empty(Monitor::stack()), Ok(()));
    assert_eq!(late_empty(Monitor::queue()), Err(Rejection::NotEmpty(7)));
}

#[test]
fn a_faulty_event_is_rejected_and_changes_nothing() {
    use Rejection::*;
    let wrong = |expected| Err(WrongReply { expected });
    for mut monitor in [Monitor::queue(), Monitor::stack()] {
        monitor.on_call(0, Call::Push(7)).unwrap();
        assert_eq!(monitor.on_call(1, Call::Push(7)), Err(AlreadyPresent(7)));
        assert_eq!(monitor.on_commit(0, Some(7)), Err(UnexpectedCommit));
        assert_eq!(monitor.on_return(0, Some(7)), wrong(Reply::Done));
        monitor.on_return(0, ()).unwrap();

        monitor.on_call(1, Call::Pop).unwrap();
        assert_eq!(monitor.on_return(1, Some(7)), Err(MissingCommit));
        assert_eq!(monitor.on_commit(1, Some(8)), Err(NotPresent(8)));
        assert_eq!(monitor.on_commit(1, None), Err(NotEmpty(7)));
        monitor.on_commit(1, Some(7)).unwrap();
        assert_eq!(monitor.on_commit(1, None), Err(UnexpectedCommit));
        assert_eq!(monitor.on_return(1, None), wrong(Reply::Value(7)));
        monitor.on_return(1, Some(7)).unwrap();
    }
}

#[test]
fn a_value_may_be_pushed_again_while_its_first_push_still_runs() {
    let mut run = Run::new(Monitor::queue());
    run.call(0, Call::Push(7));
    run.call(1, Call::Pop);
    run.end_pop(1, Some(7)).unwrap();
    run.call(1, Call::Push(7));
    run.end_push(0);
    run.call(0, Call::Pop);
    assert_eq!(run.end_pop(0, None), Ok(()));
}

#[test]
#[should_panic = "0 is already running"]
fn two_running_operations_cannot_share_an_id() {
    let mut monitor = Monitor::<u32>::stack();
    monitor.on_call(0, Call::Pop).unwrap();
    let _ = monitor.on_call(0, Call::Pop);
}

#[test]
fn memory_follows_the_values_present() {
    fn leftover_bytes(mut monitor: Monitor<u32>, pop_order: impl Iterator<Item = u32>) -> usize {
        let before = CountingAllocator::live_bytes();
        // Operations that never end must not keep the past alive.
        monitor.on_call(1, Call::Pop).unwrap();
        monitor.on_call(2, Call::Push(u32::MAX)).unwrap();
        for value in 0..100_000 {
            monitor.on_call(0, Call::Push(value)).unwrap();
            monitor.on_return(0, ()).unwrap();
        }
        for value in pop_order {
            monitor.on_call(0, Call::Pop).unwrap();
            monitor.on_commit(0, Some(value)).unwrap();
            monitor.on_return(0, Some(value)).unwrap();
        }
        CountingAllocator::live_bytes().saturating_sub(before)
    }
    testkit::in_own_process(|| {
        assert!(leftover_bytes(Monitor::queue(), 0..100_000) < 10_000);
        assert!(leftover_bytes(Monitor::stack(), (0..100_000).rev()) < 10_000);
    });
}
