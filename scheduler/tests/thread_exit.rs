//! A pool must not detach another thread while that thread can exit.
//!
//! glibc's `pthread_detach` reads the thread's descriptor after it has let the thread free it, so the
//! two together can crash the process. That window is a few instructions wide. This binary puts its
//! own `pthread_detach` in front of glibc's, which gives the thread time to exit and records if it did.
#![cfg(all(target_os = "linux", target_env = "gnu", not(ts_loom)))]

use libc::{c_int, c_void, pthread_t};
use std::sync::{Arc, Barrier, Mutex, mpsc};
use std::time::{Duration, SystemTime};
use std::{mem, panic, ptr};
use testkit::{at_thread_exit, in_own_process, wait_until};
use ts_scheduler::{ThreadPool, ThreadPoolBuilder};

const WORKERS: usize = 2;
/// Only a faulty pool lets the thread exit, so a slow machine can hide a fault but not invent one.
const TIME_TO_EXIT: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, Debug, PartialEq)]
enum Detached {
    ByItself,
    WhileRunning,
    WhileFreeToExit,
}

static DETACHED: Mutex<Vec<(pthread_t, Detached)>> = Mutex::new(Vec::new());

fn this_thread() -> pthread_t {
    // SAFETY: the call has no preconditions.
    unsafe { libc::pthread_self() }
}

/// # Safety
///
/// `thread` has been neither joined nor detached.
#[unsafe(no_mangle)]
unsafe extern "C" fn pthread_detach(thread: pthread_t) -> c_int {
    let deadline = SystemTime::UNIX_EPOCH.elapsed().unwrap() + TIME_TO_EXIT;
    let deadline = libc::timespec {
        tv_sec: deadline.as_secs() as _,
        tv_nsec: deadline.subsec_nanos() as _,
    };
    // SAFETY: the caller vouches for `thread`, and a join that times out leaves it joinable.
    let join = || unsafe { libc::pthread_timedjoin_np(thread, ptr::null_mut(), &deadline) };
    let how = if thread == this_thread() {
        Detached::ByItself
    } else if join() == 0 {
        Detached::WhileFreeToExit
    } else {
        Detached::WhileRunning
    };
    DETACHED.lock().unwrap().push((thread, how));
    if how == Detached::WhileFreeToExit {
        return 0;
    }
    // SAFETY: the next definition is glibc's, which has this signature, and `thread` was not joined.
    unsafe {
        let glibcs = libc::dlsym(libc::RTLD_NEXT, c"pthread_detach".as_ptr());
        mem::transmute::<*mut c_void, unsafe extern "C" fn(pthread_t) -> c_int>(glibcs)(thread)
    }
}

/// Runs `body`, and waits for it to detach the workers of its pool.
fn assert_workers_detached_while_running(body: impl FnOnce()) {
    let before = DETACHED.lock().unwrap().len();
    body();
    let by_others = || -> Vec<_> {
        let detached = DETACHED.lock().unwrap();
        let ways = detached[before..].iter().map(|&(_, how)| how);
        ways.filter(|&how| how != Detached::ByItself).collect()
    };
    wait_until(|| by_others().len() >= WORKERS);
    assert_eq!(by_others(), [Detached::WhileRunning; WORKERS]);
}

fn builder() -> ThreadPoolBuilder {
    ThreadPoolBuilder::new().num_threads(WORKERS)
}

#[test]
fn a_dropped_pool_detaches_its_workers_before_they_can_exit() {
    in_own_process(|| assert_workers_detached_while_running(|| drop(builder().build().unwrap())));
}

#[test]
fn a_shutdown_that_cannot_wait_detaches_the_workers_before_they_can_exit() {
    in_own_process(|| {
        assert_workers_detached_while_running(|| {
            let pool = builder().build().unwrap();
            let (send, received) = mpsc::channel::<ThreadPool>();
            // By then the idle standby thread no longer keeps the pool from finishing.
            let shut_down = move || received.recv().unwrap().shutdown();
            drop(pool.spawn_blocking(|| at_thread_exit(shut_down)));
            send.send(pool).unwrap();
        });
    });
}

#[test]
fn a_build_that_panics_detaches_its_workers_before_they_can_exit() {
    let name = |index| match index {
        WORKERS => panic!("no name for the last worker"),
        _ => String::from("worker"),
    };
    let build = || builder().num_threads(WORKERS + 1).thread_name(name).build();
    in_own_process(|| {
        assert_workers_detached_while_running(|| assert!(panic::catch_unwind(build).is_err()));
    });
}

#[test]
fn a_standby_thread_that_outlives_its_pool_detaches_itself() {
    in_own_process(|| {
        let (in_pool, pool_is_freed) = mpsc::channel::<()>();
        let keep_sender = move |_| _ = in_pool.clone();
        let pool = builder().panic_handler(keep_sender).build().unwrap();
        let may_exit = Arc::new(Barrier::new(2));
        let barrier = Arc::clone(&may_exit);
        let standby = pool.spawn_blocking(move || {
            at_thread_exit(move || _ = barrier.wait());
            this_thread()
        });
        let standby = pool.block_on(standby).unwrap();
        drop(pool);
        pool_is_freed.recv().unwrap_err();
        may_exit.wait();

        let how = || {
            let detached = DETACHED.lock().unwrap();
            (detached.iter()).find_map(|&(thread, how)| (thread == standby).then_some(how))
        };
        wait_until(|| how().is_some());
        assert_eq!(how(), Some(Detached::ByItself));
    });
}
