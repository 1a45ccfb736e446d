use crate::generate::{Plain, pop, push};
use lincheck::OrderDeviation;
use proptest::prelude::*;

proptest! {
    #[test]
    fn it_matches_the_definition(pairs in prop::collection::vec((0..20u64, 0..20u64), 0..60)) {
        let overtaken = |a: &(u64, u64)| pairs.iter().filter(|b| b.0 < a.0 && a.1 < b.1).count();
        let each: Vec<_> = pairs.iter().map(|pair| overtaken(pair) as u64).collect();
        let deviation = OrderDeviation::of_pairs(pairs);
        prop_assert_eq!(deviation.elements, each.len() as u64);
        prop_assert_eq!(deviation.total, each.iter().sum::<u64>());
        prop_assert_eq!(deviation.max, each.into_iter().max().unwrap_or(0));
    }
}

#[test]
fn a_reversed_million_overtakes_every_pair() {
    let _watchdog = testkit::watchdog();
    let count = 1_000_000;
    let deviation = OrderDeviation::of_pairs((0..count).map(|time| (time, count - time)));
    assert_eq!(deviation.total, count * (count - 1) / 2);
}

#[test]
fn a_history_counts_empty_pops_and_values_left_behind() {
    let history = Plain::from_iter([
        push(1, 0, 20),
        push(2, 1, 20),
        push(3, 2, 20),
        pop(Some(3), 3, 20),
        pop(None, 4, 20),
        pop(Some(2), 5, 20),
    ]);
    let deviation = OrderDeviation::of_history(&history).unwrap();
    assert_eq!((deviation.elements, deviation.total), (2, 3));
    assert_eq!((deviation.empty_pops, deviation.empty_total), (1, 2));
}

#[test]
fn nothing_deviates_by_nothing() {
    assert_eq!(OrderDeviation::of_pairs([]).mean(), 0.0);
}
