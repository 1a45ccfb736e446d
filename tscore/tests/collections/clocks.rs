//! The promises of the `Clock` trait.

use crate::subject::{AnyClock, CLOCKS, End, KINDS};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Barrier, Mutex};
use std::thread;
use std::time::{Duration, Instant};
use testkit::{in_own_process, watchdog};
use tscore::{AtomicClock, CasClock, Clock, Interval, IntervalClock, StutterClock};
use tsqueue::TsQueue;

#[test]
fn stamps_follow_the_order_of_events_across_threads() {
    let _watchdog = watchdog();
    for (name, clock) in CLOCKS {
        let clock = clock();
        let latest = Mutex::new((clock.stamp(), clock.now()));
        let work = || {
            for _ in 0..5_000 {
                let (earlier, earlier_reading) = *latest.lock().unwrap();
                let (before, stamp, after) = (clock.now(), clock.stamp(), clock.now());
                assert!(earlier.precedes(stamp), "{name}: {earlier:?}, {stamp:?}");
                assert!(
                    earlier.start() <= before && stamp.start() <= after,
                    "{name}"
                );
                assert!(earlier_reading.max(before) < stamp.start(), "{name}");
                *latest.lock().unwrap() = (stamp, after);
            }
        };
        thread::scope(|scope| (0..3).for_each(|_| _ = scope.spawn(work)));
    }
}

#[test]
fn a_stamp_lasts_at_least_its_delay() {
    let delay = Duration::from_millis(2);
    let clocks: [&dyn Clock; 2] = [
        &CasClock::with_delay(delay),
        &IntervalClock::with_delay(delay),
    ];
    for clock in clocks {
        let began = Instant::now();
        clock.stamp();
        assert!(began.elapsed() >= delay);
    }
}

#[test]
fn the_stutter_clock_remembers_threads_that_have_ended() {
    in_own_process(|| {
        let (clock, all_stamped) = (StutterClock::new(), Barrier::new(32));
        let stamp = || (clock.stamp(), all_stamped.wait()).0;
        let stamps = thread::scope(|scope| {
            [(); 32]
                .map(|()| scope.spawn(stamp))
                .map(|thread| thread.join().unwrap())
        });
        let later = clock.stamp();
        assert!(stamps.iter().all(|stamp| stamp.precedes(later)));
    });
}

/// Reads far ahead until it is reset, as the processor's counter may be by a suspend.
#[derive(Default)]
struct Resettable {
    clock: AtomicClock,
    is_reset: AtomicBool,
}

impl Resettable {
    fn lead(&self) -> u64 {
        if self.is_reset.load(SeqCst) {
            0
        } else {
            1 << 40
        }
    }
}

impl Clock for Resettable {
    fn stamp(&self) -> Interval {
        Interval::at(self.clock.stamp().start() + self.lead())
    }

    fn now(&self) -> u64 {
        self.clock.now() + self.lead()
    }
}

#[test]
fn order_is_back_once_the_elements_from_before_a_reset_have_left() {
    let _watchdog = watchdog();
    let clock = Resettable::default();
    let queue = TsQueue::with_clock(&clock);
    // Every other value goes to another thread's pool.
    let push = |value: u32| match value % 2 {
        0 => queue.push(value),
        _ => thread::scope(|scope| _ = scope.spawn(|| queue.push(value))),
    };
    (0..10).for_each(push);
    clock.is_reset.store(true, SeqCst);
    (10..20).for_each(push);
    let mut across = Vec::from_iter(std::iter::from_fn(|| queue.pop()));
    across.sort_unstable();
    assert_eq!(across, Vec::from_iter(0..20));
    (20..30).for_each(push);
    assert!(queue.into_iter().eq(20..30));
}

struct Broken;

impl Clock for Broken {
    fn stamp(&self) -> Interval {
        Interval::new(self.now(), self.now())
    }

    fn now(&self) -> u64 {
        [0, 1, 7, u64::MAX - 1, u64::MAX][fastrand::usize(..5)]
    }
}

#[test]
fn a_broken_clock_loses_no_element() {
    let _watchdog = watchdog();
    for kind in KINDS {
        let (subject, start) = (&kind.with_clock(AnyClock::new(Broken)), &Barrier::new(3));
        thread::scope(|scope| {
            for first in [0, 100, 200] {
                scope.spawn(move || {
                    (first..first + 100).for_each(|value| subject.push(End::Right, value));
                    start.wait();
                });
            }
        });
        let pop = || (!subject.is_empty()).then(|| subject.pop(End::Left).unwrap());
        let mut values: Vec<_> = std::iter::from_fn(pop).collect();
        values.sort_unstable();
        assert_eq!(values, Vec::from_iter(0..300), "{kind:?}");
    }
}
