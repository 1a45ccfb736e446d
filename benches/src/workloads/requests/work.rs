//! What a request does once it runs.

use std::hint::black_box;
use std::sync::LazyLock;
use std::thread;
use std::time::{Duration, Instant};

use rayon::prelude::*;
use tsiter::prelude::*;

use crate::runtime::Fork;
use crate::workloads::leaf::{STEPS_PER_MICROSECOND, hash};
use crate::workloads::tree::sum_leaves;

/// The unit of a request's work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Leaf {
    /// Computes for about 100 µs.
    Computing,
    /// Sleeps for 500 µs. It needs no core, so a small machine can play a large one.
    Sleeping,
}

/// How a request divides its leaves among jobs.
#[derive(Clone, Copy, Debug)]
pub enum Split {
    /// A balanced tree of joins, down to single leaves.
    Fully,
    /// A few sequential chunks, as rayon's iterators make.
    Chunks {
        /// How many, if there are enough leaves.
        count: u64,
        /// Whether a chunk calls [`ts_scheduler::checkpoint`] before each leaf.
        checkpoints: bool,
    },
    /// A `par_iter` over the leaves, for rayon's pools.
    ParIter,
    /// The same loop with `adaptive()`, for our pools.
    Adaptive,
}

impl Leaf {
    /// What such leaves do, in a few words.
    pub fn about(self) -> &'static str {
        match self {
            Self::Computing => "leaves of about 100 µs",
            Self::Sleeping => "leaves that sleep 500 µs",
        }
    }

    /// How long one takes on this machine. Measured once, so all contenders get the same arrivals.
    pub(super) fn duration(self) -> Duration {
        static COMPUTING: LazyLock<Duration> = LazyLock::new(|| Leaf::Computing.median_time());
        static SLEEPING: LazyLock<Duration> = LazyLock::new(|| Leaf::Sleeping.median_time());
        match self {
            Self::Computing => *COMPUTING,
            Self::Sleeping => *SLEEPING,
        }
    }

    fn median_time(self) -> Duration {
        let mut times = [(); 201].map(|()| {
            let start = Instant::now();
            self.run();
            start.elapsed()
        });
        times.sort_unstable();
        times[times.len() / 2]
    }

    fn run(self) {
        match self {
            Self::Computing => _ = black_box(hash(0, 100 * STEPS_PER_MICROSECOND)),
            Self::Sleeping => thread::sleep(Duration::from_micros(500)),
        }
    }
}

impl Split {
    /// Runs the leaves, which are numbered from 1, and returns the sum of their numbers.
    pub(super) fn run<F: Fork>(self, cx: &mut F::Context<'_>, leaf: Leaf, leaves: u64) -> u64 {
        let items = || (0..leaves as usize).into_par_iter();
        let item = |index| (leaf.run(), index as u64 + 1).1;
        let (chunks, checkpoints) = match self {
            Self::ParIter => return items().map(item).sum(),
            Self::Adaptive => return items().adaptive().map(item).sum(),
            Self::Fully => (leaves, false),
            Self::Chunks { count, checkpoints } => (count.min(leaves), checkpoints),
        };
        sum_leaves::<F>(cx, 0..chunks, &|_, chunk| {
            let mut sum = 0;
            for index in chunk * leaves / chunks..(chunk + 1) * leaves / chunks {
                if checkpoints {
                    ts_scheduler::checkpoint();
                }
                leaf.run();
                sum += index + 1;
            }
            sum
        })
    }
}
