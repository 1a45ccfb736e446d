//! The Chrome trace.

use crate::{builder, join_stolen, pool};
use serde_json::Value;
use testkit::{wait_until, watchdog};
use ts_scheduler::{self as ts, ThreadPool};

fn trace_of(pool: &ThreadPool) -> Value {
    let mut json = Vec::new();
    pool.write_trace(&mut json).unwrap();
    serde_json::from_slice(&json).unwrap()
}

#[test]
fn every_kind_of_event_is_written_and_names_stay_text() {
    const NAME: &str = "\"},\\ \n<b>ü";
    let _watchdog = watchdog();
    let pool = builder(2).thread_name(|_| NAME.to_owned()).build().unwrap();
    pool.install(|| {
        let me = ts::current_thread_index().unwrap();
        let parks = || pool.stats().workers[me].parks;
        let before = parks();
        join_stolen(|| (), || wait_until(|| parks() > before));
    });
    ts::block_on(pool.spawn_future(async {})).unwrap();
    wait_until(|| pool.install(|| pool.stats().total.eliminations > 0));
    let high = || ts::with_priority(ts::Priority::High, || pool.spawn(|| ()));
    let gave_way = || pool.stats().total.gave_way > 0;
    pool.broadcast(|_| wait_until(|| (high(), ts::checkpoint(), gave_way()).2));
    pool.broadcast(|_| ());

    let trace = trace_of(&pool);
    let events = trace["traceEvents"].as_array().unwrap();
    for name in [
        "closure",
        "poll",
        "wait",
        "park",
        "steal",
        "elimination",
        "give way",
    ] {
        let event = events
            .iter()
            .find(|event| event["name"] == name)
            .expect(name);
        assert!(event["ts"].is_number() && (event["ph"] == "i" || event["dur"].is_number()));
    }
    assert!(
        events
            .iter()
            .any(|event| event["args"]["priority"] == "high")
    );
    assert_eq!(
        events
            .iter()
            .filter(|event| event["args"]["name"] == NAME)
            .count(),
        2
    );
}

#[test]
fn the_buffers_are_bounded() {
    let _watchdog = watchdog();
    let pool = pool(1);
    pool.scope(|scope| (0..70_000).for_each(|_| scope.spawn(|_| ())));
    let trace = trace_of(&pool);
    assert_eq!(trace["traceEvents"].as_array().unwrap().len(), 65_536 + 1);
    assert!(trace["otherData"]["overwritten"].as_u64() >= Some(70_000 - 65_536));
}

#[test]
fn the_global_pool_shows_a_poll_that_has_not_ended() {
    testkit::in_own_process(|| {
        let began = crate::Flag::default();
        let begin = began.raiser();
        let stuck = async move { (begin(), crate::Flag::default().wait()) };
        let (_handle, line) = (ts::spawn_future(stuck), line!());
        began.wait();
        let mut json = Vec::new();
        ts::write_trace(&mut json).unwrap();
        let trace: Value = serde_json::from_slice(&json).unwrap();
        let events = trace["traceEvents"].as_array().unwrap();
        let poll = events.iter().find(|event| event["name"] == "poll").unwrap();
        assert!(poll["args"]["unfinished"] == true && poll["dur"].is_number());
        assert_eq!(poll["args"]["spawned at"], format!("{}:{line}", file!()));
    });
}
