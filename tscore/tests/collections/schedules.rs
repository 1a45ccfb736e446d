//! Histories under schedules that shuttle chooses. Every atomic access is a point where it may
//! switch threads, segments have two slots, and pools are pruned and memory is freed as soon as
//! they can be.
//!
//! `TS_SCHEDULES` sets how many schedules each test tries, and `TS_SEED` which.

use crate::program::{Program, Step};
use crate::subject::{AnyClock, CLOCKS, End, Kind, WideClock};
use shuttle::rand::{Rng, thread_rng};
use shuttle::scheduler::{Schedule, Scheduler, Task, TaskId};
use shuttle::{Config, Runner, thread};
use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use testkit::Drops;

/// Overwrites what it frees, so that a use after free goes wrong at once.
struct Scribbling;

// SAFETY: every call goes to `System` unchanged.
unsafe impl GlobalAlloc for Scribbling {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are the ones that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: `block` came from `System` with this layout, and nobody uses it any more.
        unsafe {
            block.write_bytes(0xdd, layout.size());
            System.dealloc(std::hint::black_box(block), layout);
        }
    }
}

#[global_allocator]
static ALLOCATOR: Scribbling = Scribbling;

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().expect("a whole number"))
}

/// Runs a thread for a random while, and then another. Switching at every step would almost never
/// let one thread finish several operations while another stands still, which most faults need.
struct Bursts {
    rng: fastrand::Rng,
    schedules_left: u64,
    mean_burst: u32,
    /// Threads that are passed over while any other can run, as a bit set.
    stalled: u64,
}

impl Scheduler for Bursts {
    fn new_execution(&mut self) -> Option<Schedule> {
        self.schedules_left = self.schedules_left.checked_sub(1)?;
        (self.mean_burst, self.stalled) = (2 << self.rng.u32(..6), 0);
        Some(Schedule::new(self.rng.get_seed()))
    }

    fn next_task(
        &mut self,
        runnable: &[&Task],
        current: Option<TaskId>,
        _: bool,
    ) -> Option<TaskId> {
        let bit = |id: TaskId| 1 << usize::from(id);
        let ids = || runnable.iter().map(|task| task.id());
        if let Some(current) = current.filter(|&current| ids().any(|id| id == current)) {
            if self.rng.u32(..self.mean_burst) != 0 {
                return Some(current);
            }
            match self.rng.u32(..8) {
                0 | 1 => self.stalled |= bit(current),
                2 => self.stalled &= self.rng.u64(..),
                _ => {}
            }
        }
        if ids().all(|id| self.stalled & bit(id) != 0) {
            self.stalled = 0;
        }
        let awake: Vec<_> = ids().filter(|&id| self.stalled & bit(id) == 0).collect();
        self.rng.choice(awake)
    }

    fn next_u64(&mut self) -> u64 {
        self.rng.u64(..)
    }
}

#[derive(Clone, Copy)]
struct Search {
    seed: u64,
    schedules: u64,
}

impl Search {
    fn as_set() -> Self {
        Self {
            seed: setting("TS_SEED", 1),
            schedules: setting("TS_SCHEDULES", 3_000),
        }
    }
}

fn explore(search: Search, execution: impl Fn() + Send + Sync + 'static) {
    let scheduler = Bursts {
        rng: fastrand::Rng::with_seed(search.seed),
        schedules_left: search.schedules,
        mean_burst: 1,
        stalled: 0,
    };
    let mut config = Config::new();
    config.stack_size = 256 << 10;
    // The algorithms ask for nothing weaker than shuttle gives, so it need not warn of that.
    config.silence_warnings = true;
    // Shuttle runs thread-local destructors only on threads that were spawned.
    let execution = Arc::new(execution);
    Runner::new(scheduler, config).run(move || {
        let execution = Arc::clone(&execution);
        thread::spawn(move || execution()).join().unwrap();
    });
}

fn random_programs_are_linearizable(kind: Kind) {
    explore(Search::as_set(), move || {
        let mut rng = thread_rng();
        let (threads, steps) =
            [(4, 3), (4, 4), (5, 2), (6, 2), (3, 8), (2, 16)][rng.gen_range(0..6)];
        let program = Program::random(kind, rng.r#gen(), threads, steps);
        let (name, clock) = CLOCKS[rng.gen_range(0..CLOCKS.len())];
        program.expect_linearizable(program.run(clock()), name);
    });
}

#[test]
fn the_stack_is_linearizable() {
    random_programs_are_linearizable(Kind::Stack);
}

#[test]
fn the_queue_is_linearizable() {
    random_programs_are_linearizable(Kind::Queue);
}

#[test]
fn the_deque_is_linearizable() {
    random_programs_are_linearizable(Kind::Deque);
}

#[test]
fn the_cooperative_queue_is_linearizable() {
    random_programs_are_linearizable(Kind::Cts);
}

/// How many schedules of a program give a history that is not linearizable.
fn violations(search: Search, kind: Kind, threads: &[&[Step]]) -> usize {
    let program = Program {
        kind,
        warm: true,
        prelude: Vec::new(),
        threads: threads.iter().map(|steps| steps.to_vec()).collect(),
    };
    let count = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&count);
    explore(search, move || {
        let verdict = program.run(AnyClock::new(WideClock::default()));
        counter.fetch_add(usize::from(!verdict.is_linearizable()), Relaxed);
    });
    count.load(Relaxed)
}

