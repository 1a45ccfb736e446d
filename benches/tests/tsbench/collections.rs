//! The baselines are linearizable, and the workloads notice a collection that is not sound.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_queue::SegQueue;
use fastrand::Rng;
use lincheck::{Call, Deque, DequeCall, History, Log, Recorder, Reply, Stack, check, check_queue};
use testkit::{wait_until, watchdog};
use tsbench::collections::baselines::{
    EliminationStack, FlatCombiningDeque, HerlihyWingQueue, Locked, LockedDeque, MichaelScottQueue,
    SimplifiedLcrq, TreiberStack,
};
use tsbench::collections::{Caller, Collection, DoubleEnded, Element, End, Pattern, Workload};
use tsbench::harness::{Scale, Settings};

const THREADS: usize = 4;
const PATTERNS: [Pattern; 3] = [
    Pattern::ProducerConsumer,
    Pattern::ProducerOnly,
    Pattern::ConsumerOnly,
];

/// A thread in a recorded run.
struct Actor<C> {
    log: Log<C, Reply<Element>>,
    caller: Caller,
    rng: Rng,
}

/// Records `steps` steps on each thread. Each step has an element of its own.
fn record<C: Send>(
    seed: u64,
    steps: usize,
    step: impl Fn(&mut Actor<C>, Element) + Sync,
) -> History<C, Reply<Element>> {
    let (recorder, arrived) = (Recorder::new(), AtomicUsize::new(0));
    thread::scope(|scope| {
        for index in 0..THREADS {
            let mut actor = Actor {
                log: recorder.log(),
                caller: Caller::new(index),
                rng: Rng::with_seed(seed * THREADS as u64 + index as u64),
            };
            let (arrived, step) = (&arrived, &step);
            scope.spawn(move || {
                arrived.fetch_add(1, Relaxed);
                wait_until(|| arrived.load(Relaxed) == THREADS);
                for element in index * steps..(index + 1) * steps {
                    step(&mut actor, element as Element);
                }
            });
        }
    });
    recorder.finish()
}

/// Checks histories of growing seeds until many operations have overlapped. A busy machine runs
/// threads one after another, so a fixed number of rounds could test nothing.
fn check_until_contended<C>(mut round: impl FnMut(u64) -> History<C, Reply<Element>>) {
    let (start, mut overlaps) = (Instant::now(), 0);
    for seed in 0.. {
        let history = round(seed);
        let pairs = history.operations().array_windows();
        overlaps += pairs
            .filter(|[a, b]| a.returned_at() > Some(b.called_at()))
            .count();
        // One core never gets there.
        if overlaps > 50_000 || start.elapsed() > Duration::from_secs(2) {
            break;
        }
    }
}

/// Pops outnumber pushes, which keeps a collection near empty and the exact search small.
fn pushes(rng: &mut Rng) -> bool {
    rng.u8(..5) < 2
}

fn push_or_pop(collection: &impl Collection, actor: &mut Actor<Call<Element>>, element: Element) {
    let Actor { log, caller, rng } = actor;
    if pushes(rng) {
        log.record(Call::Push(element), || collection.insert(caller, element));
    } else {
        log.record(Call::Pop, || collection.remove(caller));
    }
}

/// Steps for each thread when the exact checker follows, and when the queue checker does.
const SHORT: usize = 100;
const LONG: usize = 10_000;

#[test]
fn the_stacks_are_linearizable() {
    fn check_one<S: Collection>(new: impl Fn() -> S) {
        check_until_contended(|seed| {
            let stack = new();
            let history = record(seed, SHORT, |actor, e| push_or_pop(&stack, actor, e));
            check(&history, Stack::new()).unwrap().assert_linearizable();
            history
        });
    }
    let _watchdog = watchdog();
    check_one(TreiberStack::default);
    check_one(|| EliminationStack::new(THREADS));
    check_one(Locked::stack);
}

#[test]
fn the_queues_are_linearizable() {
    fn check_one<Q: Collection>(new: impl Fn() -> Q) {
        check_until_contended(|seed| {
            let queue = new();
            let history = record(seed, LONG, |actor, e| push_or_pop(&queue, actor, e));
            check_queue(&history).unwrap().assert_linearizable();
            history
        });
    }
    let _watchdog = watchdog();
    check_one(MichaelScottQueue::default);
    check_one(|| SimplifiedLcrq::with_capacity(1));
    check_one(SegQueue::new);
    check_one(Locked::queue);
}

