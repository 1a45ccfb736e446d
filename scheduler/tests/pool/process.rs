//! Sandboxes and forks.

use crate::{Flag, builder, caught, default_pool, fib, join_stolen};
use libc::{SECCOMP_RET_ERRNO, SECCOMP_RET_KILL_PROCESS, SYS_membarrier, SYS_sched_setaffinity};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use testkit::{in_own_process, run_in_child};
use ts_scheduler::{self as ts, ThreadPool, ThreadPoolBuilder, block_on};

/// Has the kernel answer a system call of any of this process's threads with `action`.
fn filter(call: libc::c_long, action: u32) {
    filter_threads(call, action, libc::SECCOMP_FILTER_FLAG_TSYNC);
}

/// With no `flags`, only those of this thread and of the threads that it starts.
fn filter_threads(call: libc::c_long, action: u32, flags: libc::c_ulong) {
    let step = |code: u32, jf, k| libc::sock_filter {
        code: code as u16,
        jt: 0,
        jf,
        k,
    };
    let mut steps = [
        step(libc::BPF_LD | libc::BPF_W | libc::BPF_ABS, 0, 0),
        step(libc::BPF_JMP | libc::BPF_JEQ | libc::BPF_K, 1, call as u32),
        step(libc::BPF_RET | libc::BPF_K, 0, action),
        step(libc::BPF_RET | libc::BPF_K, 0, libc::SECCOMP_RET_ALLOW),
    ];
    let program = libc::sock_fprog {
        len: 4,
        filter: steps.as_mut_ptr(),
    };
    let mode = libc::SECCOMP_SET_MODE_FILTER;
    // SAFETY: the program outlives the call, which copies it.
    unsafe {
        assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
        assert_eq!(libc::syscall(libc::SYS_seccomp, mode, flags, &program), 0);
    }
}

/// Has `handler` run in place of a system call that a filter traps.
fn on_trap(handler: extern "C" fn(libc::c_int)) {
    // SAFETY: the handlers of this file only use atomics, and sleep.
    unsafe { libc::signal(libc::SIGSYS, handler as libc::sighandler_t) };
}

/// Has a join, a scope job and a future stolen from a worker that is blocked after a long calm.
fn steal_from_a_silent_owner(pool: &ThreadPool, before_each: impl Fn() + Sync) {
    let owner = |queue_and_block: &(dyn Fn(&Flag, &(dyn Fn() + Sync)) + Sync)| {
        let (ready, stolen) = (Flag::default(), Flag::default());
        let block = || (before_each(), ready.raise(), stolen.wait()).2;
        pool.install(|| join_stolen(|| queue_and_block(&stolen, &block), ready.waiter()));
    };
    owner(&|stolen, block| {
        fib(25);
        ts::join(block, stolen.raiser());
    });
    owner(&|stolen, block| {
        ts::scope(|scope| {
            (0..10_000).for_each(|_| scope.spawn(|_| ()));
            scope.spawn(|_| stolen.raise());
            block();
        });
    });
    owner(&|stolen, block| {
        (0..10_000).for_each(|_| drop(ts::spawn_future(async {})));
        let raise = stolen.raiser();
        ts::spawn_future(async move { raise() });
        block();
    });
}

#[test]
fn a_sandbox_may_refuse_membarrier_late() {
    in_own_process(|| {
        let pool = crate::pool(2);
        steal_from_a_silent_owner(&pool, || filter(SYS_membarrier, SECCOMP_RET_ERRNO | 1));
        assert_eq!(pool.install(|| fib(20)), 6765);
    });
}

#[test]
fn a_pool_says_whether_it_uses_heavy_fences() {
    let uses = |setting| (builder(1).heavy_fences(setting).build().unwrap()).uses_heavy_fences();
    assert!(!uses(false));
    assert_eq!(uses(true), tsdeque::work::barrier::is_available());
}

#[test]
fn a_sandbox_may_refuse_membarrier_and_affinity_late() {
    in_own_process(|| {
        let refuse =
            || [SYS_membarrier, SYS_sched_setaffinity].map(|c| filter(c, SECCOMP_RET_ERRNO | 1));
        steal_from_a_silent_owner(&crate::pool(2), || _ = refuse());
    });
}

#[test]
fn a_pool_without_heavy_fences_never_calls_membarrier() {
    let run = |variable, heavy_fences: &str| {
        let vars = [("TS_HEAVY_FENCES", variable), ("BUILDER", heavy_fences)];
        let child = run_in_child(&vars, || {
            filter(SYS_membarrier, SECCOMP_RET_KILL_PROCESS);
            let pool = match std::env::var("BUILDER").unwrap().parse() {
                Ok(heavy_fences) => builder(2).heavy_fences(heavy_fences),
                Err(_) => builder(2),
            };
            let pool = pool.build().unwrap();
            steal_from_a_silent_owner(&pool, || ());
            assert!(!pool.uses_heavy_fences());
        });
        child.status.success()
    };
    assert!(run("", "false") && run("0", "") && run(" 0 ", ""));
    assert!(!run("", "") && !run("1", "") && !run("0", "true"));
}

