//! Runs code under shuttle. Every atomic access is a point where it may switch threads, segments
//! have two slots, and idle pools are removed and memory is freed far sooner than otherwise.
//!
//! `TS_SCHEDULES` sets how many schedules each test tries, and `TS_SEED` which.

use crate::events;
use shuttle::scheduler::{Schedule, Scheduler, Task, TaskId};
use shuttle::{Config, Runner, thread};
use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::Arc;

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
        if let Some(task) = current {
            events::note_switch(task);
        }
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
pub(crate) struct Search {
    seed: u64,
    schedules: u64,
}

impl Search {
    /// For a hunt that stops at its first find, which may take thousands of schedules.
    pub(crate) fn many() -> impl Iterator<Item = Self> {
        let schedules = 500;
        (0..200).map(move |seed| Self { seed, schedules })
    }

    pub(crate) fn as_set() -> Self {
        Self {
            seed: setting("TS_SEED", 1),
            schedules: setting("TS_SCHEDULES", 3_000),
        }
    }
}

pub(crate) fn explore(search: Search, execution: impl Fn() + Send + Sync + 'static) {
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
