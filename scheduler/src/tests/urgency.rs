//! The order of priorities and requests, under a clock that the test moves.

use super::clocks::{MILLISECOND, TestTime, builder};
use crate::Priority::{High, Low, Normal};
use crate::{self as ts, Priority, ThreadPool, with_priority};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use testkit::{wait_until, watchdog};

struct Fixture {
    pool: ThreadPool,
    time: Arc<TestTime>,
    log: Mutex<Vec<u32>>,
}

impl Fixture {
    fn new(workers: usize, slice: Option<Duration>) -> Arc<Self> {
        let time = Arc::<TestTime>::default();
        time.advance(MILLISECOND);
        let builder = builder(workers, &time);
        let pool = slice
            .into_iter()
            .fold(builder, |b, slice| b.time_slice(slice));
        let (pool, log) = (pool.build().unwrap(), Mutex::default());
        Arc::new(Self { pool, time, log })
    }

    fn sliced(workers: usize) -> Arc<Self> {
        Self::new(workers, Some(Duration::from_millis(1)))
    }

    /// Submits a closure from outside, a little later than the last.
    fn submit(self: &Arc<Self>, priority: Priority, job: impl FnOnce(&Arc<Self>) + Send + 'static) {
        self.time.advance(60_000);
        let this = Arc::clone(self);
        let spawn = || with_priority(priority, || self.pool.spawn(move || job(&this)));
        std::thread::scope(|threads| _ = threads.spawn(spawn));
    }

    fn note(&self, event: u32) {
        self.log.lock().unwrap().push(event);
    }

    fn events(&self, at_least: usize) -> Vec<u32> {
        wait_until(|| self.log.lock().unwrap().len() >= at_least);
        self.log.lock().unwrap().clone()
    }
}

#[test]
fn a_free_worker_takes_the_highest_priority_and_the_oldest_within_it() {
    let _watchdog = watchdog();
    let f = Fixture::new(1, None);
    f.submit(Normal, |f| {
        for (event, priority) in [
            (7, Low),
            (4, Normal),
            (1, High),
            (8, Low),
            (5, Normal),
            (2, High),
        ] {
            f.submit(priority, move |f| f.note(event));
        }
        f.time.advance(MILLISECOND);
        for (event, priority) in [(9, Low), (3, High)] {
            let f = Arc::clone(f);
            with_priority(priority, || ts::spawn_future(async move { f.note(event) }));
        }
    });
    assert_eq!(f.events(8), [1, 2, 3, 4, 5, 7, 8, 9]);
}

#[test]
fn a_thief_takes_the_highest_priority_before_the_oldest() {
    let _watchdog = watchdog();
    let (f, queued) = (Fixture::new(2, None), AtomicBool::new(false));
    let block = || (queued.store(true, SeqCst), f.events(3));
    let high = || with_priority(High, || ts::join(block, || f.note(1)));
    let normal = || with_priority(Normal, || ts::join(high, || f.note(2)));
    let low = || with_priority(Low, || ts::isolate(|| ts::join(normal, || f.note(3))));
    let all_here = std::sync::Barrier::new(2);
    f.pool.broadcast(|context| {
        all_here.wait();
        match context.index() {
            0 => _ = low(),
            _ => wait_until(|| queued.load(SeqCst)),
        }
    });
    assert_eq!(f.events(3), [1, 2, 3]);
}

#[test]
fn a_starved_priority_gets_the_next_free_worker_and_at_last_a_busy_one() {
    let _watchdog = watchdog();
    let f = Fixture::new(1, None);
    f.submit(High, |f| {
        f.submit(Low, |f| f.note(0));
        (1..=5).for_each(|event| {
            f.submit(High, move |f| {
                (f.note(event), f.time.advance(40 * MILLISECOND)).1
            })
        });
    });
    assert_eq!(f.events(6), [1, 2, 3, 0, 4, 5]);

    let f = Fixture::new(1, None);
    f.submit(High, |f| {
        f.submit(Low, |f| f.note(0));
        for event in 1..=4 {
            ts::checkpoint();
            f.note(event);
            f.time.advance(400 * MILLISECOND);
        }
    });
    assert_eq!(f.events(5), [1, 2, 3, 0, 4]);
}

