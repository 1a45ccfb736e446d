//! The builder, the global pool and the environment.

use crate::{Counter, Flag, builder, caught, fib, pool, throw};
use std::cell::Cell;
use std::error::Error;
use std::{io, thread};
use testkit::{at_thread_exit, in_own_process, run_in_child, watchdog};
use ts_scheduler::{self as ts, ThreadPoolBuilder};

#[test]
fn handlers_and_names_reach_every_worker() {
    let _watchdog = watchdog();
    let (started, exited) = (Counter::default(), Counter::default());
    let (start, exit) = (started.bumper(), exited.bumper());
    let builder = builder(3).thread_name(|index| format!("w{index}"));
    let builder = builder.start_handler(move |_| start());
    // Work that an exit handler spawns still runs.
    let exit = std::sync::Arc::new(exit);
    let spawn_exit = move |_| {
        let exit = exit.clone();
        ts::spawn(move || exit());
    };
    let pool = builder.exit_handler(spawn_exit).build().unwrap();
    assert_eq!(
        pool.broadcast(|_| thread::current().name().unwrap().to_owned()),
        ["w0", "w1", "w2"]
    );
    assert_eq!((started.get(), exited.get()), (3, 0));
    assert_eq!(
        (pool.current_thread_index(), ts::current_thread_index()),
        (None, None)
    );
    assert_eq!(crate::pool(1).install(|| pool.current_thread_index()), None);
    pool.shutdown();
    assert_eq!(exited.get(), 3);
}

#[test]
fn a_scoped_pool_wraps_each_worker() {
    thread_local!(static LENT: Cell<usize> = const { Cell::new(0) });
    let _watchdog = watchdog();
    let borrowed = [7, 8];
    let wrapper = |worker: ts::ThreadBuilder| {
        LENT.set(borrowed[worker.index()]);
        worker.run();
        assert_eq!(ts::current_thread_index(), None);
    };
    let seen = builder(2).build_scoped(wrapper, |pool| pool.broadcast(|_| LENT.get()));
    assert_eq!(seen.unwrap(), borrowed);
}

#[test]
fn the_current_thread_can_be_a_worker() {
    let _watchdog = watchdog();
    let adopt = || {
        let (pool, ran) = (
            builder(1).use_current_thread().build().unwrap(),
            Counter::default(),
        );
        assert_eq!((pool.current_thread_index(), fib(10)), (Some(0), 55));
        assert!(builder(1).use_current_thread().build().is_err());
        assert_eq!(ts::block_on(ts::spawn_future(async { 1 })).unwrap(), 1);
        ts::spawn(ran.bumper());
        let pending = ts::spawn_future(std::future::pending::<()>());
        pool.shutdown();
        assert!(ran.get() == 1 && pending.is_finished());
        assert!(
            ts::block_on(ts::spawn_future(async {}))
                .unwrap_err()
                .is_cancelled()
        );
    };
    thread::spawn(adopt).join().unwrap();
}

#[test]
fn a_failed_spawn_leaks_no_thread_and_the_global_pool_can_be_built_again() {
    in_own_process(|| {
        let mut threads = Vec::new();
        let error = (builder(4).use_current_thread())
            .spawn_handler(|worker| match worker.index() {
                3 => Err(io::Error::other("no more threads")),
                _ => thread::Builder::new()
                    .spawn(|| worker.run())
                    .map(|t| threads.push(t)),
            })
            .build_global()
            .unwrap_err();
        assert_eq!(error.source().unwrap().to_string(), "no more threads");
        assert_eq!((threads.len(), ts::current_thread_index()), (2, None));
        threads
            .into_iter()
            .for_each(|thread| thread.join().unwrap());

        assert!(
            builder(2)
                .stack_size(isize::MAX as usize)
                .build_global()
                .is_err()
        );
        let exited = Counter::default();
        let (exit, name) = (exited.bumper(), |index| {
            if index < 2 { String::new() } else { throw(()) }
        });
        caught(|| {
            builder(4)
                .thread_name(name)
                .exit_handler(move |_| exit())
                .build_global()
        });
        exited.wait_for(2);

        builder(3).build_global().unwrap();
        assert_eq!((ts::current_num_threads(), fib(15)), (3, 610));
        assert!(builder(3).build_global().is_err());
    });
}

