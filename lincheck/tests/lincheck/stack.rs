use crate::generate::{Plain, Simulation, histories, plain_call, pop, push};
use crate::verdicts::{search, violation};
use lincheck::{
    Call, Cause, Operation, Reply, Stack, StackError, Verdict, check, check_stack, check_within,
};
use proptest::prelude::*;

fn pending_pop(called_at: u64) -> Operation<Call<u32>, Reply<u32>> {
    Operation::pending(Call::Pop, called_at)
}

fn agrees_with_the_search(history: &Plain) -> Result<(), TestCaseError> {
    let fast = check_stack(history).unwrap();
    // Proptest fails the test if the search is often left with no verdict to compare.
    let exact = check_within(history, Stack::new(), 1_000_000);
    prop_assume!(exact.is_ok());
    let expected = exact.unwrap().is_linearizable();
    prop_assert_eq!(fast.is_linearizable(), expected, "\n{}", history);
    if let Verdict::Violation(violation) = fast {
        let witness = search(violation.witness(), Stack::new());
        prop_assert!(!witness.is_linearizable(), "\n{}", violation);
    }
    Ok(())
}

/// Pushes that seldom overlap, slow pops, and about as many pending pops as values that no pop
/// returns. Unlike most histories, these often make the checker backtrack.
fn competing_pops() -> impl Strategy<Value = Plain> {
    let value = (0..4u64, 0..4u64, 0..50u64, 0..8u8);
    prop::collection::vec(value, 2..6).prop_map(|values| {
        let mut operations = Vec::new();
        for (index, (overlap, delay, length, kind)) in (0..).zip(values) {
            let (value, time) = (2 * index, 10 * u64::from(index));
            let popped = (kind != 0).then_some(value);
            let called_at = time + 4 + delay;
            operations.push(pop(popped, called_at, called_at + length));
            operations.extend(popped.map(|value| push(value, time, time + 1)));
            operations.push(push(value + 1, time + 2, time + 3 + overlap * overlap));
            match kind {
                1 => operations.push(pop(Some(value + 1), time + length, time + 50)),
                2 | 3 => operations.push(pending_pop(time + 4 + 8 * overlap)),
                _ => operations.push(pending_pop(time + 4 + 16 * (length % 3))),
            }
        }
        Plain::from_iter(operations)
    })
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(10_000))]

    #[test]
    fn it_agrees_with_the_search(history in histories::<Stack<u32>>(14, plain_call)) {
        agrees_with_the_search(&history)?;
    }

    #[test]
    fn it_agrees_with_the_search_when_pops_compete(history in competing_pops()) {
        agrees_with_the_search(&history)?;
    }

    #[test]
    fn it_accepts_a_correct_stack(seed: u64, threads in 1..12usize, pending_one_in in 2..10u32) {
        let simulation = Simulation { threads, operations: 60, pending_one_in };
        check_stack(&Plain::from_iter(simulation.run(seed))).unwrap().assert_linearizable();
    }
}

/// Two pops, each under a value that only a pending pop can remove. The second is more urgent.
fn slow_and_urgent_pop(second_pending_pop: u64) -> Vec<Operation<Call<u32>, Reply<u32>>> {
    vec![
        push(1, 0, 1),
        push(2, 2, 3),
        pop(Some(1), 4, 30),
        pending_pop(5),
        push(3, 10, 11),
        push(4, 12, 13),
        pop(Some(3), 14, 20),
        pending_pop(second_pending_pop),
    ]
}

#[test]
fn a_slow_pop_leaves_a_pending_pop_to_an_urgent_one() {
    let verdict = |time| check_stack(&Plain::from_iter(slow_and_urgent_pop(time))).unwrap();
    verdict(30).assert_linearizable();
    assert!(!verdict(31).is_linearizable());
}

#[test]
fn a_slow_pop_goes_first_if_waiting_would_bury_its_value() {
    let mut operations = slow_and_urgent_pop(19);
    operations.push(push(5, 7, 8));
    let verdict = check_stack(&Plain::from_iter(operations)).unwrap();
    verdict.assert_linearizable();
}

