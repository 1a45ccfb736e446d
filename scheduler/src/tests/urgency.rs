//! The order of priorities and requests, under a clock that the test moves.

use super::clocks::MILLISECOND;
use super::fixture::Fixture;
use crate::Priority::{High, Low, Normal};
use crate::{self as ts, with_priority};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;
use testkit::{wait_until, watchdog};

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
fn a_waiter_holds_back_from_other_requests_for_one_slice() {
    let _watchdog = watchdog();
    let (f, other) = (
        Fixture::new(1, Some(Duration::from_millis(100))),
        Fixture::new(1, None),
    );
    let meanwhile = || {
        let began = std::time::Instant::now();
        f.submit(Normal, |f| f.note(1));
        wait_until(|| began.elapsed().as_millis() > 20);
        f.events(0)
    };
    // Holding back ends by the machine's clock.
    let began = std::time::Instant::now();
    let seen = f.pool.install(|| other.pool.install(meanwhile));
    assert!(seen.is_empty() || began.elapsed() >= Duration::from_millis(100));
    assert_eq!(f.events(1), [1]);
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
fn urgent_futures_do_not_keep_a_timer_from_firing() {
    let _watchdog = watchdog();
    // The clock stands still, so the lesser closure never starves.
    let pool = super::clocks::builder(1, &Arc::default())
        .enable_tokio()
        .build()
        .unwrap();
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
fn while_newcomers_keep_turning_out_long_a_resumed_request_goes_on() {
    /// Each submits the next, so there is always a newcomer.
    fn stream(f: &Arc<Fixture>, number: u32) {
        if number < 20 {
            f.submit(Normal, move |f| stream(f, number + 1));
        }
        f.time.advance(5 * MILLISECOND);
        f.note(number);
    }
    let _watchdog = watchdog();
    let f = Fixture::sliced(1);
    f.submit(Normal, |f| {
        f.submit(Normal, |f| stream(f, 1));
        f.time.advance(MILLISECOND);
        ts::checkpoint();
        f.note(0);
    });
    assert_eq!(f.events(21)[..6], [1, 2, 3, 4, 0, 5]);
}

#[test]
fn a_wait_above_a_job_that_has_waited_long_starts_no_new_submission() {
    /// Waits in a join for the other worker, which runs `meanwhile`.
    fn wait_for_thief(meanwhile: impl FnOnce() + Send) {
        let stolen = AtomicBool::new(false);
        let first = || wait_until(|| stolen.load(SeqCst));
        ts::join(first, || (stolen.store(true, SeqCst), meanwhile()));
    }
    let _watchdog = watchdog();
    let (f, began) = (Fixture::new(2, None), std::time::Instant::now());
    let upper = |f: &Arc<Fixture>| {
        f.note(1);
        f.time.advance(20 * MILLISECOND);
        wait_for_thief(|| {
            let parks = f.pool.stats().total.parks;
            f.submit(Normal, |f| f.note(3));
            let patience = std::time::Instant::now() + Duration::from_millis(20);
            wait_until(|| {
                f.pool.stats().total.parks > parks + 1 || std::time::Instant::now() > patience
            });
            f.note(2);
        });
    };
    let lower = || (f.submit(Normal, upper), f.events(1));
    f.pool.install(|| wait_for_thief(|| _ = lower()));
    // Holding back ends by the machine's clock.
    let events = f.events(3);
    assert!(
        events == [1, 2, 3] || began.elapsed() >= Duration::from_millis(100),
        "{events:?}"
    );
}

#[test]
fn joins_stay_on_the_fast_path_under_a_token_a_slice_or_less_urgent_work() {
    use crate::registry::queue::ListHead;
    fn opens_gate() -> bool {
        (0..1000).for_each(|_| _ = ts::join(|| (), || ()));
        ListHead::is_gate_open()
    }
    let _watchdog = watchdog();
    let f = Fixture::new(1, None);
    for token in [ts::CancelToken::new(), ts::CancelToken::cooperative()] {
        assert_eq!(token.run(|| f.pool.install(opens_gate)), Ok(true));
    }
    assert!(f.pool.install(|| (f.submit(Low, |_| ()), opens_gate()).1));
    assert!(Fixture::sliced(1).pool.install(opens_gate));
}

#[test]
fn an_open_gate_does_not_hide_the_end_of_a_slice_or_a_cancellation() {
    let _watchdog = watchdog();
    let joins = || (0..1000).for_each(|_| _ = ts::join(|| (), || ()));
    let f = Fixture::sliced(1);
    f.submit(Normal, move |f| {
        f.submit(Normal, |f| f.note(2));
        joins();
        f.note(1);
        f.time.advance(MILLISECOND);
        joins();
        f.note(3);
    });
    assert_eq!(f.events(3), [1, 2, 3]);

    let (f, token) = (Fixture::new(1, None), ts::CancelToken::new());
    let cancel = || std::thread::scope(|threads| _ = threads.spawn(|| token.cancel()));
    let work = || (joins(), cancel(), ts::join(|| f.note(1), || f.note(2)));
    assert!(token.run(|| f.pool.install(work)).is_err());
    assert!(f.events(0).is_empty());
}