fn violations_of(kind: Kind, threads: &[&[Step]]) -> usize {
    violations(Search::as_set(), kind, threads)
}

/// The search for a violation goes on until it finds one, which may take thousands of schedules.
fn only_the_wrong_one_is_caught(wrong: Kind, right: Kind, threads: &[&[Step]]) {
    let mut searches = (0..200).map(|seed| Search {
        seed,
        schedules: 500,
    });
    assert!(searches.any(|search| violations(search, wrong, threads) > 0));
    assert_eq!(violations_of(right, threads), 0);
}

const fn push(value: u32) -> Step {
    Step::Push(End::Right, value)
}

/// The program of the thesis's Figure 1.5.
#[test]
fn a_stack_that_stamps_before_it_links_is_caught() {
    let threads: [&[_]; 2] = [&[push(1), push(2)], &[push(3), Step::Pop(End::Right)]];
    only_the_wrong_one_is_caught(Kind::StampFirstStack, Kind::Stack, &threads);
}

/// The program of the thesis's Figure 6.3.
#[test]
fn the_relaxed_queue_is_caught() {
    let pop = Step::Pop(End::Left);
    let threads: [&[_]; 3] = [&[push(1), pop], &[push(2), pop], &[push(3), pop]];
    only_the_wrong_one_is_caught(Kind::Rts, Kind::Queue, &threads);
}

/// A pool that showed no stamp when a pop passed it gains one, and then a later pool does.
#[test]
fn a_pop_does_not_overlook_what_is_pushed_behind_it() {
    for (kind, first) in [
        (Kind::Queue, End::Right),
        (Kind::Deque, End::Right),
        (Kind::Deque, End::Left),
    ] {
        let pop = Step::Pop(End::Left);
        let threads: [&[_]; 3] = [&[Step::Push(first, 1)], &[push(2)], &[pop]];
        assert_eq!(violations_of(kind, &threads), 0);
    }
}

/// An element appears in a pool that a scan has passed before the last leaves one that it has not.
#[test]
fn a_collection_that_is_never_empty_does_not_seem_so() {
    let pop = Step::Pop(End::Left);
    let threads: [&[_]; 4] = [
        &[push(1)],
        &[push(2), pop],
        &[Step::IsEmpty; 2],
        &[Step::IsEmpty; 2],
    ];
    assert_eq!(violations_of(Kind::Queue, &threads), 0);
}

/// Shuttle reports a deadlock if a sleeper is never woken.
#[test]
fn blocked_pops_are_woken() {
    let pop = Step::Pop(End::Left);
    let threads: [&[_]; 4] = [&[pop, pop], &[pop], &[push(1), push(2)], &[push(3)]];
    assert_eq!(violations_of(Kind::Cts, &threads), 0);
}

/// Many segments come and go in one pool, so that unlinks meet one another and the owner.
#[test]
fn elements_survive_races_on_the_chain() {
    explore(Search::as_set(), || {
        let (deque, drops) = (Arc::new(Kind::Deque.build()), Drops::default());
        let popper = |end| {
            let deque = Arc::clone(&deque);
            thread::spawn(move || (0..4).flat_map(|_| deque.pop(end)).collect::<Vec<_>>())
        };
        let push = |value| deque.push(End::Right, (value, drops.track()));
        (0..7).for_each(push);
        let poppers = [End::Left, End::Right, End::Right].map(popper);
        (7..14).for_each(push);
        let mut popped: Vec<_> = (poppers.into_iter())
            .flat_map(|popper| popper.join().unwrap())
            .collect();
        let end = [End::Left, End::Right][thread_rng().gen_range(0..2)];
        popped.extend(std::iter::from_fn(|| deque.pop(end)));
        let mut values: Vec<_> = popped.into_iter().map(|(value, _)| value).collect();
        values.sort_unstable();
        assert_eq!((values, drops.count()), (Vec::from_iter(0..14), 14));
    });
}
