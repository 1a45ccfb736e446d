//! Sleeping and waking.

use crate::{POLICIES, builder, join_stolen};
use futures::channel::oneshot;
use std::sync::mpsc;
use testkit::{wait_until, watchdog};
use ts_scheduler::{self as ts, ThreadPool};

/// Each blocks its caller until another thread has run a job.
const ENTRY_POINTS: [fn(&ThreadPool); 9] = [
    |pool| pool.install(|| ()),
    |pool| _ = pool.broadcast(|_| ()),
    |pool| pool.in_place_scope(|scope| scope.spawn(|_| ())),
    |pool| run_elsewhere(|job| pool.spawn(job)),
    |pool| run_elsewhere(|job| _ = pool.spawn_future(async { job() })),
    |pool| _ = pool.install(|| join_stolen(|| (), || ())),
    |pool| pool.scope(|scope| run_elsewhere(|job| scope.spawn(|_| job()))),
    |pool| pool.install(|| run_elsewhere(ts::spawn_fifo)),
    |pool| {
        // A lone future, woken by one that then blocks.
        let waker = pool.spawn_future(async {
            let (sender, receiver) = oneshot::channel::<Box<dyn FnOnce() + Send>>();
            ts::spawn_future(async { receiver.await.unwrap()() });
            ts::task::yield_now().await;
            run_elsewhere(|job| assert!(sender.send(job).is_ok()));
        });
        ts::block_on(waker).unwrap();
    },
];

fn run_elsewhere(submit: impl FnOnce(Box<dyn FnOnce() + Send>)) {
    let (sender, ran) = mpsc::channel();
    submit(Box::new(move || sender.send(()).unwrap()));
    ran.recv().unwrap();
}

#[test]
fn no_entry_point_loses_a_wake_up() {
    let _watchdog = watchdog();
    for (policy, elimination) in POLICIES.into_iter().zip([true, false, true]) {
        let pool = builder(2)
            .policy(policy)
            .elimination(elimination)
            .build()
            .unwrap();
        for entry in ENTRY_POINTS {
            // The delays sweep the call across a worker's search, its last look and its sleep.
            for delay in 0..150 {
                (0..delay * 40).for_each(|_| std::hint::spin_loop());
                entry(&pool);
            }
        }
        // On a busy machine a worker's search takes longer, so the sweep goes on until it reaches the sleep.
        let mut delay = 150 * 40_u64;
        while pool.stats().total.wakeups == 0 {
            delay *= 2;
            for entry in ENTRY_POINTS {
                (0..delay).for_each(|_| std::hint::spin_loop());
                entry(&pool);
            }
        }
    }
}

#[test]
fn no_destructor_that_another_crate_deferred_runs_inside_the_pool() {
    // Alone, so that nobody else collects the garbage.
    testkit::in_own_process(|| {
        let (pool, ran) = (crate::pool(2), crate::Flag::default());
        let raise = ran.raiser();
        let guard = crossbeam_epoch::pin();
        guard.defer(move || ts::join(&raise, &raise));
        guard.flush();
        drop(guard);
        for _ in 0..300 {
            ENTRY_POINTS.iter().for_each(|entry| entry(&pool));
        }
        assert!(!ran.is_raised());
    });
}

#[test]
fn a_searching_worker_is_handed_jobs_unless_elimination_is_off() {
    let _watchdog = watchdog();
    let submissions: [fn(&ThreadPool); 3] = [
        |pool| pool.install(|| ()),
        |pool| ts::block_on(pool.spawn_future(async {})).unwrap(),
        |pool| pool.install(|| run_elsewhere(ts::spawn)),
    ];
    for submit in submissions {
        let (on, off) = (
            builder(2).build().unwrap(),
            builder(2).elimination(false).build().unwrap(),
        );
        wait_until(|| {
            submit(&on);
            on.stats().total.eliminations >= 20
        });
        (0..500).for_each(|_| submit(&off));
        assert_eq!(off.stats().total.eliminations, 0);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn an_idle_pool_makes_no_context_switches() {
    testkit::in_own_process(|| {
        let builder = builder(4)
            .standby_threads(2)
            .thread_name(|index| format!("ts-{index}"));
        let pool = builder.build().unwrap();
        ENTRY_POINTS.iter().for_each(|entry| entry(&pool));
        let ran = crate::Counter::default();
        pool.broadcast(|_| {
            let bump = ran.bumper();
            (pool.spawn_future(async move { bump() }), ran.wait_for(4))
        });
        let _pending = pool.spawn_future(std::future::pending::<()>());

        wait_for_silence(4);
        assert_eq!(pool.stats().standby_threads, 0);
    });
}

/// Waits until the pool has only its workers, whose names start with `ts-`, and they all stay asleep.
#[cfg(target_os = "linux")]
pub(crate) fn wait_for_silence(expected: usize) {
    use crate::threads;
    let switches = || -> Vec<String> {
        let counts = |status: &String| {
            let fields = [
                "State",
                "voluntary_ctxt_switches",
                "nonvoluntary_ctxt_switches",
            ];
            fields.map(|name| threads::field(status, name)).join(" ")
        };
        let all = ["ts-", "tokio-"].map(threads::named).concat();
        all.iter().map(counts).collect()
    };
    // An absence can only be shown over time. A pool with any timer never has a quiet spell.
    wait_until(|| {
        let before = switches();
        std::thread::sleep(std::time::Duration::from_millis(500));
        before.len() == expected
            && before.iter().all(|s| s.starts_with('S'))
            && switches() == before
    });
}
