//! Rayon's error texts and deprecated builders.

#![allow(deprecated)]

use rayon_core::{Configuration, ThreadPool, ThreadPoolBuilder};
use std::error::Error;
use std::io;
use std::sync::mpsc;

#[test]
fn the_global_pool_is_the_schedulers_and_is_built_once() {
    testkit::in_own_process(|| {
        rayon_core::initialize(Configuration::new().num_threads(5)).unwrap();
        assert_eq!(ts_scheduler::current_num_threads(), 5);

        let error = ThreadPoolBuilder::new().build_global().unwrap_err();
        let text = "The global thread pool has already been initialized.";
        assert_eq!([&error.to_string(), error.description()], [text; 2]);
        assert!(error.source().is_none());
    });
}

#[test]
fn a_worker_cannot_join_a_second_pool() {
    let _watchdog = testkit::watchdog();
    let pool = ThreadPool::new(Configuration::new().num_threads(1)).unwrap();
    let adopt = || ThreadPoolBuilder::new().use_current_thread().build();
    let error = pool.install(adopt).unwrap_err();
    let text = "The current thread is already part of another thread pool.";
    assert_eq!([&error.to_string(), error.description()], [text; 2]);
}

#[test]
fn a_failed_spawn_shows_the_io_error_alone() {
    let refuse = |_| Err(io::Error::other("no threads left"));
    let error = ThreadPoolBuilder::new()
        .spawn_handler(refuse)
        .build()
        .unwrap_err();
    assert_eq!(error.to_string(), "no threads left");
    assert!(error.source().unwrap().is::<io::Error>());
}

#[test]
fn breadth_first_starts_spawns_oldest_first() {
    let _watchdog = testkit::watchdog();
    let order = |configuration: Configuration| {
        let pool = configuration.num_threads(1).build().unwrap();
        let (sender, started) = mpsc::channel();
        pool.install(move || {
            for number in 0..4 {
                let sender = sender.clone();
                rayon_core::spawn(move || sender.send(number).unwrap());
            }
        });
        Vec::from_iter(started)
    };
    assert_eq!(order(Configuration::new()), [3, 2, 1, 0]);
    assert_eq!(order(Configuration::new().breadth_first()), [0, 1, 2, 3]);
}