#[test]
fn the_environment_sets_the_default_size_and_bad_values_are_ignored() {
    let cpus = thread::available_parallelism().unwrap().get();
    for (ours, rayons, expected) in [
        ("5", "7", 5),
        (" 5 ", "7", 5),
        ("many", "7", 7),
        ("-1", "7", 7),
        ("", "1.5", cpus),
        ("99999999999999999999999", "", cpus),
        ("0", "7", cpus),
    ] {
        let vars = [("TS_NUM_THREADS", ours), ("RAYON_NUM_THREADS", rayons)];
        let output = run_in_child(&vars, || println!("<{}>", ts::current_num_threads()));
        let printed = String::from_utf8_lossy(&output.stdout);
        assert!(
            printed.contains(&format!("<{expected}>")),
            "{vars:?}: {printed}"
        );
    }
}

/// Calls `body` in a thread-local's destructor on a plain thread, and then on a worker.
fn in_thread_local_destructors(body: impl Fn() + Clone + Send + Sync + 'static) {
    // Destructors run in reverse, so whatever the later calls register is gone before ours runs.
    let arm = || {
        at_thread_exit(body.clone());
        ts::spawn(|| ());
        fib(10);
    };
    thread::scope(|threads| threads.spawn(arm).join().unwrap());
    let pool = pool(1);
    pool.install(arm);
    pool.shutdown();
}

#[test]
fn every_entry_point_works_from_a_thread_local_destructor() {
    // Alone, because Windows holds up every thread's start and exit while a destructor runs.
    in_own_process(|| {
        let (other, ran) = (std::sync::Arc::new(pool(1)), Counter::default());
        // So the workers must be running beforehand.
        ts::broadcast(|_| ());
        other.broadcast(|_| ());
        let bump = std::sync::Arc::new(ran.bumper());
        in_thread_local_destructors(move || {
            let detached = || {
                let bump = bump.clone();
                move || bump()
            };
            ts::join(&*bump, &*bump);
            ts::isolate(|| ts::scope(|scope| scope.spawn(|_| bump())));
            ts::spawn(detached());
            ts::block_on(ts::spawn_compute(detached())).unwrap();
            ts::block_on(ts::spawn_future(async {})).unwrap();
            other.install(&*bump);
            other.broadcast(|_| bump());
        });
        ran.wait_for(14);
    });
}

#[test]
#[cfg_attr(windows, ignore = "no thread can start or exit during a destructor")]
fn a_thread_local_destructor_may_start_threads_and_wait_for_them() {
    let _watchdog = watchdog();
    let ran = Counter::default();
    let counter = ran.clone();
    in_thread_local_destructors(move || {
        let pool = pool(1);
        pool.install(counter.bumper());
        ts::block_on(pool.spawn_blocking(counter.bumper())).unwrap();
        pool.shutdown();
    });
    assert_eq!(ran.get(), 4);
}

#[test]
fn workers_may_take_turns_on_one_thread() {
    let _watchdog = watchdog();
    let (mut workers, started) = (Vec::new(), crate::Counter::default());
    let start = started.bumper();
    let builder = ThreadPoolBuilder::new().num_threads(3);
    let keep = |worker| {
        workers.push(worker);
        Ok(())
    };
    let pool = (builder
        .start_handler(move |_| start())
        .spawn_handler(keep)
        .build())
    .unwrap();
    thread::spawn(|| workers.into_iter().for_each(ts::ThreadBuilder::run));
    assert_eq!(pool.join(|| 1, || 2), (1, 2));
    pool.shutdown();
    assert_eq!(started.get(), 3);
}

