//! The libraries on a platform with one thread, no clock and no unwinding. `run.mjs` calls each
//! exported function in a fresh instance.

use futures::channel::oneshot;
use std::sync::atomic::{AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;
use ts_scheduler::{self as ts, CancelToken, Priority, ThreadPoolBuilder, block_on};
use tscore::{AtomicClock, CasClock, Clock, HardwareClock, IntervalClock, StutterClock};

/// Passes the message of a panic to the host, which would otherwise see only a trap.
fn report_panics() {
    #[cfg(target_family = "wasm")]
    std::panic::set_hook(Box::new(|panic| {
        #[link(wasm_import_module = "host")]
        unsafe extern "C" {
            fn report(text: *const u8, len: usize);
        }
        let text = panic.to_string();
        // SAFETY: the host reads these bytes, and only during the call.
        unsafe { report(text.as_ptr(), text.len()) };
    }));
}

macro_rules! export {
    ($($check:ident),* $(,)?) => {$(
        const _: () = {
            // SAFETY: no other symbol has the name of a check.
            #[unsafe(export_name = stringify!($check))]
            extern "C" fn exported() {
                report_panics();
                $check();
            }
        };
    )*};
}

export!(
    joins_run_on_the_calling_thread,
    scopes_and_broadcasts_finish,
    a_detached_closure_runs_at_a_yield,
    a_first_block_on_may_spawn,
    a_future_may_fork_and_block_on,
    a_buried_block_on_is_polled,
    an_aborted_future_is_cancelled,
    a_blocking_call_runs_without_a_thread,
    a_waiter_runs_work_of_a_lower_priority,
    a_time_slice_needs_no_clock,
    isolated_forks_run_under_a_lock,
    a_cancelled_join_runs_to_its_end,
    a_pool_of_new_threads_is_an_error,
    every_clock_orders_the_collections,
    the_counting_queues_return_their_elements,
);

fn fib(n: u32) -> u32 {
    if n < 2 {
        return n;
    }
    let (a, b) = ts::join(|| fib(n - 1), || fib(n - 2));
    a + b
}

fn joins_run_on_the_calling_thread() {
    assert_eq!(fib(20), 6765);
    assert_eq!(ts::current_num_threads(), 1);
    assert_eq!(ts::current_thread_index(), Some(0));
}

fn scopes_and_broadcasts_finish() {
    let sum = &AtomicU32::new(0);
    let add = |n| _ = sum.fetch_add(n, SeqCst);
    ts::scope(|scope| (1..=1000).for_each(|n| scope.spawn(move |_| add(n))));
    ts::scope_fifo(|scope| scope.spawn_fifo(|_| add(1)));
    assert_eq!(sum.load(SeqCst), 500_501);
    assert_eq!(ts::broadcast(|context| context.index()), [0]);
}

fn a_detached_closure_runs_at_a_yield() {
    static RESULT: AtomicU32 = AtomicU32::new(0);
    ts::spawn(|| RESULT.store(fib(10), SeqCst));
    assert_eq!(ts::yield_now(), Some(ts::Yield::Executed));
    assert_eq!(RESULT.load(SeqCst), 55);
}

fn a_first_block_on_may_spawn() {
    let sum = block_on(async {
        let handles: Vec<_> = (1..=100)
            .map(|n| ts::spawn_future(async move { n }))
            .collect();
        let mut sum = ts::spawn_compute(|| fib(10)).await.unwrap();
        for handle in handles {
            sum += handle.await.unwrap();
        }
        sum
    });
    assert_eq!(sum, 55 + 5050);
}

fn a_future_may_fork_and_block_on() {
    let outer = async { fib(10) + block_on(ts::spawn_future(async { fib(11) })).unwrap() };
    assert_eq!(block_on(ts::spawn_future(outer)).unwrap(), 144);

    let result = AtomicU32::new(0);
    ts::scope(|scope| scope.spawn_future(async { result.store(fib(10), SeqCst) }));
    assert_eq!(result.into_inner(), 55);
}

fn a_buried_block_on_is_polled() {
    let ((wake, woken), (answer, answered)) = (oneshot::channel(), oneshot::channel());
    let above = ts::spawn_future(async { (wake.send(1), block_on(answered)).1 });
    block_on(async { answer.send(woken.await) }).unwrap();
    assert_eq!(block_on(above).unwrap(), Ok(Ok(1)));
}

fn an_aborted_future_is_cancelled() {
    let pending = ts::spawn_future(std::future::pending::<()>());
    block_on(ts::task::yield_now());
    pending.abort();
    assert!(block_on(pending).unwrap_err().is_cancelled());
}

fn a_blocking_call_runs_without_a_thread() {
    assert_eq!(block_on(ts::spawn_blocking(|| fib(10))).unwrap(), 55);
}

fn a_waiter_runs_work_of_a_lower_priority() {
    let seen = Mutex::new(None);
    let note = |_: &_| *seen.lock().unwrap() = Some(ts::current_priority());
    ts::with_priority(Priority::High, || {
        ts::scope(|scope| ts::with_priority(Priority::Low, || scope.spawn(note)));
        let low = ts::with_priority(Priority::Low, || ts::spawn_compute(|| fib(10)));
        assert_eq!(block_on(low).unwrap(), 55);
        let low = ts::with_priority(Priority::Low, || ts::spawn_compute(|| fib(10)));
        ts::scope(|scope| scope.spawn_future(async { assert_eq!(low.await.unwrap(), 55) }));
    });
    assert!(seen.into_inner().unwrap().is_some());
}

fn a_time_slice_needs_no_clock() {
    let builder = ThreadPoolBuilder::new().num_threads(1).use_current_thread();
    let pool = builder
        .time_slice(Duration::from_micros(1))
        .build()
        .unwrap();
    let requests = [15, 10].map(|n| pool.spawn_compute(move || fib(n)));
    assert_eq!(requests.map(|sum| block_on(sum).unwrap()), [610, 55]);
    pool.shutdown();
}

fn isolated_forks_run_under_a_lock() {
    let lock = Arc::new(Mutex::new(0));
    let (mut held, shared) = (lock.lock().unwrap(), Arc::clone(&lock));
    let other = ts::spawn_compute(move || *shared.lock().unwrap());
    *held = ts::isolate(|| ts::scope(|_| fib(10)));
    drop(held);
    assert_eq!(block_on(other).unwrap(), 55);
}

fn a_cancelled_join_runs_to_its_end() {
    let (token, mut result) = (CancelToken::new(), 0);
    let outcome = token.run(|| ts::join(|| token.cancel(), || result = fib(10)));
    assert_eq!((outcome, result), (Err(ts::Cancelled), 55));
}

fn a_pool_of_new_threads_is_an_error() {
    assert!(ThreadPoolBuilder::new().num_threads(2).build().is_err());
    assert_eq!(fib(10), 55);
}

fn every_clock_orders_the_collections() {
    fn check(clock: impl Clock) {
        let stack = tsstack::TsStack::with_clock(&clock);
        let queue = tsqueue::TsQueue::with_clock(&clock);
        let deque = tsdeque::TsDeque::with_clock(&clock);
        for n in 0..1000 {
            stack.push(n);
            queue.push(n);
            deque.push_left(n);
        }
        for n in 0..1000 {
            let popped = [stack.pop(), queue.pop(), deque.pop_right()];
            assert_eq!(popped, [999 - n, n, n].map(Some));
        }
    }
    let delay = Duration::from_micros(1);
    check(AtomicClock::new());
    check(CasClock::new());
    check(CasClock::with_delay(delay));
    check(HardwareClock::new());
    check(IntervalClock::with_delay(delay));
    check(StutterClock::new());
}

fn the_counting_queues_return_their_elements() {
    let (cooperative, relaxed) = (tsqueue::CtsQueue::new(), tsqueue::RtsQueue::new());
    cooperative.push(1);
    relaxed.push(2);
    assert_eq!(cooperative.pop_blocking(), 1);
    assert_eq!(relaxed.pop_relaxed(), Some(2));
}
