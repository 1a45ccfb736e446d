//! Every collection and clock behind one interface.

use std::sync::Arc;
use std::time::Duration;
use tscore::pools::{self, Pools};
use tscore::{
    AtomicClock, CasClock, Clock, Counts, HardwareClock, Interval, IntervalClock, StutterClock,
};
use tsdeque::TsDeque;
use tsqueue::{CtsQueue, RtsQueue, TsQueue};
use tsstack::TsStack;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum End {
    Left,
    Right,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Stack,
    Queue,
    Deque,
    Cts,
    Rts,
    /// A stack that stamps before it links, which is wrong.
    StampFirstStack,
}

/// The collections that are linearizable and lock-free, and take any clock.
#[cfg(not(ts_shuttle))]
pub(crate) const KINDS: [Kind; 3] = [Kind::Stack, Kind::Queue, Kind::Deque];

impl Kind {
    pub(crate) fn push_ends(self) -> &'static [End] {
        match self {
            Self::Deque => &[End::Left, End::Right],
            _ => &[End::Right],
        }
    }

    pub(crate) fn pop_ends(self) -> &'static [End] {
        match self {
            Self::Deque => &[End::Left, End::Right],
            Self::Stack | Self::StampFirstStack => &[End::Right],
            Self::Queue | Self::Cts | Self::Rts => &[End::Left],
        }
    }

    pub(crate) fn with_clock<T>(self, clock: AnyClock) -> Subject<T> {
        match self {
            Self::Stack => Subject::Stack(TsStack::with_clock(clock)),
            Self::Queue => Subject::Queue(TsQueue::with_clock(clock)),
            Self::Deque => Subject::Deque(TsDeque::with_clock(clock)),
            Self::Cts => Subject::Cts(Box::default()),
            Self::Rts => Subject::Rts(Box::default()),
            Self::StampFirstStack => Subject::StampFirstStack(Pools::new(), clock),
        }
    }

    pub(crate) fn build<T>(self) -> Subject<T> {
        self.with_clock(AnyClock::new(tscore::DefaultClock::default()))
    }
}

/// A stack or queue is a deque that is used at fixed ends.
#[cfg_attr(ts_shuttle, expect(clippy::large_enum_variant))]
pub(crate) enum Subject<T> {
    Stack(TsStack<T, AnyClock>),
    Queue(TsQueue<T, AnyClock>),
    Deque(TsDeque<T, AnyClock>),
    Cts(Box<CtsQueue<T>>),
    Rts(Box<RtsQueue<T>>),
    StampFirstStack(Pools<T>, AnyClock),
}

impl<T> Subject<T> {
    pub(crate) fn push(&self, end: End, value: T) {
        match self {
            Self::Stack(stack) => stack.push(value),
            Self::Queue(queue) => queue.push(value),
            Self::Deque(deque) if end == End::Left => deque.push_left(value),
            Self::Deque(deque) => deque.push_right(value),
            Self::Cts(queue) => queue.push(value),
            Self::Rts(queue) => queue.push(value),
            Self::StampFirstStack(pools, clock) => pools.stamp_then_link(value, || clock.stamp()),
        }
    }

    pub(crate) fn pop(&self, end: End) -> Option<T> {
        match self {
            Self::Stack(stack) => stack.pop(),
            Self::Queue(queue) => queue.pop(),
            Self::Deque(deque) if end == End::Left => deque.pop_left(),
            Self::Deque(deque) => deque.pop_right(),
            Self::Cts(queue) => Some(queue.pop_blocking()),
            Self::Rts(queue) => queue.pop_relaxed(),
            Self::StampFirstStack(pools, clock) => {
                pools::remove(pools, &mut Counts::default(), |scan, pools| {
                    scan.youngest(pools, clock).into()
                })
            }
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        match self {
            Self::Stack(stack) => stack.is_empty(),
            Self::Queue(queue) => queue.is_empty(),
            Self::Deque(deque) => deque.is_empty(),
            Self::Cts(queue) => queue.is_empty(),
            Self::Rts(queue) => queue.is_empty(),
            Self::StampFirstStack(pools, _) => pools::are_empty([pools]),
        }
    }
}

#[derive(Clone)]
pub(crate) struct AnyClock(Arc<dyn Clock>);

impl AnyClock {
    pub(crate) fn new(clock: impl Clock + 'static) -> Self {
        Self(Arc::new(clock))
    }
}

impl Clock for AnyClock {
    fn stamp(&self) -> Interval {
        self.0.stamp()
    }

    fn now(&self) -> u64 {
        self.0.now()
    }
}

/// Its stamps tie with all that they overlap, which is the most that a clock may tie.
#[derive(Default)]
pub(crate) struct WideClock(AtomicClock);

impl Clock for WideClock {
    fn stamp(&self) -> Interval {
        Interval::new(self.0.stamp().start(), self.0.stamp().end())
    }

    fn now(&self) -> u64 {
        self.0.now()
    }
}

const DELAY: Duration = Duration::from_nanos(300);

pub(crate) type NamedClock = (&'static str, fn() -> AnyClock);

pub(crate) const CLOCKS: [NamedClock; 8] = [
    ("atomic", || AnyClock::new(AtomicClock::new())),
    ("hardware", || AnyClock::new(HardwareClock::new())),
    ("stutter", || AnyClock::new(StutterClock::new())),
    ("interval", || AnyClock::new(IntervalClock::new())),
    ("cas", || AnyClock::new(CasClock::new())),
    ("delayed interval", || {
        AnyClock::new(IntervalClock::with_delay(DELAY))
    }),
    ("delayed cas", || AnyClock::new(CasClock::with_delay(DELAY))),
    ("wide", || AnyClock::new(WideClock::default())),
];
