//! Nothing starves behind futures that never stop.

use crate::{Counter, Flag, POLICIES, builder, from_outside, join_stolen, pool};
use futures::channel::{mpsc, oneshot};
use futures::{SinkExt, StreamExt};
use std::sync::Arc;
use std::time::Duration;
use testkit::{wait_until, watchdog};
use ts_scheduler::{self as ts, ThreadPool, block_on, task};

fn spin_for_ever(turns: &Counter) {
    let turns = turns.clone();
    ts::spawn_future(async move {
        loop {
            turns.bump();
            task::yield_now().await;
        }
    });
}

pub(crate) fn ping_pong_for_ever(turns: &Counter) {
    let ((ping, pinged), (pong, ponged)) = (mpsc::channel(1), mpsc::channel(1));
    let player = |mut ours: mpsc::Receiver<()>, mut theirs: mpsc::Sender<()>, serves: bool| {
        let turns = turns.clone();
        ts::spawn_future(async move {
            let mut playing = serves || ours.next().await.is_some();
            while playing {
                turns.bump();
                playing = theirs.send(()).await.is_ok() && ours.next().await.is_some();
            }
        });
    };
    player(ponged, ping, true);
    player(pinged, pong, false);
}

fn respawn_for_ever(turns: &Counter) {
    let turns = turns.clone();
    ts::spawn_future(async move {
        turns.bump();
        ts::spawn(|| ());
        respawn_for_ever(&turns);
    });
}

const HOGS: [fn(&Counter); 3] = [spin_for_ever, ping_pong_for_ever, respawn_for_ever];

fn everything_gets_a_turn(pool: &ThreadPool, hog: fn(&Counter)) {
    let (ran, turns) = (Counter::default(), [(); 4].map(|()| Counter::default()));
    pool.install(|| {
        let bump = ran.bumper();
        ts::spawn_future(async move { bump() });
        ts::spawn(ran.bumper());
        turns.iter().for_each(hog);
    });
    ran.wait_for(2);
    turns
        .iter()
        .for_each(|turns| turns.wait_for(turns.get() + 100));
    pool.install(|| ());
    pool.broadcast(|_| ());
    block_on(pool.spawn_future(task::yield_now())).unwrap();
    crate::pool(1).install(|| pool.install(|| ()));
    if pool.current_num_threads() > 1 {
        pool.install(|| join_stolen(|| (), || ()));
    }
}

#[test]
fn endless_futures_starve_nothing() {
    let _watchdog = watchdog();
    for (policy, workers) in POLICIES
        .into_iter()
        .flat_map(|policy| [(policy, 1), (policy, 2)])
    {
        for hog in HOGS {
            let pool = builder(workers).policy(policy).build().unwrap();
            everything_gets_a_turn(&pool, hog);
            pool.shutdown();
        }
    }
}

#[test]
fn endless_closures_starve_neither_futures_nor_installs() {
    fn respawn(stop: Flag) {
        if !stop.is_raised() {
            ts::spawn(|| respawn(stop));
        }
    }
    let _watchdog = watchdog();
    for policy in POLICIES {
        let (pool, stop) = (builder(1).policy(policy).build().unwrap(), Flag::default());
        pool.install(|| respawn(stop.clone()));
        block_on(pool.spawn_future(task::yield_now())).unwrap();
        pool.install(stop.raiser());
        pool.shutdown();
    }
}

#[test]
fn a_block_on_that_keeps_yielding_lets_its_worker_run_others() {
    let _watchdog = watchdog();
    let (pool, ran) = (pool(1), Counter::default());
    pool.install(|| {
        let bump = ran.bumper();
        ts::spawn_future(async move { bump() });
        ts::spawn(ran.bumper());
        let until_all_ran = async {
            while ran.get() < 3 {
                task::yield_now().await;
            }
        };
        ts::join(|| block_on(until_all_ran), ran.bumper());
    });
}

#[test]
fn a_future_woken_before_a_long_poll_is_run_by_another_worker() {
    let _watchdog = watchdog();
    // The other worker is asleep, busy with ping-pong, or busy yielding.
    for background in [|_: &Counter| (), ping_pong_for_ever, spin_for_ever] {
        let (pool, ran, waiting) = (pool(2), Flag::default(), Flag::default());
        pool.install(|| background(&Counter::default()));
        let ((sender, receiver), raise, wait) = (oneshot::channel(), ran.raiser(), ran.waiter());
        let note = waiting.raiser();
        pool.spawn_future(async move { (note(), receiver.await.map(|()| raise())) });
        waiting.wait();
        block_on(pool.spawn_future(async move {
            sender.send(()).unwrap();
            wait();
        }))
        .unwrap();
    }
}

fn respawn_in<'scope>(scope: &ts::Scope<'scope>, stop: &'scope Flag) {
    if !stop.is_raised() {
        scope.spawn(|scope| respawn_in(scope, stop));
    }
}

