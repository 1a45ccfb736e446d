//! The join list over a real lane, with and without heavy fences. The gate opens at the first join.

use super::{model, search};
use crate::job::{Frame, JobCache, Latch, OnceLatch, Place, Runner, StackJob, Start, block_until};
use crate::registry::queue::{Alert, Gate, LateJoins, ListHead, Opening, RemoteQueues};
use crate::registry::sleep::Sleep;
use crate::registry::{Context, Fences, Filter, LocalQueues, Settings, Work};
use loom::cell::UnsafeCell;
use loom::sync::atomic::AtomicBool;
use loom::thread;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

const BOTH: [Fences; 2] = [Fences::HeavyIfAvailable, Fences::Ordinary];
const EVERY_GATE: [(Fences, Opening); 4] = [
    (Fences::HeavyIfAvailable, Opening::Plain),
    (Fences::HeavyIfAvailable, Opening::Watchful),
    (Fences::Ordinary, Opening::Plain),
    (Fences::Ordinary, Opening::Watchful),
];

struct Owner {
    queues: LocalQueues,
    settings: Settings,
    opening: Opening,
    /// How many more joins pass a watchful gate after one that it has stopped.
    passes: u32,
    shared: Arc<(RemoteQueues, Sleep)>,
}

/// Counts the runs of a second closure. Loom checks that a thief's run is ordered with the owner.
#[derive(Default)]
struct Runs(UnsafeCell<u32>);

// SAFETY: loom fails the model at any access that is not ordered.
unsafe impl Sync for Runs {}

impl Owner {
    fn new(fences: Fences, opening: Opening) -> Self {
        let settings = Settings {
            fences,
            ..Settings::default()
        };
        let queues = LocalQueues::new(&settings);
        let shared = Arc::new((RemoteQueues::new(&queues), Sleep::new(1)));
        Self {
            queues,
            settings,
            opening,
            passes: 1,
            shared,
        }
    }

    /// The steps of `fork::join` and `Worker::finish_join`.
    fn join(&self, first: impl FnOnce(), second: impl FnOnce() + Send) {
        let (lanes, runs) = (&self.queues.lanes, &Runs::default());
        let notify = || self.shared.1.notify_closure(&Context::PLAIN);
        let counted = move |_| {
            // SAFETY: see `Runs`.
            runs.0.with_mut(|runs| unsafe { *runs += 1 });
            second();
        };
        let job = StackJob::new(counted, ListHead::top());
        // SAFETY: as in `fork::join`. `drop` shuts the gate.
        unsafe {
            let is_let_pass =
                || ListHead::is_gate_watchful() && lanes.joins.let_pass(self.passes) == Gate::Pass;
            if ListHead::link(job.frame()) == Gate::Stop && !is_let_pass() {
                lanes.publish_new_join(&self.settings, || Some(self.opening));
                notify();
            }
            first();
            let from_lane = || {
                if !ListHead::is_empty() {
                    lanes.shut_and_publish();
                    notify();
                }
                lanes
                    .top()
                    .forks
                    .pop_exact(job.frame().as_ptr().cast())
                    .is_some()
            };
            if ListHead::unlink(job.frame()) == Gate::Pass
                || ListHead::confirm_unlink(job.frame()) == Gate::Pass
                || from_lane()
            {
                job.take_body()(Start::IN_FRAME);
            } else {
                block_until(Frame::latch(job.frame()));
            }
            assert_eq!(runs.0.with(|runs| *runs), 1);
        }
    }

    fn join_blocking_on_its_second_closure(&self) {
        let ran = OnceLatch::new();
        // SAFETY: the latch outlives the join, and the closure runs once.
        self.join(|| block_until(&ran), || unsafe { OnceLatch::set(&ran) });
        assert!(ran.is_set());
    }

    /// The steps of a join that a watchful gate stops, and that has to run in another context.
    fn withdrawn_join(&self) {
        let job = StackJob::new(|_| panic!("it was stolen"), ListHead::top());
        // SAFETY: the frame is withdrawn before it goes.
        assert!(unsafe { ListHead::link(job.frame()) } == Gate::Stop);
        self.queues.lanes.withdraw_new_join();
    }

