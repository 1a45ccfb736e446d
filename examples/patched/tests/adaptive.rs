//! `tsiter` works with the patch too, and then shares rayon's pools.

use rayon::prelude::*;
use std::collections::HashSet;
use std::sync::Barrier;
use std::thread;
use testkit::watchdog;
use ts_scheduler::{CancelToken, Cancelled};
use tsiter::prelude::*;

fn rayon_pool() -> rayon::ThreadPool {
    let builder = rayon::ThreadPoolBuilder::new().num_threads(3);
    builder.build().unwrap()
}

#[test]
fn an_adaptive_loop_runs_on_the_rayon_pool_that_it_is_installed_in() {
    let (_watchdog, pool, all_in) = (watchdog(), rayon_pool(), Barrier::new(3));
    let meet = |_| {
        all_in.wait();
        thread::current().id()
    };
    let threads: HashSet<_> =
        pool.install(|| (0..3).into_par_iter().adaptive().map(meet).collect());
    let workers = pool.broadcast(|_| thread::current().id());
    assert_eq!(threads, HashSet::from_iter(workers));
}

#[test]
fn adaptive_and_plain_loops_nest_in_each_other() {
    let (_watchdog, pool) = (watchdog(), rayon_pool());
    let plain = |len| (0..len).into_par_iter();
    let expected = Vec::from_iter((0..300).flat_map(|len| 0..len));
    let around: Vec<u32> = pool.install(|| plain(300).adaptive().flat_map(plain).collect());
    let within: Vec<u32> =
        pool.install(|| plain(300).flat_map(|len| plain(len).adaptive()).collect());
    assert_eq!((&around, &within), (&expected, &expected));
}

#[test]
fn a_token_stops_an_adaptive_loop_inside_a_plain_one() {
    let (_watchdog, token) = (watchdog(), CancelToken::new());
    let endless = |_| {
        (0..usize::MAX)
            .into_par_iter()
            .adaptive()
            .for_each(|_| token.cancel())
    };
    let outcome = token.run(|| (0..8).into_par_iter().for_each(endless));
    assert_eq!(outcome, Err(Cancelled));
}