/// Runs `body` in a forked child, and returns whether it ended without a panic.
fn in_forked_child(body: impl FnOnce()) -> bool {
    // SAFETY: the child runs only `body` and exits. Only the test's own threads exist besides.
    unsafe {
        let child = libc::fork();
        if child == 0 {
            libc::alarm(100);
            libc::_exit(catch_unwind(AssertUnwindSafe(body)).is_err().into());
        }
        let mut status = -1;
        libc::waitpid(child, &mut status, 0);
        status == 0
    }
}

#[test]
fn a_forked_child_gets_a_new_global_pool_with_the_same_settings() {
    thread_local!(static HOOKED: std::cell::Cell<bool> = const { std::cell::Cell::new(false) });
    fn use_the_global_pool() {
        assert_eq!(
            (ts::current_thread_index(), ts::current_num_threads()),
            (None, 3)
        );
        ts::scope(|_| join_stolen(|| fib(15), || ()));
        let threads = ts::broadcast(|_| {
            (
                std::thread::current().name().unwrap().to_owned(),
                HOOKED.get(),
            )
        });
        assert_eq!(
            threads,
            ["w0", "w1", "w2"].map(|name| (name.to_owned(), true))
        );
        assert_eq!(block_on(ts::spawn_future(async { fib(10) })).unwrap(), 55);
    }
    in_own_process(|| {
        let builder = ThreadPoolBuilder::new().num_threads(3);
        let builder = builder.thread_name(|index| format!("w{index}"));
        builder
            .on_thread_start(|| HOOKED.set(true))
            .build_global()
            .unwrap();
        use_the_global_pool();
        let with_grandchild = || {
            use_the_global_pool();
            assert!(in_forked_child(use_the_global_pool));
        };
        assert!(in_forked_child(with_grandchild));
        // From a worker in the middle of its joins, and from a standby thread.
        let in_join = || {
            (
                fib(20),
                ts::join(|| in_forked_child(use_the_global_pool), || ()).0,
            )
                .1
        };
        assert!(ts::scope(|_| in_join()));
        let on_standby = async { in_forked_child(use_the_global_pool) };
        assert!(
            default_pool(1)
                .install(|| block_on(ts::spawn_future(on_standby)))
                .unwrap()
        );
        assert!(in_forked_child(|| {
            crate::builder(5).build_global().unwrap();
            assert_eq!(ts::current_num_threads(), 5);
        }));
        use_the_global_pool();
    });
}

#[test]
fn a_process_may_fork_while_another_thread_makes_its_first_call() {
    static STOPPED: AtomicBool = AtomicBool::new(false);
    extern "C" fn stop_for_good(_signal: libc::c_int) {
        STOPPED.store(true, SeqCst);
        loop {
            // SAFETY: it has no preconditions, and is allowed in a signal handler.
            unsafe { libc::pause() };
        }
    }
    let first_call = || {
        builder(2).heavy_fences(true).build_global().unwrap();
        assert_eq!(ts::broadcast(|_| fib(10)), [55; 2]);
    };
    let fork_during = |call: libc::c_long| {
        on_trap(stop_for_good);
        let other = std::thread::spawn(move || {
            filter_threads(call, libc::SECCOMP_RET_TRAP, 0);
            first_call();
        });
        testkit::wait_until(|| STOPPED.load(SeqCst) || other.is_finished());
        // Only some processors have a counter to ask the kernel about.
        assert!(STOPPED.load(SeqCst) || call != SYS_membarrier);
        assert!(in_forked_child(first_call));
    };
    // The calls with which a process sets up its heavy fences and its clock.
    for call in [SYS_membarrier, libc::SYS_openat] {
        let child = run_in_child(&[("CALL", &call.to_string())], || {
            fork_during(std::env::var("CALL").unwrap().parse().unwrap());
        });
        assert!(child.status.success(), "{child:?}");
    }
}