#[test]
fn a_worker_that_never_starts_holds_nobody_up() {
    let _watchdog = watchdog();
    let (mut kept, ran) = (None, Flag::default());
    let start = |worker: ts::ThreadBuilder| {
        match worker.index() {
            0 => kept = Some(worker),
            _ => drop(thread::spawn(|| worker.run())),
        }
        Ok(())
    };
    let pool = ThreadPoolBuilder::new()
        .num_threads(2)
        .spawn_handler(start)
        .build()
        .unwrap();
    pool.spawn(ran.raiser());
    ran.wait();
    drop(kept);
    pool.shutdown();
}

#[cfg(target_os = "linux")]
#[test]
fn pinning_and_the_default_size_stay_inside_the_cpu_mask() {
    use crate::threads::own_cpus;
    use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
    let _watchdog = watchdog();
    let mask = sched_getaffinity(None).unwrap();
    let cpus: Vec<_> = (0..CpuSet::MAX_CPU)
        .filter(|&cpu| mask.is_set(cpu))
        .collect();
    let pinned = builder(3)
        .pin_workers(true)
        .standby_threads(1)
        .build()
        .unwrap();
    let expected: Vec<_> = cpus.iter().cycle().take(3).map(usize::to_string).collect();
    assert_eq!(pinned.broadcast(|_| own_cpus()), expected);
    // A thread that a pinned worker starts is not confined with it.
    assert_eq!(pinned.install(|| pool(1).install(own_cpus)), own_cpus());

    let (mut last, cpu) = (CpuSet::new(), *cpus.last().unwrap());
    last.set(cpu);
    let confined = move || {
        sched_setaffinity(None, &last).unwrap();
        let pinned = builder(2).pin_workers(true).build().unwrap();
        assert_eq!(
            pinned.broadcast(|_| own_cpus()),
            [cpu.to_string(), cpu.to_string()]
        );
        if ["TS_NUM_THREADS", "RAYON_NUM_THREADS"]
            .iter()
            .all(|name| std::env::var_os(name).is_none())
        {
            assert_eq!(pool(0).current_num_threads(), 1);
        }
    };
    thread::spawn(confined).join().unwrap();
}

#[test]
fn a_thread_may_become_a_worker_inside_block_on_and_isolate() {
    let _watchdog = watchdog();
    let adopt = || builder(1).use_current_thread().build().unwrap();
    let in_block_on = || {
        ts::block_on(async {
            let _pool = adopt();
            let computed = ts::spawn_compute(|| fib(10)).await.unwrap();
            ts::spawn_future(async move { computed + 1 }).await.unwrap()
        })
    };
    assert_eq!(crate::from_outside(in_block_on), 56);

    crate::from_outside(|| {
        let ran = Flag::default();
        let pool = ts::isolate(|| {
            let pool = adopt();
            crate::from_outside(|| pool.spawn(ran.raiser()));
            assert_eq!(ts::yield_now(), Some(ts::Yield::Idle));
            pool
        });
        assert_eq!(pool.yield_now(), Some(ts::Yield::Executed));
    });
}

#[test]
fn an_adopted_thread_may_exit_after_many_joins() {
    let _watchdog = watchdog();
    let pool = crate::from_outside(|| {
        let pool = builder(2).use_current_thread().build().unwrap();
        assert_eq!(fib(20), 6765);
        pool
    });
    assert_eq!(pool.install(|| fib(20)), 6765);
    pool.shutdown();
}

#[test]
fn the_environment_sets_the_default_time_slice_and_bad_values_are_ignored() {
    for (value, expected) in [
        ("1500", "Some(1.5ms)"),
        (" 7 ", "Some(7µs)"),
        ("0", "None"),
        ("1ms", "None"),
        ("-1", "None"),
    ] {
        let output = run_in_child(&[("TS_TIME_SLICE_US", value)], || {
            println!("{:?}", builder(1))
        });
        let printed = String::from_utf8_lossy(&output.stdout);
        assert!(
            printed.contains(&format!("time_slice: {expected}")),
            "{value}: {printed}"
        );
    }
}
