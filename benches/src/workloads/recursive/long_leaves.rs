//! Fine joins between long leaves: the worst case for a deque that is biased towards its owner.
//!
//! Thousands of joins that nobody steals make the owner drop its fences. It then forks and starts a
//! long leaf, in which it answers no thief, so a thief has to use a heavy fence.

use std::hint::black_box;
use std::sync::OnceLock;

use anyhow::Result;

use crate::harness::Scale;
use crate::runtime::Fork;
use crate::workloads::leaf::{STEPS_PER_MICROSECOND, hash};
use crate::workloads::tree::sum_leaves;
use crate::workloads::workload::{RunOn, Workload, expect_equal};

/// The long leaves of a round. They are few and unequal, so workers run dry and steal in each.
const MICROSECONDS: [u64; 8] = [100, 1_000, 200, 100, 500, 300, 100, 700];
/// The leaves of the tree that follows each long leaf.
const FINE_LEAVES: u64 = 4_096;

/// Rounds of eight parallel jobs, each a long leaf and then a tree of fine joins.
#[derive(Debug)]
pub struct LongLeaves {
    rounds: u64,
    expected: OnceLock<u64>,
}

impl LongLeaves {
    const WIDTH: u64 = MICROSECONDS.len() as u64;

    /// 12 rounds at scale 1.
    pub fn new(scale: Scale) -> Self {
        Self {
            rounds: scale.count(12) as u64,
            expected: OnceLock::new(),
        }
    }

    fn long_leaf(index: u64) -> u64 {
        let microseconds = MICROSECONDS[(index % Self::WIDTH) as usize];
        hash(index, microseconds * STEPS_PER_MICROSECOND)
    }
}

impl Workload for LongLeaves {
    type Data = u64;

    fn name(&self) -> &'static str {
        "long-leaves"
    }

    fn about(&self) -> String {
        let (leaves, joins) = (self.rounds * Self::WIDTH, FINE_LEAVES - 1);
        format!("{leaves} leaves of about 0.1 to 1 ms, with {joins} fine joins after each")
    }

    fn prepare(&self) -> u64 {
        0
    }

    fn check(&self, sum: u64) -> Result<u64> {
        let jobs = self.rounds * Self::WIDTH;
        let fine = jobs * FINE_LEAVES * (FINE_LEAVES - 1) / 2;
        let long = (0..jobs).map(Self::long_leaf);
        let expected = (self.expected).get_or_init(|| long.fold(fine, u64::wrapping_add));
        expect_equal(sum, *expected)?;
        let joins = jobs * FINE_LEAVES - self.rounds;
        Ok(joins)
    }
}

impl<F: Fork> RunOn<F> for LongLeaves {
    fn run(&self, runtime: &F, sum: &mut u64) {
        let job = |cx: &mut F::Context<'_>, index| {
            let long = Self::long_leaf(index);
            let fine = sum_leaves::<F>(cx, 0..FINE_LEAVES, &|_, index| black_box(index));
            long.wrapping_add(fine)
        };
        *sum = runtime.install(|cx| {
            (0..self.rounds)
                .map(|round| round * Self::WIDTH)
                .map(|first| sum_leaves::<F>(cx, first..first + Self::WIDTH, &job))
                .fold(0, u64::wrapping_add)
        });
    }
}