#[test]
fn a_waiter_gives_the_turn_of_its_starved_priority_to_a_queued_job() {
    /// Each takes 10 ms, and they go on for far longer than a priority may starve.
    fn urgent_line(f: &Arc<Fixture>, left: u32) {
        f.time.advance(10 * MILLISECOND);
        match left {
            0 => f.note(2),
            _ => f.submit(High, move |f| urgent_line(f, left - 1)),
        }
    }
    let waits: [fn(&Fixture); 2] = [
        |f| _ = Fixture::new(1, None).pool.install(|| f.events(1)),
        |f| wait_until(|| (ts::yield_now(), !f.events(0).is_empty()).1),
    ];
    let _watchdog = watchdog();
    for wait in waits {
        let f = Fixture::new(1, None);
        f.submit(Normal, move |f| {
            f.submit(Normal, |f| f.note(1));
            urgent_line(f, 30);
            wait(f);
        });
        assert_eq!(f.events(2), [1, 2]);
    }
}

#[test]
fn a_long_loop_of_yields_still_gives_way() {
    let _watchdog = watchdog();
    let f = Fixture::new(1, None);
    f.submit(Normal, |f| {
        with_priority(High, || ts::spawn_future(async {}));
        for _ in 0..5 {
            ts::yield_now();
            f.time.advance(60 * MILLISECOND);
        }
        let urgent = Arc::clone(f);
        with_priority(High, || ts::spawn_future(async move { urgent.note(1) }));
        for _ in 0..5 {
            f.time.advance(2 * MILLISECOND);
            ts::yield_now();
        }
        f.note(2);
    });
    assert_eq!(f.events(2), [1, 2]);
}

#[test]
fn a_waiter_holds_back_from_lower_work() {
    let _watchdog = watchdog();
    let (f, other) = (Fixture::new(1, None), Fixture::new(1, None));
    let meanwhile = || {
        let began = std::time::Instant::now();
        f.submit(Low, |f| f.note(2));
        f.submit(Normal, |f| f.note(1));
        let parks = (f.events(1), f.pool.stats().total.parks).1;
        wait_until(|| f.pool.stats().total.parks > parks || began.elapsed().as_millis() > 20);
        f.events(1)
    };
    // Holding back ends by the machine's clock.
    let began = std::time::Instant::now();
    let seen = f
        .pool
        .install(|| (with_priority(Low, || ()), other.pool.install(meanwhile)).1);
    assert!(
        seen == [1] || began.elapsed() >= Duration::from_millis(100),
        "{seen:?}"
    );
    assert_eq!(f.events(2), [1, 2]);
}

#[test]
fn a_request_gives_way_once_its_slice_is_over_and_only_to_shorter_ones() {
    let _watchdog = watchdog();
    let f = Fixture::sliced(1);
    f.submit(Normal, |f| {
        f.submit(Normal, |f| {
            f.note(2);
            f.time.advance(2 * MILLISECOND);
            // Both are long now.
            ts::join(|| f.note(3), || f.note(4));
        });
        f.submit(Low, |f| f.note(7));
        let first = || {
            f.note(1);
            f.time.advance(MILLISECOND);
            ts::checkpoint();
            f.note(5);
        };
        ts::join(first, || f.note(6));
    });
    assert_eq!(f.events(7), [1, 2, 3, 4, 5, 6, 7]);
}

#[test]
fn a_long_request_leaves_a_new_one_to_an_older_request_for_one_slice() {
    let _watchdog = watchdog();
    let f = Fixture::sliced(2);
    f.submit(Normal, |f| {
        f.note(1);
        f.events(3);
        ts::checkpoint();
        f.note(5);
        f.events(8);
    });
    f.events(1);
    f.submit(Normal, |f| {
        f.note(2);
        f.time.advance(2 * MILLISECOND);
        f.submit(Normal, |f| f.note(4));
        ts::checkpoint();
        f.note(3);
        f.events(5);
        // This time the older request does not fork.
        f.submit(Normal, |f| f.note(7));
        ts::checkpoint();
        f.note(6);
        f.time.advance(2 * MILLISECOND);
        ts::checkpoint();
        f.note(8);
    });
    assert_eq!(f.events(8), [1, 2, 3, 4, 5, 6, 7, 8]);
}

#[test]
fn a_long_request_gets_as_much_time_as_long_polls() {
    fn request(f: &Arc<Fixture>) {
        for f in vec![Arc::clone(f); 40] {
            ts::spawn(move || (f.time.advance(MILLISECOND / 10), f.note(1)).1);
        }
    }
    async fn long_poll(f: Arc<Fixture>) {
        if f.events(0).len() == 5 {
            f.submit(Normal, request);
        }
        f.time.advance(10 * MILLISECOND);
        f.note(0);
    }
    let _watchdog = watchdog();
    for from_outside in [false, true] {
        let f = Fixture::sliced(1);
        let spawn_polls = || {
            (0..50).for_each(|_| _ = f.pool.spawn_future(long_poll(Arc::clone(&f))));
        };
        match from_outside {
            true => spawn_polls(),
            false => f.pool.install(spawn_polls),
        }
        let last_closure = f.events(90).iter().rposition(|&event| event == 1);
        assert!(last_closure < Some(50), "{last_closure:?}");
    }
}

