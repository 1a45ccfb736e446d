use lincheck::{Call, Recorder, Reply, Stack, check, check_queue};
use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Barrier, Mutex};
use std::thread;

#[test]
fn a_locked_queue_is_linearizable_on_threads_of_the_callers() {
    let _watchdog = testkit::watchdog();
    let (queue, recorder) = (Arc::new(Mutex::new(VecDeque::new())), Recorder::new());
    let threads = [0, 1, 2, 3].map(|thread| {
        let (queue, mut log) = (Arc::clone(&queue), recorder.log());
        thread::spawn(move || {
            for value in (thread..20_000).step_by(4) {
                log.record(Call::Push(value), || queue.lock().unwrap().push_back(value));
                log.record(Call::Pop, || queue.lock().unwrap().pop_front());
            }
        })
    });
    for thread in threads {
        thread.join().unwrap();
    }
    let history = recorder.finish();
    assert_eq!(history.operations().len(), 40_000);
    check_queue(&history).unwrap().assert_linearizable();
}

#[test]
fn operations_overlap_while_recorded_so_a_race_shows() {
    let _watchdog = testkit::watchdog();
    let (stack, both_have_read) = (Mutex::new(Vec::new()), Barrier::new(2));
    let racy_pop = || {
        let top = stack.lock().unwrap().last().copied();
        both_have_read.wait();
        stack.lock().unwrap().pop();
        top
    };
    let recorder = Recorder::new();
    let push = || stack.lock().unwrap().push(1);
    recorder.log().record(Call::Push(1), push);
    thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| *recorder.log().record(Call::Pop, racy_pop));
        }
    });
    let verdict = check(&recorder.finish(), Stack::new()).unwrap();
    assert!(!verdict.is_linearizable());
}

#[test]
fn an_operation_that_panics_is_pending() {
    let recorder = Recorder::<_, Reply<u8>>::with_clock(|| 5);
    let mut log = recorder.log();
    let crash = AssertUnwindSafe(|| *log.record::<()>(Call::Push(1), || panic!("crashed")));
    assert!(catch_unwind(crash).is_err());
    assert_eq!(log.record(Call::Pop, || Some(1)), &Reply::Value(1));
    drop(log);
    let history = recorder.finish();
    let returns: Vec<_> = history
        .operations()
        .iter()
        .map(|op| op.returned_at())
        .collect();
    assert_eq!(returns, [None, Some(5)]);
}

#[test]
#[should_panic = "drop every `Log`"]
fn a_history_is_not_finished_while_a_log_lives() {
    let recorder = Recorder::<Call<u8>, Reply<u8>>::new();
    let _log = recorder.log();
    recorder.finish();
}