#[test]
fn the_herlihy_wing_queue_is_linearizable_with_the_papers_waiting_remove() {
    let _watchdog = watchdog();
    check_until_contended(|seed| {
        let queue = HerlihyWingQueue::with_capacity(1);
        // Each thread pushes four and pops four, so no pop waits for ever.
        let history = record(seed, LONG, |Actor { log, caller, .. }, element| {
            if element % 8 < 4 {
                log.record(Call::Push(element), || queue.insert(caller, element));
            } else {
                let passes = std::iter::repeat_with(|| queue.remove(caller));
                log.record(Call::Pop, || passes.flatten().next());
            }
        });
        check_queue(&history).unwrap().assert_linearizable();
        history
    });
}

#[test]
fn the_deques_are_linearizable() {
    fn step(deque: &impl DoubleEnded, actor: &mut Actor<DequeCall<Element>>, element: Element) {
        use DequeCall::{PopLeft, PopRight, PushLeft, PushRight};
        let Actor { log, caller, rng } = actor;
        let (end, push, pop) = match rng.bool() {
            true => (End::Left, PushLeft(element), PopLeft),
            false => (End::Right, PushRight(element), PopRight),
        };
        if pushes(rng) {
            log.record(push, || deque.insert_at(caller, end, element));
        } else {
            log.record(pop, || deque.remove_at(caller, end));
        }
    }
    fn check_one<D: DoubleEnded>(new: impl Fn() -> D) {
        check_until_contended(|seed| {
            let deque = new();
            let history = record(seed, SHORT, |actor, e| step(&deque, actor, e));
            check(&history, Deque::new()).unwrap().assert_linearizable();
            history
        });
    }
    let _watchdog = watchdog();
    check_one(|| FlatCombiningDeque::new(THREADS));
    check_one(LockedDeque::default);
}

/// A queue that stores what `on_insert` makes of each element.
struct Faulty {
    queue: Locked,
    on_insert: fn(Element) -> Vec<Element>,
}

impl Collection for Faulty {
    fn insert(&self, caller: &mut Caller, element: Element) {
        for element in (self.on_insert)(element) {
            self.queue.insert(caller, element);
        }
    }

    fn remove(&self, caller: &mut Caller) -> Option<Element> {
        self.queue.remove(caller)
    }
}

fn workload(pattern: Pattern, threads: usize) -> Workload {
    Workload {
        pattern,
        threads,
        per_producer: 100,
        pause: Duration::ZERO,
    }
}

#[test]
fn an_element_that_is_lost_doubled_or_made_up_fails_the_run() {
    let _watchdog = watchdog();
    let faults: [(fn(_) -> _, &[_]); 4] = [
        (|e| vec![e; usize::from(e != 7)], &["never came out"]),
        (
            |e| vec![e; 1 + usize::from(e == 7)],
            &["twice", "more came"],
        ),
        (|e| vec![if e == 7 { 9999 } else { e }], &["never went in"]),
        (
            |e| vec![(e != 7).then_some(e).expect("a fault")],
            &["panicked"],
        ),
    ];
    for (on_insert, messages) in faults {
        for (pattern, threads) in PATTERNS.into_iter().flat_map(|p| [(p, 1), (p, 3)]) {
            let queue = Locked::queue();
            let outcome = workload(pattern, threads).sample(&Faulty { queue, on_insert });
            let error = outcome.unwrap_err().to_string();
            assert!(messages.iter().any(|m| error.contains(m)), "{error}");
        }
    }
}

#[test]
fn order_deviation_tells_a_stack_from_a_queue() {
    let _watchdog = watchdog();
    let mut alone = workload(Pattern::ProducerOnly, 1);
    alone.pause = Duration::from_micros(1);
    assert_eq!(alone.order_deviation(&Locked::queue()).unwrap(), 0.0);
    // It is 49.5 unless the clock is too coarse to tell some calls apart.
    assert!(alone.order_deviation(&Locked::stack()).unwrap() > 0.0);
}

#[test]
fn every_case_runs_at_odd_thread_counts_and_reports_its_figures() {
    let _watchdog = watchdog();
    let suite = tsbench::suites::ALL
        .iter()
        .find(|s| s.name == "collections");
    let settings = Settings {
        threads: Some(vec![1, 5]),
        scale: Scale::TINY,
    };
    for case in (suite.unwrap().cases)(&settings) {
        let name = case.name.clone();
        let runs = case
            .contenders
            .into_iter()
            .map(|c| c.start().unwrap().sample().unwrap());
        let samples: Vec<_> = runs.collect();
        let has = |metric| samples[0].metrics.iter().any(|m| m.name == metric);
        let (is_queue, removes) = (name.starts_with("queue"), !name.contains("producer-only"));
        assert_eq!(has("order deviation"), is_queue, "{name}");
        assert_eq!(has("retries/remove"), removes, "{name}");
        assert_eq!(has("eliminated %"), removes && !is_queue, "{name}");
    }
}
