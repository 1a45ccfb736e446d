//! The cases: each kind of collection, under each pattern and contention, and a sweep of the delay.

use std::time::Duration;

use crossbeam_queue::SegQueue;
use tscore::{AtomicClock, CasClock, Clock, HardwareClock, IntervalClock, StutterClock};
use tsdeque::TsDeque;
use tsqueue::{CtsQueue, RtsQueue, TsQueue};
use tsstack::TsStack;

use super::baselines::{
    EliminationStack, FlatCombiningDeque, HerlihyWingQueue, Locked, LockedDeque, MichaelScottQueue,
    SimplifiedLcrq, TreiberStack,
};
use super::collection::{Collection, RandomEnds};
use super::workload::{Pattern, Workload};
use crate::harness::{Case, Contender, Settings, Suite, Unit, cores};

pub(crate) const SUITE: Suite = Suite {
    name: "collections",
    about: "The timestamped stack, queue and deque on every clock, beside the classic ones",
    by_default: false,
    cases,
};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Stack,
    Queue,
    Deque,
}

const KINDS: [(&str, Kind); 3] = [
    ("stack", Kind::Stack),
    ("queue", Kind::Queue),
    ("deque", Kind::Deque),
];

const PATTERNS: [(&str, Pattern); 3] = [
    ("producer-consumer", Pattern::ProducerConsumer),
    ("producer-only", Pattern::ProducerOnly),
    ("consumer-only", Pattern::ConsumerOnly),
];

/// A level of contention, with a size that makes a run take some milliseconds.
#[derive(Clone, Copy)]
struct Level {
    pause_micros: u64,
    per_producer: usize,
}

const FLAT_OUT: Level = Level {
    pause_micros: 0,
    per_producer: 50_000,
};
/// The thesis's high contention.
const HIGH: Level = Level {
    pause_micros: 1,
    per_producer: 5_000,
};
/// The thesis's low contention.
const LOW: Level = Level {
    pause_micros: 10,
    per_producer: 600,
};

/// These span the delays that the thesis found best, from 3 to 30 µs.
const DELAY_MICROS: [u64; 5] = [0, 1, 3, 10, 30];
/// The thesis sweeps at high contention. The runs are shorter, because delays lengthen them.
const SWEEP: Level = Level {
    per_producer: 1_500,
    ..HIGH
};

fn cases(settings: &Settings) -> Vec<Case> {
    let thread_counts = settings.threads_or(&[cores().max(2)]);
    let workloads = |pattern, level: Level| {
        thread_counts.iter().map(move |&threads| Workload {
            pattern,
            threads,
            per_producer: settings.scale.count(level.per_producer),
            pause: Duration::from_micros(level.pause_micros),
        })
    };
    let mut cases = Vec::new();
    for (kind_name, kind) in KINDS {
        for (pattern_name, pattern) in PATTERNS {
            for level in [FLAT_OUT, HIGH, LOW] {
                let name = format!("{kind_name}-{pattern_name}-{}us", level.pause_micros);
                let case = |workload| Contenders { kind, workload }.comparison(&name);
                cases.extend(workloads(pattern, level).map(case));
            }
        }
        let name = format!("{kind_name}-delay");
        for workload in workloads(Pattern::ProducerConsumer, SWEEP) {
            let case = |delay| Contenders { kind, workload }.sweep_point(&name, delay);
            cases.extend(DELAY_MICROS.map(Duration::from_micros).map(case));
        }
    }
    cases
}

/// Makes the contenders for one kind of collection and one workload.
#[derive(Clone, Copy)]
struct Contenders {
    kind: Kind,
    workload: Workload,
}

impl Contenders {
    fn comparison(self, name: &str) -> Case {
        let mut case = self.case(name);
        // The default clock comes first, so the ratios are those that a user gets.
        case.contenders = vec![
            self.timestamped("ts-cas", CasClock::new),
            self.timestamped("ts-interval", IntervalClock::new),
            self.timestamped("ts-atomic", AtomicClock::new),
            self.timestamped("ts-hardware", HardwareClock::new),
            self.timestamped("ts-stutter", StutterClock::new),
        ];
        case.contenders.extend(self.others());
        case
    }

    fn sweep_point(self, name: &str, delay: Duration) -> Case {
        self.case(name)
            .parameter("delay", Unit::Seconds, delay.as_secs_f64())
            .contender(self.timestamped("ts-cas", move || CasClock::with_delay(delay)))
            .contender(self.timestamped("ts-interval", move || IntervalClock::with_delay(delay)))
    }

    fn case(self, name: &str) -> Case {
        let (elements, pause) = (self.workload.elements(), self.workload.pause.as_micros());
        let about = format!("{elements} elements, {pause} µs between a thread's operations");
        Case::new(name, about, self.workload.threads)
    }

    fn timestamped<C: Clock>(self, name: &str, clock: impl Fn() -> C + 'static) -> Contender {
        match self.kind {
            Kind::Stack => self.contender(name, move || TsStack::with_clock(clock())),
            Kind::Queue => self.contender(name, move || TsQueue::with_clock(clock())),
            Kind::Deque => self.contender(name, move || RandomEnds(TsDeque::with_clock(clock()))),
        }
    }

    fn others(self) -> Vec<Contender> {
        let (threads, elements) = (self.workload.threads, self.workload.elements());
        match self.kind {
            Kind::Stack => vec![
                self.contender("treiber", TreiberStack::default),
                self.contender("elimination", move || EliminationStack::new(threads)),
                self.contender("mutex", Locked::stack),
            ],
            Kind::Queue => vec![
                self.contender("cts", CtsQueue::new),
                self.contender("rts", RtsQueue::new),
                self.contender("michael-scott", MichaelScottQueue::default),
                self.contender("herlihy-wing", move || {
                    HerlihyWingQueue::with_capacity(elements)
                }),
                self.contender("lcrq", move || SimplifiedLcrq::with_capacity(elements)),
                self.contender("segqueue", SegQueue::new),
                self.contender("mutex", Locked::queue),
            ],
            Kind::Deque => vec![
                self.contender("flat-combining", move || {
                    RandomEnds(FlatCombiningDeque::new(threads))
                }),
                self.contender("mutex", || RandomEnds(LockedDeque::default())),
            ],
        }
    }

    fn contender<C: Collection>(self, name: &str, new: impl Fn() -> C + 'static) -> Contender {
        let Self { kind, workload } = self;
        let sampler = move || {
            let sample = workload.sample(&new())?;
            if kind != Kind::Queue {
                return Ok(sample);
            }
            let deviation = workload.order_deviation(&new())?;
            Ok(sample.metric("order deviation", Unit::Count, deviation))
        };
        Contender::new(name, move || Ok(sampler))
    }
}
