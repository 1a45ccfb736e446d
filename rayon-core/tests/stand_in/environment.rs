//! `RAYON_RS_NUM_CPUS` sizes a pool when nothing else does.

use rayon_core::{ThreadPoolBuilder, current_num_threads};
use std::thread;

/// Runs `body` in a child process with these `TS_NUM_THREADS`, `RAYON_NUM_THREADS` and
/// `RAYON_RS_NUM_CPUS`.
fn with_variables([ts, rayon, legacy]: [&str; 3], body: impl FnOnce()) {
    let variables = [
        ("TS_NUM_THREADS", ts),
        ("RAYON_NUM_THREADS", rayon),
        ("RAYON_RS_NUM_CPUS", legacy),
    ];
    let output = testkit::run_in_child(&variables, body);
    assert!(output.status.success(), "{output:?}");
}

fn size_of_pool(requested: usize) -> usize {
    let pool = ThreadPoolBuilder::new().num_threads(requested).build();
    pool.unwrap().current_num_threads()
}

fn cpus() -> usize {
    thread::available_parallelism().unwrap().get()
}

macro_rules! default_size {
    ($($name:ident: $variables:expr => $expected:expr;)*) => {$(
        #[test]
        fn $name() {
            with_variables($variables, || {
                assert_eq!([size_of_pool(0), current_num_threads()], [$expected; 2]);
                assert_eq!(size_of_pool(3), 3);
            });
        }
    )*};
}

default_size! {
    it_sizes_built_pools_and_the_global_one: ["", "", "7"] => 7;
    rayon_num_threads_comes_first: ["", "5", "7"] => 5;
    ts_num_threads_comes_before_both: ["9", "5", "7"] => 9;
    a_newer_variable_of_zero_means_the_cpus: ["", "0", "7"] => cpus();
    a_newer_variable_that_is_no_number_is_ignored: ["", "many", "7"] => 7;
    zero_means_the_cpus: ["", "", "0"] => cpus();
    a_negative_number_is_ignored: ["", "", "-7"] => cpus();
}

#[test]
fn a_join_builds_the_global_pool_at_that_size() {
    with_variables(["", "", "7"], || {
        assert_eq!(
            rayon_core::join(ts_scheduler::current_num_threads, || ()).0,
            7
        );
    });
}

#[test]
fn work_in_another_pool_leaves_the_global_one_unbuilt() {
    with_variables(["", "", "7"], || {
        let pool = ThreadPoolBuilder::new().build().unwrap();
        pool.install(|| rayon_core::join(|| (), || ()));
        ThreadPoolBuilder::new()
            .num_threads(3)
            .build_global()
            .unwrap();
        assert_eq!(current_num_threads(), 3);
    });
}
