//! The probe sees every job, on runtimes whose order is known.

use testkit::watchdog;
use tsbench::harness::Scale;
use tsbench::runtime::{Executor, Probed, Rayon, Runtime, Sequential, Spawner, Timeline, Tokio};
use tsbench::workloads::recursive::{Fib, ScopeTree};
use tsbench::workloads::sample;

#[test]
fn plain_recursion_queues_a_job_for_each_level_and_runs_the_newest() {
    let fib_18 = Fib::new(Scale::TINY);
    let (sample, timeline) = Timeline::record(|| sample(&fib_18, &Probed(Sequential)));
    let joins = sample.unwrap().operations.unwrap() as usize;
    assert_eq!(timeline.waits().len(), joins + 1, "and the install");
    // A coarse clock can make a start and the next fork seem to overlap.
    assert!(timeline.peak_queued() >= 17);
    assert!(timeline.order_deviation() > 1.0);
}

#[test]
fn spawns_are_collected_from_every_worker() {
    let _watchdog = watchdog();
    let runtime = Probed::<Rayon>::start(3).unwrap();
    let (sample, timeline) = Timeline::record(|| sample(&ScopeTree::flat(Scale::TINY), &runtime));
    assert_eq!(
        timeline.waits().len() as u64,
        sample.unwrap().operations.unwrap() + 1
    );
}

#[test]
fn a_task_is_a_job_for_its_spawn_and_for_each_wake() {
    let _watchdog = watchdog();
    let executor = Probed::<Tokio>::start(2).unwrap();
    let spawner = executor.spawner();
    let ((), timeline) = Timeline::record(|| {
        executor.complete(async move {
            for _ in 0..5 {
                spawner.yield_now().await;
            }
        });
    });
    assert_eq!(timeline.waits().len(), 6);
}
