//! Parallel loops: of every size, with uneven items, collected, and nested.

use std::hint::black_box;
use std::ops::Range;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use super::leaf::{STEPS_PER_MICROSECOND, hash};
use crate::harness::Sample;
use crate::runtime::{Caller, Collect, Loops};

/// Long enough for every library's workers to fall asleep.
const PAUSE: Duration = Duration::from_millis(1);

/// One call of a loop on the library `L`.
pub trait Loop<L>: Sync {
    /// What the call returns, which must equal what sequential code does.
    type Answer: PartialEq + Send;

    /// What comes before each sample, and is not timed.
    fn prepare(&self, _library: &L) {}

    /// The call.
    fn run(&self, library: &L) -> Self::Answer;

    /// The items of a call.
    fn items(&self) -> usize;
}

/// How a loop is called in one sample.
#[derive(Clone, Copy, Debug)]
pub struct Calls {
    /// The thread that calls it.
    pub from: Caller,
    /// The calls that follow each other at once. The first comes after a pause.
    pub count: u32,
}

impl Calls {
    /// The mean time of a call. The last answer is checked.
    pub fn sample<L: Loops, W: Loop<L>>(
        self,
        work: &W,
        library: &L,
        expected: &W::Answer,
    ) -> Result<Sample> {
        let (time, answer) = library.call_from(self.from, || {
            work.prepare(library);
            thread::sleep(PAUSE);
            // The first reading of the clock after a sleep is slow.
            black_box(Instant::now());
            let start = Instant::now();
            for _ in 1..self.count {
                black_box(black_box(work).run(library));
            }
            let answer = black_box(black_box(work).run(library));
            (start.elapsed(), answer)
        });
        ensure!(
            answer == *expected,
            "the answer is not that of sequential code"
        );
        Ok(Sample::new(time / self.count).operations(work.items() as u64))
    }
}

/// An item of under a nanosecond, which the optimiser can see through.
#[inline]
fn light(index: usize) -> u64 {
    let index = index as u64;
    (index ^ (index >> 29)).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 40
}

/// The sum of so many light items.
#[derive(Clone, Copy, Debug)]
pub struct Sum(pub usize);

impl<L: Loops> Loop<L> for Sum {
    type Answer = u64;

    fn run(&self, library: &L) -> u64 {
        library.sum(self.0, light)
    }

    fn items(&self) -> usize {
        self.0
    }
}

/// A sum in which some items take far longer than the others.
#[derive(Clone, Debug)]
pub struct Uneven {
    /// The number of items.
    pub len: usize,
    /// The indices of the slow ones.
    pub slow: Range<usize>,
    /// About how long a slow item takes.
    pub slow_time: Duration,
    /// The same for the others.
    pub quick_time: Duration,
    /// Whether the same loop has just been called several times with items that take no time.
    pub was_quick: bool,
}

impl Uneven {
    fn sum<L: Loops>(&self, library: &L, slow_time: Duration, quick_time: Duration) -> u64 {
        let steps = |time: Duration| time.as_nanos() as u64 * STEPS_PER_MICROSECOND / 1000;
        let (slow, slow_steps, quick_steps) = (&self.slow, steps(slow_time), steps(quick_time));
        library.sum(self.len, |index| match slow.contains(&index) {
            true => hash(index as u64, slow_steps) >> 32,
            false => hash(index as u64, quick_steps) >> 32,
        })
    }
}

impl<L: Loops> Loop<L> for Uneven {
    type Answer = u64;

    fn prepare(&self, library: &L) {
        for _ in 0..if self.was_quick { 20 } else { 0 } {
            black_box(self.sum(library, Duration::ZERO, Duration::ZERO));
        }
    }

    fn run(&self, library: &L) -> u64 {
        self.sum(library, self.slow_time, self.quick_time)
    }

    fn items(&self) -> usize {
        self.len
    }
}

/// So many light items, collected into a `Vec`.
#[derive(Clone, Copy, Debug)]
pub struct Collected(pub usize);

impl<L: Collect> Loop<L> for Collected {
    type Answer = Vec<u64>;

    fn run(&self, library: &L) -> Vec<u64> {
        library.collect(self.0, light)
    }

    fn items(&self) -> usize {
        self.0
    }
}

/// The same with a filter that keeps half of them, in no pattern that a processor could predict.
#[derive(Clone, Copy, Debug)]
pub struct Filtered(pub usize);

impl<L: Collect> Loop<L> for Filtered {
    type Answer = Vec<u64>;

    fn run(&self, library: &L) -> Vec<u64> {
        library.collect_even(self.0, |index| light(index).pow(2) >> 20)
    }

    fn items(&self) -> usize {
        self.0
    }
}

/// A sum of sums of light items, with both loops parallel.
#[derive(Clone, Copy, Debug)]
pub struct Nested {
    /// The items of the outer loop.
    pub rows: usize,
    /// Those of each inner loop.
    pub columns: usize,
}

impl<L: Loops> Loop<L> for Nested {
    type Answer = u64;

    fn run(&self, library: &L) -> u64 {
        let columns = self.columns;
        library.sum(self.rows, |row| {
            library.sum(columns, move |column| light(row + column))
        })
    }

    fn items(&self) -> usize {
        self.rows * self.columns
    }
}