#[test]
fn a_fork_waits_for_a_worker_that_is_starting() {
    static STARTING: AtomicBool = AtomicBool::new(false);
    static FORKED: AtomicBool = AtomicBool::new(false);
    extern "C" fn stop_until_forked(_signal: libc::c_int) {
        STARTING.store(true, SeqCst);
        while !FORKED.load(SeqCst) {
            std::thread::yield_now();
        }
        // The call returns no zero, so libc reports `errno`, which a debug build of the standard library checks.
        // SAFETY: the pointer is to this thread's own `errno`.
        unsafe { *libc::__errno_location() = 0 };
    }
    in_own_process(|| {
        // On 32-bit x86, the first pool's builder calls `prctl` too, and must not be the one to stop.
        builder(1).build().unwrap().shutdown();
        // The standard library names a thread before it runs that thread's closure.
        on_trap(stop_until_forked);
        filter_threads(libc::SYS_prctl, libc::SECCOMP_RET_TRAP, 0);
        let pool = builder(1).thread_name(|_| "worker".into()).build().unwrap();
        testkit::wait_until(|| STARTING.load(SeqCst));
        // This worker never gets on by itself, so the fork gives up on it.
        let began = std::time::Instant::now();
        assert!(in_forked_child(|| ()));
        assert!(began.elapsed().as_secs() >= 1);
        FORKED.store(true, SeqCst);
        assert_eq!(pool.install(|| fib(10)), 55);
    });
}

#[cfg(feature = "tokio")]
#[test]
fn a_forked_childs_first_call_may_await_one_of_tokios_timers() {
    let sleep =
        || block_on(async { tokio::time::sleep(std::time::Duration::from_millis(1)).await });
    in_own_process(|| {
        let builder = ThreadPoolBuilder::new().num_threads(1).enable_tokio();
        builder.build_global().unwrap();
        assert!(in_forked_child(sleep));
        assert!(block_on(async { in_forked_child(sleep) }));
    });
}

#[cfg(feature = "tokio")]
#[test]
fn a_forked_child_builds_no_runtime_until_it_runs_a_future() {
    in_own_process(|| {
        let builder = ThreadPoolBuilder::new().num_threads(2);
        builder.enable_tokio().build_global().unwrap();
        let has_runtime = || tokio::runtime::Handle::try_current().is_ok();
        assert!(in_forked_child(|| {
            assert_eq!(ts::join(has_runtime, || fib(10)), (false, 55));
            assert_eq!(crate::threads::named("tokio").len(), 0);
            let future = async move {
                tokio::time::sleep(std::time::Duration::from_millis(1)).await;
                let (compute, call) = (
                    ts::spawn_compute(has_runtime),
                    ts::spawn_blocking(has_runtime),
                );
                compute.await.unwrap() && call.await.unwrap()
            };
            assert!(async_io::block_on(ts::spawn_future(future)).unwrap());
        }));
    });
}

#[test]
fn an_inherited_pool_panics_and_names_the_cause() {
    in_own_process(|| {
        let (pool, (sender, receiver)) =
            (default_pool(2), futures::channel::oneshot::channel::<()>());
        let mut handle = pool.spawn_future(receiver);
        testkit::wait_until(|| pool.stats().total.jobs_run + pool.stats().standby_polls > 0);
        assert!(in_forked_child(|| {
            let names_the_cause = |payload: Box<dyn std::any::Any + Send>| {
                assert!(payload.downcast_ref::<&str>().unwrap().contains("fork()"));
            };
            names_the_cause(caught(|| pool.install(|| ())));
            names_the_cause(caught(|| pool.spawn(|| ())));
            names_the_cause(caught(|| pool.spawn_future(async {})));
            names_the_cause(caught(|| pool.broadcast(|_| ())));
            names_the_cause(caught(|| block_on(&mut handle)));
            drop((sender, handle, pool));
            assert_eq!(default_pool(2).install(|| fib(10)), 55);
        }));
    });
}

#[cfg(target_pointer_width = "64")]
#[test]
fn a_sandbox_may_refuse_stack_segments() {
    in_own_process(|| {
        let (pool, ran) = (
            builder(1).stack_size(2 << 20).build().unwrap(),
            Flag::default(),
        );
        pool.install(|| {
            let frame = std::hint::black_box([0u8; 1 << 19]);
            ts::scope(|scope| {
                scope.spawn(|_| ran.raise());
                // A backtrace for stacker's panic would need memory.
                std::panic::set_hook(Box::new(|_| ()));
                filter_threads(libc::SYS_mmap, SECCOMP_RET_ERRNO | 1, 0);
            });
            std::hint::black_box(&frame);
        });
        assert!(ran.is_raised());
    });
}

#[test]
fn a_forked_child_may_cancel_a_token_that_its_parents_workers_are_under() {
    in_own_process(|| {
        let (pool, token, busy) = (default_pool(1), ts::CancelToken::new(), Flag::default());
        let start = busy.raiser();
        let endless = move || testkit::wait_until(|| (fib(15), start(), false).2);
        token.run(|| pool.spawn(endless)).unwrap();
        busy.wait();
        assert!(in_forked_child(|| {
            token.cancel();
            assert_eq!(token.run(|| fib(5)), Err(ts::Cancelled));
        }));
        token.cancel();
        pool.shutdown();
    });
}