#[test]
fn long_polls_of_a_higher_priority_owe_closures_nothing() {
    let _watchdog = watchdog();
    let f = Fixture::new(1, None);
    f.submit(High, |f| {
        f.submit(Normal, |f| f.note(2));
        for f in vec![Arc::clone(f); 80] {
            ts::spawn_future(async move { (f.time.advance(MILLISECOND), f.note(1)).1 });
        }
    });
    assert_eq!(f.events(81).last(), Some(&2));
}

#[test]
fn each_computation_is_a_request() {
    let _watchdog = watchdog();
    let f = Fixture::sliced(1);
    let inner = Arc::clone(&f);
    f.pool.spawn_future(async move {
        let (large, small) = (Arc::clone(&inner), inner);
        ts::spawn_compute(move || {
            large.time.advance(MILLISECOND);
            ts::join(|| large.note(2), || ());
        });
        ts::spawn_compute(move || small.note(1));
    });
    assert_eq!(f.events(2), [1, 2]);
}

#[test]
fn at_most_32_requests_are_buried_on_one_stack() {
    fn large(f: &Arc<Fixture>, number: u32) {
        if number < 34 {
            f.submit(Normal, move |f| large(f, number + 1));
        }
        f.time.advance(MILLISECOND);
        ts::checkpoint();
        f.note(number);
    }
    let _watchdog = watchdog();
    let f = Fixture::sliced(1);
    f.submit(Normal, |f| large(f, 0));
    assert!(f.events(35).into_iter().eq((32..35).chain((0..32).rev())));
}

#[test]
fn a_thief_helps_the_long_request_that_arrived_first() {
    let _watchdog = watchdog();
    let (f, queued) = (Fixture::sliced(2), Arc::new(AtomicBool::new(false)));
    let (release, busy) = (Arc::clone(&queued), Arc::new(AtomicBool::new(false)));
    let started = Arc::clone(&busy);
    f.submit(Normal, move |_| {
        (
            started.store(true, SeqCst),
            wait_until(|| release.load(SeqCst)),
        )
            .1
    });
    wait_until(|| busy.load(SeqCst));
    f.submit(Normal, move |f| {
        f.submit(Normal, move |f| {
            let block = || {
                (
                    f.time.advance(MILLISECOND),
                    queued.store(true, SeqCst),
                    f.events(2),
                )
            };
            ts::join(block, || f.note(2));
        });
        ts::join(
            || (f.time.advance(MILLISECOND), ts::checkpoint()),
            || f.note(1),
        );
    });
    assert_eq!(f.events(2), [1, 2]);
}

#[cfg(feature = "tokio")]
#[test]
fn urgent_futures_do_not_keep_a_worker_from_the_reactor() {
    let _watchdog = watchdog();
    // The clock stands still, so the lesser closure never starves.
    let pool = builder(1, &Arc::default()).enable_tokio().build().unwrap();
    let until_a_timer = async {
        let timer = ts::spawn_future(async { tokio::time::sleep(Duration::from_millis(2)).await });
        while !timer.is_finished() {
            ts::task::yield_now().await;
        }
    };
    let start = || {
        (
            ts::spawn(|| ()),
            with_priority(High, || ts::spawn_future(until_a_timer)),
        )
            .1
    };
    ts::block_on(pool.install(start)).unwrap();
}

#[test]
fn a_broadcast_comes_after_the_workers_own_closures_of_that_urgency() {
    let _watchdog = watchdog();
    let f = Fixture::sliced(1);
    f.submit(Normal, |f| {
        let noter = |event| {
            let f = Arc::clone(f);
            move || (f.time.advance(MILLISECOND), f.note(event)).1
        };
        let note = noter(9);
        ts::spawn_broadcast(move |_| note());
        (0..4).for_each(|event| ts::spawn(noter(event)));
        f.time.advance(MILLISECOND);
    });
    assert_eq!(f.events(5), [3, 2, 1, 0, 9]);
}