#[test]
fn a_pop_may_have_to_wait_though_nothing_lies_above_its_value() {
    // Only the order 1, 3, 2 of the pushes lets 2 leave before 3.
    let pushes = [push(1, 0, 2), push(2, 1, 4), push(3, 3, 6)];
    let pops = [pop(Some(1), 5, 11), pop(Some(2), 7, 8), pop(Some(3), 9, 10)];
    let verdict = check_stack(&pushes.into_iter().chain(pops).collect());
    verdict.unwrap().assert_linearizable();
}

/// No bounded pattern finds this: it is linearizable without any one of its values.
#[test]
fn a_violation_may_need_any_number_of_values() {
    // The values take turns to keep the stack from being empty.
    let links = (0..20).flat_map(|value| {
        let time = 10 * u64::from(value);
        [push(value, 0, time + 1), pop(Some(value), time + 15, 1000)]
    });
    let history: Plain = links.chain([pop(None, 2, 200)]).collect();
    let found = violation(check_stack(&history).unwrap());
    assert_eq!(found.indices().len(), 40);
}

#[test]
fn faults_that_are_not_of_order_have_their_cause() {
    let first = push(1, 2, 3);
    let twice = vec![first.clone(), pop(Some(1), 4, 5), pop(Some(1), 4, 5)];
    let early = vec![first, pop(Some(1), 0, 1)];
    for (cause, operations) in [(Cause::PoppedTwice, twice), (Cause::NeverPushed, early)] {
        let verdict = check_stack(&Plain::from_iter(operations)).unwrap();
        assert_eq!(violation(verdict).cause(), cause);
    }
}

#[test]
fn repeated_values_are_left_to_the_search() {
    let history = Plain::from_iter([push(7, 0, 1), push(7, 2, 3), pop(Some(7), 4, 5)]);
    let error = check_stack(&history).unwrap_err();
    assert!(matches!(error, StackError::RepeatedValue(repeated) if repeated.indices == [0, 1]));
    check(&history, Stack::new()).unwrap().assert_linearizable();
}

#[test]
fn a_million_operations_with_pending_ones_are_decided() {
    let _watchdog = testkit::watchdog();
    let simulation = Simulation {
        threads: 16,
        operations: 1_000_000,
        pending_one_in: 20,
    };
    let history = Plain::from_iter(simulation.run(1));
    let mut replies = history.operations().iter().map(Operation::reply);
    assert!(replies.any(|reply| reply == Some(&Reply::Empty)));
    check(&history, Stack::new()).unwrap().assert_linearizable();
}

#[test]
fn a_long_history_shrinks_to_the_values_that_matter() {
    let _watchdog = testkit::watchdog();
    let simulation = Simulation {
        threads: 8,
        operations: 200_000,
        pending_one_in: 1000,
    };
    let mut operations = simulation.run(2);
    let (older, newer, time) = (u32::MAX - 1, u32::MAX, 300_000);
    operations.extend([
        push(older, time, time + 1),
        push(newer, time + 2, time + 3),
        pop(Some(older), time + 4, time + 5),
        pop(Some(newer), time + 6, time + 7),
    ]);
    let found = violation(check_stack(&Plain::from_iter(operations)).unwrap());
    assert!(found.indices().len() <= 8, "{found}");
    assert!(!search(found.witness(), Stack::new()).is_linearizable());
}

#[test]
fn operations_that_all_overlap_are_decided() {
    let _watchdog = testkit::watchdog();
    let count = 20_000;
    let pushes = (0..count).map(|value| push(value, 0, 1));
    let pending = (0..count).map(|index| pending_pop(3 + u64::from(index)));
    let operations: Vec<_> = pushes.chain(pending).collect();
    let with_empty_pop_until = |time: u32| {
        let all = operations
            .iter()
            .cloned()
            .chain([pop(None, 2, time.into())]);
        check_stack(&all.collect()).unwrap()
    };
    with_empty_pop_until(count + 2).assert_linearizable();
    assert!(!with_empty_pop_until(count + 1).is_linearizable());
}
