//! Rayon's promises under a cancelled token.

use rayon_core::{self as rayon, ThreadPool, ThreadPoolBuilder};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};
use testkit::watchdog;
use ts_scheduler::{self as ts, CancelToken, Cancelled};

fn pool(workers: usize) -> ThreadPool {
    let builder = ThreadPoolBuilder::new().num_threads(workers);
    builder.build().unwrap()
}

/// What `body` returns under a cancelled token, unless it unwinds.
fn cancelled<R>(body: impl FnOnce() -> R) -> Option<R> {
    let (token, mut result) = (CancelToken::new(), None);
    let outcome = token.run(|| (token.cancel(), result = Some(body())));
    assert_eq!(outcome, Err(Cancelled));
    result
}

#[test]
fn every_fork_calls_all_its_closures_and_returns() {
    let _watchdog = watchdog();
    let (pool, calls) = (pool(2), AtomicUsize::new(0));
    let call = || _ = calls.fetch_add(1, SeqCst);
    let in_pool = || {
        pool.install(call);
        pool.join(call, call);
        pool.scope(|scope| {
            (
                scope.spawn(|_| call()),
                scope.spawn_broadcast(|_, _| call()),
            )
        });
        pool.scope_fifo(|scope| scope.spawn_fifo(|_| call()));
        pool.in_place_scope(|scope| scope.spawn(|_| call()));
        pool.in_place_scope_fifo(|scope| scope.spawn_fifo(|_| call()));
        pool.broadcast(|_| call());
        rayon::join(call, call);
        rayon::join_context(|_| call(), |_| call());
        rayon::scope(|scope| scope.spawn(|_| call()));
        rayon::scope_fifo(|scope| scope.spawn_fifo(|_| call()));
        rayon::in_place_scope(|scope| scope.spawn(|_| call()));
        rayon::in_place_scope_fifo(|scope| scope.spawn_fifo(|_| call()));
        calls.swap(0, SeqCst)
    };
    assert_eq!(cancelled(in_pool), Some(19));
    assert_eq!(cancelled(|| pool.install(in_pool)), Some(19));
    let everywhere = || pool.install(|| rayon::broadcast(|context| context.index()));
    assert_eq!(cancelled(everywhere), Some(vec![0, 1]));
}

#[test]
fn the_schedulers_own_forks_still_stop_inside_rayons() {
    let _watchdog = watchdog();
    let (pool, stops) = (pool(2), || _ = ts::join(|| (), || ()));
    assert_eq!(cancelled(|| pool.join(|| (), stops)), None);
    assert_eq!(cancelled(|| pool.scope(|s| s.spawn(|_| stops()))), None);
    assert_eq!(cancelled(|| pool.broadcast(|_| stops())), None);
}

#[test]
fn a_token_inside_a_scope_stops_its_jobs_only_at_a_checkpoint() {
    let _watchdog = watchdog();
    let (pool, mut pair) = (pool(1), None);
    let spawn_and_cancel = |job: &mut (dyn FnMut() + Send)| {
        let token = CancelToken::new();
        pool.scope(|scope| (token.run(|| scope.spawn(|_| job())), token.cancel()).1);
    };
    spawn_and_cancel(&mut || pair = Some(ts::join(|| 1, || 2)));
    assert_eq!(pair, Some((1, 2)));
    let stopped = catch_unwind(AssertUnwindSafe(|| spawn_and_cancel(&mut ts::checkpoint)));
    let message = *stopped.unwrap_err().downcast::<&str>().unwrap();
    assert!(message.contains("stopped at a checkpoint"), "{message}");
}

#[test]
fn spawns_run_without_the_token() {
    let _watchdog = watchdog();
    let (pool, (sender, receiver)) = (pool(1), mpsc::channel());
    let job = || {
        let sender = sender.clone();
        move || {
            ts::checkpoint();
            let (answer, sender) = (ts::block_on(ts::spawn_blocking(|| 1)), sender.clone());
            ts::spawn(move || sender.send(answer.unwrap()).unwrap());
        }
    };
    let on_worker = || {
        let everywhere = job();
        rayon::spawn(job());
        rayon::spawn_fifo(job());
        rayon::spawn_broadcast(move |_| everywhere());
    };
    cancelled(|| {
        let everywhere = job();
        pool.spawn(job());
        pool.spawn_fifo(job());
        pool.spawn_broadcast(move |_| everywhere());
        pool.install(on_worker);
    });
    drop(sender);
    assert_eq!(receiver.iter().sum::<u32>(), 6);
}

#[test]
fn spawns_of_spawns_start_newest_first_under_a_token() {
    fn tree(node: u32, log: Arc<Mutex<Vec<u32>>>, alive: mpsc::Sender<()>) {
        log.lock().unwrap().push(node);
        for child in [2 * node, 2 * node + 1].into_iter().filter(|&n| n < 8) {
            let (log, alive) = (Arc::clone(&log), alive.clone());
            rayon::spawn(move || tree(child, log, alive));
        }
    }
    let _watchdog = watchdog();
    let (pool, log, (alive, ended)) = (pool(1), Arc::default(), mpsc::channel());
    cancelled(|| pool.install(|| tree(1, Arc::clone(&log), alive)));
    ended.recv().unwrap_err();
    assert_eq!(*log.lock().unwrap(), [1, 3, 7, 6, 2, 5, 4]);
}