#[test]
fn a_detached_job_runs_while_its_spawner_keeps_a_scope_full() {
    let _watchdog = watchdog();
    // The spawner itself gets to it only breadth first, as in rayon.
    for workers in [1, 2] {
        let (pool, stop) = (builder(workers).policy(ts::Policy::Fifo), Flag::default());
        pool.build().unwrap().scope(|scope| {
            (0..16).for_each(|_| respawn_in(scope, &stop));
            ts::spawn(stop.raiser());
        });
    }
    // A thief does under every policy.
    for policy in POLICIES {
        let pool = builder(2).policy(policy).build().unwrap();
        let (stop, queued, ran) = (Flag::default(), Counter::default(), Counter::default());
        let keep_full = |scope: &ts::Scope<'_>| {
            while queued.get() < ran.get() + 16 {
                let bump = ran.bumper();
                queued.bump();
                scope.spawn(move |_| bump());
            }
        };
        pool.scope(|scope| {
            keep_full(scope);
            ts::spawn(stop.raiser());
            wait_until(|| (keep_full(scope), stop.is_raised()).1);
        });
    }
}

#[test]
fn breadth_first_gets_to_the_older_half_of_a_join() {
    let _watchdog = watchdog();
    let (pool, stop) = (builder(1).policy(ts::Policy::Fifo), Flag::default());
    let endless = || ts::scope(|scope| (0..16).for_each(|_| respawn_in(scope, &stop)));
    pool.build().unwrap().join(endless, stop.raiser());
}

/// Keeps 16 jobs queued in a scope of its own, and calls `is_done` until that holds.
fn keep_a_scope_full(is_done: impl Fn() -> bool + Send + Sync) {
    let (queued, ran) = (Counter::default(), Counter::default());
    ts::scope(|scope| {
        loop {
            // Each job lasts until there is another, so a thief never finds the queue empty.
            while queued.get() < ran.get() + 16 {
                queued.bump();
                scope.spawn(|_| {
                    wait_until(|| queued.get() > ran.get() + 8 || is_done());
                    ran.bump();
                });
            }
            if is_done() {
                break;
            }
            std::thread::yield_now();
        }
    });
}

#[test]
fn a_waiter_gets_to_a_third_worker_while_its_thief_always_has_jobs() {
    let waits: [Wait; 3] = [
        |first, stolen| _ = ts::join(first, stolen),
        |first, stolen| ts::scope(|scope| (scope.spawn(|_| stolen()), first()).1),
        |first, stolen| {
            let ended = Flag::default();
            let yields = || wait_until(|| (ts::yield_now(), ended.is_raised()).1);
            ts::join(|| (first(), yields()), || (stolen(), ended.raise()));
        },
    ];
    let _watchdog = watchdog();
    for (policy, wait) in POLICIES.into_iter().flat_map(|p| waits.map(|w| (p, w))) {
        third_worker_is_reached(&builder(3).policy(policy).build().unwrap(), wait);
    }
    let sliced = builder(3).time_slice(Duration::from_millis(1));
    third_worker_is_reached(&sliced.build().unwrap(), waits[0]);
}

/// Makes its first closure wait, and has the second stolen.
type Wait = fn(&(dyn Fn() + Sync), &(dyn Fn() + Sync));

fn third_worker_is_reached(pool: &ThreadPool, wait: Wait) {
    let [blocked, full, queued, stop] = [(); 4].map(|()| Flag::default());
    let third = || {
        blocked.raise();
        full.wait();
        // A spawn above a fork reads the clock, and so has a later stamp than the thief's jobs.
        let spawn = || (ts::spawn(stop.raiser()), queued.raise(), stop.wait());
        ts::join(spawn, || ());
    };
    let thief = || keep_a_scope_full(|| (full.raise(), stop.is_raised()).1);
    pool.in_place_scope(|scope| {
        scope.spawn(|_| third());
        blocked.wait();
        pool.install(|| wait(&|| queued.wait(), &thief));
    });
}

#[test]
fn a_stream_of_closures_from_outside_keeps_none_of_another_context_from_a_waiter() {
    type Enter = fn(&mut dyn FnMut());
    fn spawn(pool: &ThreadPool, enter: Enter, job: impl FnOnce() + Send + 'static) {
        let mut job = Some(job);
        from_outside(|| enter(&mut || pool.spawn(job.take().unwrap())));
    }
    fn feed(pool: Arc<ThreadPool>, enter: Enter, stop: Flag) {
        if !stop.is_raised() {
            spawn(&Arc::clone(&pool), enter, move || feed(pool, enter, stop));
        }
    }
    let plain: Enter = |body| body();
    let token: Enter = |body| ts::CancelToken::new().run(body).unwrap();
    let _watchdog = watchdog();
    for policy in POLICIES {
        let pool = Arc::new(builder(1).policy(policy).build().unwrap());
        let wait_behind = |stream, awaited| {
            let stop = Flag::default();
            feed(Arc::clone(&pool), stream, stop.clone());
            spawn(&pool, awaited, stop.raiser());
            wait_until(|| (ts::yield_now(), stop.is_raised()).1);
        };
        let both_ways = || (wait_behind(token, plain), wait_behind(plain, token));
        pool.install(both_ways);
        // A pool that has seen a priority scans in another way.
        ts::with_priority(ts::Priority::High, || pool.install(|| ()));
        pool.install(both_ways);
    }
}