    fn start_thief(&self, tries: usize) -> thread::JoinHandle<()> {
        let shared = Arc::clone(&self.shared);
        thread::spawn(move || (0..tries).for_each(|_| _ = steal_and_run(&shared.0)))
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.queues.lanes.shut_and_publish();
        }
    }
}

fn steal_and_run(victim: &RemoteQueues) -> bool {
    let source = victim.sources(&Filter::Closures).next();
    let Some(Work::Closure(job, _)) = source.and_then(|s| s.take(&Filter::Closures)) else {
        return false;
    };
    let (cache, place) = (&JobCache::default(), Place::OtherThread);
    job.run(Runner {
        cache,
        place,
        is_cancelled: false,
    });
    true
}

#[test]
fn a_thief_races_nested_and_successive_joins() {
    for (fences, opening) in EVERY_GATE {
        model(2, move || {
            let owner = Owner::new(fences, opening);
            owner.join(|| (), || ());
            let thief = owner.start_thief(2);
            owner.join(|| owner.join(|| (), || ()), || ());
            owner.join(|| (), || ());
            thief.join().unwrap();
        });
    }
}

#[test]
fn two_thieves_race_for_one_list() {
    for fences in BOTH {
        model(2, move || {
            let owner = Owner::new(fences, Opening::Plain);
            owner.join(|| (), || ());
            let thieves = [owner.start_thief(1), owner.start_thief(1)];
            owner.join(|| (), || ());
            thieves.into_iter().for_each(|thief| thief.join().unwrap());
        });
    }
}

#[test]
fn the_second_closure_is_stolen_while_the_first_blocks() {
    for (fences, opening) in EVERY_GATE {
        model(3, move || {
            let owner = Owner::new(fences, opening);
            owner.join(|| (), || ());
            let shared = Arc::clone(&owner.shared);
            let thief = thread::spawn(move || {
                let ((victim, sleep), filter) = (&*shared, &Filter::Closures);
                // Loom has no timeouts, so an unconfirmed list keeps the thief awake.
                let stays_awake = || {
                    victim.sources(filter).next().is_some()
                        || victim.look_again(filter) != LateJoins::None
                };
                search(sleep, (0, filter), stays_awake, || steal_and_run(victim));
            });
            owner.join_blocking_on_its_second_closure();
            thief.join().unwrap();
        });
    }
}

#[test]
fn a_thief_that_never_sleeps_finds_a_late_frame() {
    for (fences, opening) in EVERY_GATE {
        model(2, move || {
            let owner = Owner::new(fences, opening);
            owner.join(|| (), || ());
            let shared = Arc::clone(&owner.shared);
            let thief = thread::spawn(move || {
                while !steal_and_run(&shared.0) {
                    thread::yield_now();
                }
            });
            owner.join_blocking_on_its_second_closure();
            thief.join().unwrap();
        });
    }
}

#[test]
fn a_thief_takes_no_frame_that_is_withdrawn() {
    for fences in BOTH {
        model(3, move || {
            let mut owner = Owner::new(fences, Opening::Watchful);
            owner.passes = 0;
            owner.join(|| (), || ());
            let thief = owner.start_thief(2);
            owner.join(|| owner.withdrawn_join(), || ());
            thief.join().unwrap();
        });
    }
}

#[test]
fn an_alert_reaches_the_next_join_and_shows_the_urgent_job() {
    for fences in BOTH {
        model(3, move || {
            let (owner, urgent) = (
                Owner::new(fences, Opening::Plain),
                Arc::new(AtomicBool::new(false)),
            );
            let (shared, queued) = (Arc::clone(&owner.shared), Arc::clone(&urgent));
            // An earlier alert, which the owner is about to end.
            shared.0.raise_alert();
            let producer = thread::spawn(move || {
                queued.store(true, Relaxed);
                shared.0.raise_alert();
            });
            // The steps of `Worker::give_way`, which is reached only at a shut gate.
            let joins = &owner.queues.lanes.joins;
            let gives_way = || {
                let is_alerted = !ListHead::is_gate_open() && joins.alert() != Alert::None;
                let found = is_alerted && (joins.mark_alert_seen(), urgent.load(Relaxed)).1;
                if is_alerted && !found {
                    joins.end_alert();
                }
                owner.join(|| (), || ());
                found
            };
            let gave_way = gives_way() || gives_way();
            producer.join().unwrap();
            assert!(gave_way || gives_way());
        });
    }
}
