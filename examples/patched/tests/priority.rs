//! Rayon's iterators inherit a priority.

use rayon::prelude::*;
use std::sync::Barrier;
use testkit::watchdog;
use ts_scheduler::{Priority, ThreadPoolBuilder, current_priority, with_priority};

const WORKERS: usize = 3;

/// What each worker sees in a parallel iterator that cannot end until all of them are in it.
fn priorities_in_a_par_iter() -> Vec<Priority> {
    let all_in = Barrier::new(WORKERS);
    let meet = |_| {
        all_in.wait();
        current_priority()
    };
    [(); WORKERS].par_iter().with_max_len(1).map(meet).collect()
}

#[test]
fn a_par_iter_inherits_the_priority_on_every_worker() {
    let _watchdog = watchdog();
    let builder = ThreadPoolBuilder::new().num_threads(WORKERS);
    let pool = builder.build().unwrap();
    for priority in [Priority::High, Priority::Low] {
        let outside = with_priority(priority, || pool.install(priorities_in_a_par_iter));
        let inside = pool.install(|| with_priority(priority, priorities_in_a_par_iter));
        assert_eq!([outside, inside], [[priority; WORKERS]; 2]);
        let afterwards = pool.install(priorities_in_a_par_iter);
        assert_eq!(afterwards, [Priority::Normal; WORKERS]);
    }
}