#[test]
fn a_broadcast_under_a_token_comes_after_the_closures_from_before_the_token() {
    let _watchdog = watchdog();
    let f = Fixture::sliced(1);
    f.submit(Normal, |f| {
        let spawned = Arc::clone(f);
        ts::spawn(move || spawned.note(1));
        _ = ts::CancelToken::new().run(|| ts::broadcast(|_| f.note(2)));
    });
    assert_eq!(f.events(2), [1, 2]);
}

#[test]
fn a_thief_takes_a_closure_that_was_left_behind_before_later_ones() {
    let _watchdog = watchdog();
    for f in [Fixture::new(2, None), Fixture::sliced(2)] {
        let (queued, all_here) = (AtomicBool::new(false), std::sync::Barrier::new(2));
        let victim = |scope: &ts::Scope<'_>| {
            let (first, second) = (Arc::clone(&f), Arc::clone(&f));
            f.time.advance(60_000);
            _ = ts::CancelToken::new().run(|| ts::spawn(move || first.note(1)));
            scope.spawn(move |_| second.note(2));
            queued.store(true, SeqCst);
            f.events(2);
        };
        f.pool.broadcast(|context| {
            all_here.wait();
            match context.index() {
                0 => ts::scope(victim),
                _ => wait_until(|| queued.load(SeqCst)),
            }
        });
        assert_eq!(f.events(2), [1, 2]);
    }
}

#[test]
fn a_tree_of_spawns_that_is_given_way_to_unfolds_depth_first() {
    fn tree(f: Arc<Fixture>, depth: u32) {
        f.note(depth);
        for f in [Arc::clone(&f), f].into_iter().filter(|_| depth < 2) {
            ts::spawn(move || tree(f, depth + 1));
        }
    }
    let _watchdog = watchdog();
    let f = Fixture::new(1, None);
    f.submit(Normal, |f| {
        f.submit(High, |f| tree(Arc::clone(f), 0));
        ts::checkpoint();
        f.note(9);
    });
    assert_eq!(f.events(8), [0, 1, 2, 2, 1, 2, 2, 9]);
}

#[test]
fn an_endless_line_of_urgent_spawns_does_not_keep_the_interrupted_job_buried() {
    fn line(f: Arc<Fixture>) {
        f.time.advance(MILLISECOND / 10);
        if f.events(0).is_empty() {
            ts::spawn(|| line(f));
        }
    }
    let _watchdog = watchdog();
    let f = Fixture::new(1, None);
    f.submit(Normal, |f| {
        f.submit(High, |f| line(Arc::clone(f)));
        ts::checkpoint();
        f.note(9);
    });
    assert_eq!(f.events(1), [9]);
}

#[test]
fn deep_changes_of_context_cover_few_lanes_and_lose_no_closure() {
    /// Returns how many second closures have run, and the lanes under the innermost call.
    fn nest(depth: u32, enter: fn(&mut dyn FnMut())) -> (u32, usize) {
        if depth == 0 {
            return (0, crate::worker::Worker::running().lane().level);
        }
        let mut inner = (0, 0);
        let first = || enter(&mut || inner = nest(depth - 1, enter));
        let ((), ran) = ts::join(first, || 1);
        (inner.0 + ran, inner.1)
    }
    let _watchdog = watchdog();
    let f = Fixture::new(1, None);
    let contexts: [fn(&mut dyn FnMut()); 2] =
        [|body| with_priority(Low, body), |body| ts::isolate(body)];
    for enter in contexts {
        assert_eq!(f.pool.install(|| nest(200, enter)), (200, 64));
    }
    // Also in a pool that has seen no priority.
    let in_token = || nest(200, |body| ts::CancelToken::new().run(body).unwrap());
    assert_eq!(Fixture::new(1, None).pool.install(in_token), (200, 64));
}

#[test]
fn a_join_tree_on_top_of_many_lanes_still_unfolds_depth_first() {
    fn tree(f: &Fixture, leaves: std::ops::Range<u32>) {
        let middle = leaves.start.midpoint(leaves.end);
        if leaves.len() == 1 {
            return ts::isolate(|| f.note(middle));
        }
        ts::join(
            || tree(f, leaves.start..middle),
            || tree(f, middle..leaves.end),
        );
    }
    fn nest(f: &Fixture, depth: u32) {
        match depth {
            0 => tree(f, 0..64),
            _ => ts::join(|| with_priority(Low, || nest(f, depth - 1)), || ()).0,
        }
    }
    let _watchdog = watchdog();
    let f = Fixture::new(1, None);
    with_priority(Low, || f.pool.install(|| nest(&f, 100)));
    assert_eq!(f.events(64), Vec::from_iter(0..64));
}
