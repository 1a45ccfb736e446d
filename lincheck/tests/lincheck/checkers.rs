use crate::generate::{Plain, deque_call, histories, plain_call, pop, push};
use crate::verdicts::{search, violation};
use lincheck::{
    Call, Cause, Deque, History, Operation, Queue, Reply, Specification, Stack, Verdict, check,
    check_queue, check_within,
};
use proptest::prelude::*;

/// The definition, with nothing clever: try every order.
fn brute_force<S: Specification>(state: &S, left: &[Operation<S::Call, S::Reply>]) -> bool {
    let mut returns = left.iter().filter_map(Operation::returned_at).peekable();
    if returns.peek().is_none() {
        return true;
    }
    let first_return = returns.min();
    (0..left.len()).any(|index| {
        let (mut state, mut rest) = (state.clone(), left.to_vec());
        let next = rest.remove(index);
        let reply = state.apply(next.call());
        Some(next.called_at()) <= first_return
            && next.reply().is_none_or(|actual| *actual == reply)
            && brute_force(&state, &rest)
    })
}

fn agrees_with_brute_force<S: Specification>(history: &History<S::Call, S::Reply>, initial: S) {
    let expected = brute_force(&initial, history.operations());
    for verdict in [
        search(history, initial.clone()),
        check(history, initial.clone()).unwrap(),
    ] {
        assert_eq!(verdict.is_linearizable(), expected);
        if let Verdict::Violation(violation) = verdict {
            let witness = violation.witness().operations();
            assert!(!brute_force(&initial, witness));
            for (shown, &index) in witness.iter().zip(violation.indices()) {
                assert_eq!(shown.called_at(), history.operations()[index].called_at());
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]

    #[test]
    fn stack_verdicts_are_exact(history in histories::<Stack<u32>>(8, plain_call)) {
        agrees_with_brute_force(&history, Stack::new());
    }

    #[test]
    fn deque_verdicts_are_exact(history in histories::<Deque<u32>>(8, deque_call)) {
        agrees_with_brute_force(&history, Deque::new());
    }

    #[test]
    fn verdicts_on_a_prefilled_stack_are_exact(history in histories::<Stack<u32>>(7, plain_call)) {
        let mut initial = Stack::new();
        initial.apply(&Call::Push(2));
        agrees_with_brute_force(&history, initial);
    }

    #[test]
    fn verdicts_with_repeated_values_are_exact(
        history in histories::<Queue<u32>>(8, |kind, value| plain_call(kind, value % 2)),
    ) {
        agrees_with_brute_force(&history, Queue::new());
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(10_000))]

    #[test]
    fn both_queue_checkers_agree(history in histories::<Queue<u32>>(14, plain_call)) {
        let fast = check_queue(&history).unwrap();
        // Now and then a dozen pushes overlap, and the search has no verdict to compare. Proptest
        // fails the test if that is more than rare.
        let exact = check_within(&history, Queue::new(), 1_000_000);
        prop_assume!(exact.is_ok());
        prop_assert_eq!(fast.is_linearizable(), exact.unwrap().is_linearizable(), "\n{}", history);
        if let Verdict::Violation(violation) = fast {
            let witness = search(violation.witness(), Queue::new());
            prop_assert!(!witness.is_linearizable(), "\n{}", violation);
        }
    }
}

#[test]
fn the_specifications_differ_in_which_value_leaves() {
    use lincheck::DequeCall::*;
    let newest_first = Plain::from_iter([push(1, 0, 1), push(2, 2, 3), pop(Some(2), 4, 5)]);
    assert!(
        check(&newest_first, Stack::new())
            .unwrap()
            .is_linearizable()
    );
    assert!(
        !check(&newest_first, Queue::new())
            .unwrap()
            .is_linearizable()
    );

    let mut deque = Deque::new();
    let calls = [PushLeft(1), PushRight(2), PushLeft(3), PopRight, PopLeft];
    let replies = calls.map(|call| deque.apply(&call));
    assert_eq!(replies[3..], [Reply::Value(2), Reply::Value(3)]);
}

#[test]
fn each_queue_violation_has_its_cause() {
    let (first, second) = (push(1, 0, 1), push(2, 2, 3));
    let mute_pop = Operation::completed(Call::Pop, 0, Reply::Done, 1);
    #[rustfmt::skip]
    let cases = [
        (Cause::WrongKindOfReply, vec![mute_pop]),
        (Cause::NeverPushed, vec![pop(Some(2), 0, 1), second.clone()]),
        (Cause::PoppedTwice, vec![first.clone(), pop(Some(1), 2, 3), pop(Some(1), 2, 3)]),
        (Cause::Overtaken, vec![first.clone(), second, pop(Some(2), 4, 5)]),
        (Cause::NotEmpty, vec![first, pop(None, 2, u64::MAX)]),
    ];
    for (cause, operations) in cases {
        let history = Plain::from_iter(operations);
        assert_eq!(violation(check_queue(&history).unwrap()).cause(), cause);
        assert!(!search(&history, Queue::new()).is_linearizable());
    }
}

#[test]
fn values_can_take_turns_to_keep_a_queue_from_being_empty() {
    let relay = |second_push_returns| {
        Plain::from_iter([
            push(1, 0, 1),
            pop(None, 2, 9),
            push(2, 3, second_push_returns),
            pop(Some(1), 5, 6),
            pop(Some(2), 10, 11),
        ])
    };
    let found = violation(check_queue(&relay(4)).unwrap());
    assert_eq!(found.cause(), Cause::NotEmpty);
    assert_eq!(found.indices(), [0, 1, 2, 3]);
    check_queue(&relay(5)).unwrap().assert_linearizable();
}

#[test]
fn the_queue_checker_refuses_repeated_values() {
    let history = Plain::from_iter([push(7, 0, 1), pop(Some(7), 2, 3), push(7, 4, 5)]);
    assert_eq!(check_queue(&history).unwrap_err().indices, [0, 2]);
}

#[test]
fn a_million_queue_operations_shrink_to_the_three_that_matter() {
    let _watchdog = testkit::watchdog();
    // Every operation overlaps some twenty others, and a thousand values are in the queue.
    let history = |lost| -> Plain {
        let pair = |value: u32| {
            let time = u64::from(value);
            let popped = (value != lost).then_some(value);
            let pop = popped.map(|_| pop(popped, time + 1000, time + 1005));
            pop.into_iter().chain([push(value, time, time + 5)])
        };
        (0..500_000).flat_map(pair).collect()
    };
    check_queue(&history(u32::MAX))
        .unwrap()
        .assert_linearizable();
    let found = violation(check_queue(&history(400_000)).unwrap());
    assert_eq!(
        (found.cause(), found.indices().len()),
        (Cause::Overtaken, 3)
    );
}

#[test]
fn a_long_stack_history_shrinks_to_the_values_that_matter() {
    let round = |round: u32| {
        let (a, b, time) = (2 * round, 2 * round + 1, 10 * u64::from(round));
        let (first, second) = if round == 700 { (a, b) } else { (b, a) };
        [
            push(a, time, time + 1),
            push(b, time + 2, time + 4),
            pop(Some(first), time + 5, time + 6),
            pop(Some(second), time + 7, time + 10),
        ]
    };
    let history: Plain = (0..1000).flat_map(round).collect();
    assert_eq!(
        violation(search(&history, Stack::new())).to_string(),
        "# no order of these operations fits their times and their results\n\
         [2800] call push(1400)\n[2800] return\n\
         [2801] call push(1401)\n[2801] return\n\
         [2802] call pop\n[2802] return 1400\n"
    );
}

#[test]
fn overlapping_pushes_are_ordered_by_their_pops_without_trying_every_order() {
    // Each pair of pushes took effect in the opposite order to that of their returns.
    let pair = |index: u32| {
        let (a, b, time) = (2 * index, 2 * index + 1, 4 * u64::from(index));
        [
            push(a, time, time + 2),
            push(b, time + 1, time + 3),
            pop(Some(a), 1000 - time, 1001 - time),
            pop(Some(b), 1002 - time, 1003 - time),
        ]
    };
    let verdict = check_within(&(0..100).flat_map(pair).collect(), Stack::new(), 100_000);
    verdict.unwrap().assert_linearizable();
}

#[test]
fn pending_pushes_that_nobody_saw_cost_the_search_nothing() {
    let unseen = (1..40).map(|value| Operation::pending(Call::Push(value), 0));
    let history: Plain = unseen.chain([push(0, 1, 2), pop(None, 3, 4)]).collect();
    let found = violation(check_within(&history, Stack::new(), 100_000).unwrap());
    assert_eq!(found.indices(), [39, 40]);
}

#[test]
fn a_deep_sequential_history_needs_no_stack_and_little_budget() {
    let pushes = (0..100_000).map(|value| push(value, 2 * u64::from(value), 2 * u64::from(value)));
    let verdict = check_within(&pushes.collect(), Stack::new(), 100_000);
    verdict.unwrap().assert_linearizable();
}

#[test]
fn a_search_past_its_budget_gives_no_verdict() {
    let _watchdog = testkit::watchdog();
    let pushes = (0..40).map(|value| push(value, 0, 1));
    let history: Plain = pushes.chain([pop(None, 2, 3)]).collect();
    let error = check_within(&history, Stack::new(), 100_000).unwrap_err();
    assert!(error.to_string().starts_with("too large"));
}
