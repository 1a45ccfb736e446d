//! `reproducible()`.

use crate::{beside, pool, spin};
use rayon::prelude::*;
use std::thread;
use testkit::watchdog;
use tsiter::prelude::*;

#[test]
fn a_float_sum_has_the_same_bits_on_every_pool() {
    let (_watchdog, mut rng) = (watchdog(), fastrand::Rng::with_seed(1));
    let pools = [1, 2, 3, 8].map(pool);
    for len in [1, 3, 100, 129, 1000, 54_321, 300_000] {
        let terms =
            Vec::from_iter((0..len).map(|_| (rng.f64() - 0.5) * 10_f64.powi(rng.i32(-8..8))));
        let sum = |max_workers| {
            let terms = terms.par_iter().adaptive().reproducible();
            terms
                .max_workers(max_workers)
                .inspect(|_| spin(5))
                .sum::<f64>()
                .to_bits()
        };
        let first = sum(1);
        for pool in pools.iter().cycle().take(12) {
            assert_eq!(pool.install(|| sum(usize::MAX)), first, "{len}");
            assert_eq!(beside(pool, || sum(2)), first, "{len}");
        }
    }
}

/// The brackets of the whole reduction, with the number of items in each fold.
fn brackets(len: usize, slow_every: usize) -> String {
    let items = (0..len).into_par_iter().adaptive().reproducible();
    let items = items.inspect(|index| {
        if index % slow_every == 0 {
            thread::yield_now();
            spin(20_000);
        }
    });
    let folds = items
        .fold(|| 0, |count, _| count + 1)
        .map(|count| count.to_string());
    folds.reduce_with(|a, b| format!("({a} {b})")).unwrap()
}

#[test]
fn the_order_of_combining_depends_on_the_length_alone() {
    let (_watchdog, mut rng) = (watchdog(), fastrand::Rng::with_seed(2));
    let (alone, many) = (pool(1), pool(8));
    for _ in 0..100 {
        let (len, slow_every) = (rng.usize(1..3000), rng.usize(10..100));
        let expected = alone.install(|| brackets(len, usize::MAX));
        assert_eq!(many.install(|| brackets(len, slow_every)), expected);
    }
}

/// A change here changes users' sums.
#[test]
fn the_groups_are_those_that_are_documented() {
    assert_eq!(brackets(7, 1), "(((1 1) (1 1)) ((1 1) 1))");
    let groups = |len: usize| -> Vec<usize> {
        let items = (0..len).into_par_iter().adaptive().reproducible();
        items.fold(|| 0, |count, _| count + 1).collect()
    };
    assert_eq!(groups(1285), [vec![10; 127], vec![15]].concat());
    assert_eq!(groups(200 * 1024), [1024; 200]);
}
