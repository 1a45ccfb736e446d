//! A panic that nothing receives aborts the process.

use rayon_core::{ThreadBuilder, ThreadPool, ThreadPoolBuilder};
use std::sync::mpsc;
use std::thread;

const UNHANDLED: &str = "a panic in a pool with no panic handler";

/// Runs `provoke` in a child process, which then waits for the abort or for its watchdog.
fn assert_aborts(reason: &str, provoke: impl FnOnce()) {
    let output = testkit::run_in_child(&[], || {
        provoke();
        loop {
            thread::park();
        }
    });
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(stderr.contains("boom"), "{stderr}");
    assert!(
        stderr.contains(&format!("aborting after {reason}")),
        "{stderr}"
    );
    assert!(!output.status.success());
    #[cfg(unix)]
    {
        use std::os::unix::process::ExitStatusExt;
        const SIGABRT: i32 = 6;
        assert_eq!(output.status.signal(), Some(SIGABRT));
    }
}

fn one_worker() -> ThreadPoolBuilder {
    ThreadPoolBuilder::new().num_threads(1)
}

fn pool() -> ThreadPool {
    one_worker().build().unwrap()
}

macro_rules! aborts_without_a_handler {
    ($($name:ident: $provoke:expr;)*) => {$(
        #[test]
        fn $name() {
            assert_aborts(UNHANDLED, || _ = $provoke);
        }
    )*};
}

aborts_without_a_handler! {
    spawn_aborts: rayon_core::spawn(|| panic!("boom"));
    spawn_fifo_aborts: rayon_core::spawn_fifo(|| panic!("boom"));
    spawn_broadcast_aborts: rayon_core::spawn_broadcast(|_| panic!("boom"));
    pool_spawn_aborts: pool().spawn(|| panic!("boom"));
    pool_spawn_fifo_aborts: pool().spawn_fifo(|| panic!("boom"));
    pool_spawn_broadcast_aborts: pool().spawn_broadcast(|_| panic!("boom"));
    start_handler_aborts: one_worker().start_handler(|_| panic!("boom")).build();
    exit_handler_aborts: one_worker().exit_handler(|_| panic!("boom")).build();
    scoped_pool_aborts: one_worker().build_scoped(ThreadBuilder::run, |pool| pool.spawn(|| panic!("boom")));
}

#[test]
fn a_panic_in_the_panic_handler_aborts() {
    assert_aborts("a panic in the panic handler", || {
        let pool = one_worker().panic_handler(|_| panic!("boom"));
        pool.build().unwrap().spawn(|| panic!("first"));
    });
}

#[test]
fn another_pools_handler_does_not_count() {
    assert_aborts(UNHANDLED, || {
        one_worker().panic_handler(drop).build_global().unwrap();
        rayon_core::scope(|_| pool().spawn(|| panic!("boom")));
    });
}

#[test]
fn the_handler_of_a_scheduler_pool_gets_the_payload() {
    testkit::in_own_process(|| {
        let (sender, payloads) = mpsc::channel();
        let pool = ts_scheduler::ThreadPoolBuilder::new()
            .panic_handler(move |payload| sender.send(payload).unwrap())
            .build()
            .unwrap();
        pool.install(|| rayon_core::spawn(|| panic!("boom")));
        assert_eq!(payloads.recv().unwrap().downcast_ref(), Some(&"boom"));
    });
}

#[test]
fn the_schedulers_own_spawn_still_does_not_abort() {
    testkit::in_own_process(|| {
        let pool = pool();
        pool.install(|| {
            ts_scheduler::spawn(|| panic!("boom"));
            assert_eq!(rayon_core::yield_local(), Some(rayon_core::Yield::Executed));
        });
    });
}
