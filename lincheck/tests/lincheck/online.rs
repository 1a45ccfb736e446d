use crate::generate::{deque_call, histories, plain_call};
use crate::verdicts::{search, violation};
use lincheck::{
    Call, Deque, DequeCall, History, OnlineChecker, OnlineError, Operation, Queue, Reply,
    Specification, Stack, Verdict, check_online,
};
use proptest::prelude::*;
use testkit::CountingAllocator;

/// Checks the verdict at each return against the search, and then that on the whole history.
fn agrees_with_the_search<S: Specification>(history: &History<S::Call, S::Reply>, initial: S) {
    let operations = history.operations();
    let mut events = Vec::new();
    for (index, operation) in operations.iter().enumerate() {
        events.push((operation.called_at(), false, index));
        events.extend(operation.returned_at().map(|time| (time, true, index)));
    }
    events.sort_unstable();

    let mut checker = OnlineChecker::new(initial.clone());
    let mut so_far = Vec::new();
    for (time, is_return, index) in events {
        let operation = &operations[index];
        if !is_return {
            checker.on_call(index, operation.call().clone());
            so_far.push(Operation::pending(operation.call().clone(), time));
            continue;
        }
        so_far[index] = operation.clone();
        let outcome = checker.on_return(index, operation.reply().unwrap().clone());
        if !search(&History::from_iter(so_far.clone()), initial.clone()).is_linearizable() {
            assert_eq!(outcome, Err(OnlineError::Violation));
            break;
        }
        assert_eq!(outcome, Ok(()));
    }

    match check_online(history, initial.clone()).unwrap() {
        Verdict::Linearizable => assert!(search(history, initial).is_linearizable()),
        Verdict::Violation(found) => {
            assert!(!search(history, initial.clone()).is_linearizable());
            assert!(!search(found.witness(), initial).is_linearizable());
        }
    }
}

/// Every call returns the value that it replaces, so that orders differ in replies alone.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Register(u32);

impl Specification for Register {
    type Call = u32;
    type Reply = Reply<u32>;

    fn apply(&mut self, new: &u32) -> Reply<u32> {
        Reply::Value(std::mem::replace(&mut self.0, *new))
    }
}

// Seven operations have few enough orders that no history can use up a budget.
proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]

    #[test]
    fn deque_verdicts_are_exact(history in histories::<Deque<u32>>(7, deque_call)) {
        agrees_with_the_search(&history, Deque::new());
    }

    #[test]
    fn verdicts_with_repeated_values_are_exact(
        history in histories::<Queue<u32>>(7, |kind, value| plain_call(kind, value % 2)),
    ) {
        agrees_with_the_search(&history, Queue::new());
    }

    #[test]
    fn register_verdicts_are_exact(history in histories::<Register>(7, |kind, _| kind.into())) {
        agrees_with_the_search(&history, Register(0));
    }
}

#[test]
fn a_return_that_is_not_accepted_changes_nothing() {
    let mut checker = OnlineChecker::new(Stack::new());
    checker.on_call(0, Call::Push(1));
    checker.on_call(1, Call::Pop);
    assert_eq!(checker.on_return(1, Some(2)), Err(OnlineError::Violation));
    assert_eq!(checker.on_return(1, Some(1)), Ok(()));
}

#[test]
fn the_budget_is_for_each_return() {
    let _watchdog = testkit::watchdog();
    let mut checker = OnlineChecker::with_budget(Stack::new(), 1000);
    for _ in 0..1000 {
        checker.on_call(0, Call::Pop);
        checker.on_return(0, None).unwrap();
    }
    (0..30).for_each(|id| checker.on_call(id, Call::Push(id)));
    let error = checker.on_return(0, ()).unwrap_err();
    assert!(matches!(error, OnlineError::TooLarge(large) if large.budget == 1000));
}

#[test]
fn memory_does_not_grow_with_the_run() {
    testkit::in_own_process(|| {
        let before = CountingAllocator::live_bytes();
        let mut checker = OnlineChecker::new(Queue::new());
        checker.on_call(0, Call::Pop);
        for value in 1..20_000 {
            checker.on_call(value, Call::Push(value));
            checker.on_return(value, ()).unwrap();
            checker.on_call(value, Call::Pop);
            checker.on_return(value, Some(value)).unwrap();
        }
        assert!(CountingAllocator::live_bytes() < before + 10_000);
    });
}

#[test]
fn a_long_history_shrinks_to_the_values_that_matter() {
    use DequeCall::*;
    let round = |round: u32| {
        let (a, b, time) = (2 * round, 2 * round + 1, 10 * u64::from(round));
        let (left, right) = if round == 7000 { (b, a) } else { (a, b) };
        [
            Operation::completed(PushLeft(a), time, Reply::Done, time + 2),
            Operation::completed(PushRight(b), time + 1, Reply::Done, time + 3),
            Operation::completed(PopLeft, time + 4, Reply::Value(left), time + 5),
            Operation::completed(PopRight, time + 6, Reply::Value(right), time + 7),
        ]
    };
    let history = (0..10_000).flat_map(round).collect();
    let found = violation(check_online(&history, Deque::new()).unwrap());
    assert_eq!(found.indices(), [28_000, 28_001, 28_002]);
}
