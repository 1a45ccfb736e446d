//! `inherit`: all work sees the value of whoever submitted it.

use crate::{Counter, Flag, Log, builder, caught, from_outside, join_stolen, throw};
use futures::channel::oneshot;
use std::cell::Cell;
use std::sync::Arc;
use std::time::Duration;
use testkit::{wait_until, watchdog};
use ts_scheduler::{self as ts, Handle, Priority, ThreadPoolBuilder, block_on};

thread_local! {
    static VALUE: Cell<usize> = const { Cell::new(0) };
}

/// Not safe against unwinds, as a user's need not be.
fn with_value<R>(value: usize, body: impl FnOnce() -> R) -> R {
    let outer = VALUE.replace(value);
    let result = body();
    VALUE.set(outer);
    result
}

fn inheriting(workers: usize) -> ThreadPoolBuilder {
    let builder = ThreadPoolBuilder::new().num_threads(workers);
    builder.inherit(|| VALUE.get(), |&value, work| with_value(value, work))
}

/// The values that each way of starting work sees, from the calling thread.
fn seen_by_all() -> Vec<usize> {
    let (log, value) = (Log::default(), || VALUE.get());
    let note = || {
        let log = log.clone();
        move || log.writer(value())()
    };
    join_stolen(note(), note());
    ts::scope(|s| s.spawn(|s| s.spawn(|_| note()())));
    ts::in_place_scope(|s| {
        s.spawn(|s| s.spawn(|_| note()()));
        s.spawn_future(async { note()() });
        from_outside(|| s.spawn(|_| note()()));
    });
    ts::isolate(|| ts::with_priority(Priority::High, || ts::join(note(), note())));
    ts::broadcast(|context| (context.index() == 0).then(note()));
    let (a, b) = (note(), note());
    block_on(ts::spawn_compute(move || _ = ts::join(&a, &a))).unwrap();
    block_on(ts::spawn_blocking(move || _ = ts::join(&b, &b))).unwrap();
    let (c, d, e) = (note(), note(), note());
    block_on(ts::spawn_future(async move {
        (ts::task::yield_now().await, ts::join(&c, &c))
    }))
    .unwrap();
    ts::spawn(|| ts::spawn_fifo(d));
    ts::spawn_broadcast(move |context| _ = (context.index() == 1).then(&e));
    wait_until(|| (ts::yield_now(), log.events().len() == 17).1);
    log.events()
}

#[test]
fn every_kind_of_work_sees_the_value_from_every_kind_of_thread() {
    let _watchdog = watchdog();
    for builder in [
        inheriting(3),
        inheriting(3).time_slice(Duration::from_micros(50)),
    ] {
        let pool = builder.build().unwrap();
        let in_poll = |value| async move { with_value(value, seen_by_all) };
        assert_eq!(pool.block_on(in_poll(1)), [1; 17]);
        assert_eq!(with_value(2, || pool.install(seen_by_all)), [2; 17]);
        assert_eq!(block_on(pool.spawn_future(in_poll(3))).unwrap(), [3; 17]);
        let call = with_value(4, || pool.spawn_blocking(seen_by_all));
        assert_eq!(block_on(call).unwrap(), [4; 17]);
        let own = || with_value(5, || Handle::current().install(seen_by_all));
        assert_eq!(pool.install(own), [5; 17]);
        assert_eq!(pool.broadcast(|_| VALUE.get()), [0; 3]);
    }
}

#[test]
fn a_job_on_top_sees_its_own_value_and_the_one_below_gets_its_own_back() {
    let _watchdog = watchdog();
    let (pool, log) = (
        inheriting(1).panic_handler(drop).build().unwrap(),
        Log::default(),
    );
    let lower = || {
        let upper = log.clone();
        let job = move || {
            upper.writer(VALUE.get())();
            throw("unwinds")
        };
        from_outside(|| with_value(2, || ts::with_priority(Priority::High, || pool.spawn(job))));
        wait_until(|| (ts::checkpoint(), !log.events().is_empty()).1);
        log.writer(VALUE.get())();
    };
    with_value(1, || pool.install(lower));
    assert_eq!(log.events(), [2, 1]);
}

#[test]
fn spawns_keep_their_order() {
    let _watchdog = watchdog();
    let (pool, log) = (inheriting(1).build().unwrap(), Log::default());
    let spawn = |value| {
        let log = log.clone();
        with_value(value, || ts::spawn(move || log.writer(VALUE.get())()));
    };
    pool.install(|| (1..=4).for_each(spawn));
    assert_eq!(log.wait_for(4), [4, 3, 2, 1]);
}

#[test]
fn a_value_is_dropped_when_its_work_has_ended_also_after_a_long_chain() {
    fn chain(left: u32, done: Flag) {
        match left {
            0 => done.raise(),
            _ => ts::spawn(move || chain(left - 1, done)),
        }
    }
    let _watchdog = watchdog();
    let (owned, done) = (Arc::new(()), Flag::default());
    let weak = Arc::downgrade(&owned);
    let builder = builder(2).inherit(move || weak.upgrade(), |_, work| work());
    let pool = builder.build().unwrap();
    pool.install(|| chain(100_000, done.clone()));
    let kept = pool.spawn_future(async { join_stolen(|| (), || ()) });
    wait_until(|| done.is_raised() && kept.is_finished() && Arc::strong_count(&owned) == 1);
}

#[test]
fn work_runs_once_whatever_the_users_functions_do() {
    let _watchdog = watchdog();
    let builder = inheriting(2)
        .inherit(|| throw("in capture"), |(): &(), work| work())
        .inherit(|| (), |(), _| throw("in enter"))
        .inherit(|| crate::Bomb, |_, _| ())
        .inherit(|| (), |(), work| (work(), work()).0);
    let (pool, runs) = (builder.build().unwrap(), Counter::default());
    let job = || (runs.bump(), VALUE.get()).1;
    assert_eq!(
        with_value(7, || pool.install(|| join_stolen(job, job))),
        (7, 7)
    );
    assert!(caught(|| pool.install(|| throw(5_u8))).is::<u8>());
    assert_eq!(
        (runs.get(), pool.broadcast(|_| VALUE.get())),
        (2, vec![0, 0])
    );
}

#[test]
fn each_scope_outside_the_pool_captures_anew() {
    let _watchdog = watchdog();
    let pool = inheriting(1).build().unwrap();
    let inner = || pool.in_place_scope(|s| s.spawn(|_| assert_eq!(VALUE.get(), 2)));
    with_value(1, || pool.in_place_scope(|_| with_value(2, inner)));
}

#[test]
fn a_block_on_that_is_polled_by_the_job_above_it_sees_its_own_value() {
    let _watchdog = watchdog();
    let pool = inheriting(1).build().unwrap();
    let ((wake, woken), (answer, answered)) = (oneshot::channel(), oneshot::channel());
    let lower = || {
        let upper = || (wake.send(()), block_on(answered)).1;
        let upper = with_value(2, || ts::spawn_compute(upper));
        block_on(async { (woken.await, answer.send(VALUE.get())).0 }).unwrap();
        block_on(upper).unwrap()
    };
    assert_eq!(with_value(1, || pool.install(lower)), Ok(1));
}
