//! Quicksort and merge sort: coarse jobs that are bound by memory and branches.
//!
//! The sequential kernels are never inlined, so that every contender runs the same machine code.

use std::sync::OnceLock;

use anyhow::{Result, ensure};

use crate::harness::Scale;
use crate::runtime::Fork;
use crate::workloads::workload::{RunOn, Workload};

/// Slices up to this long are sorted or merged without forking.
const CUTOFF: usize = 2048;

/// Sorts seeded random numbers.
#[derive(Debug)]
pub struct Sort {
    algorithm: Algorithm,
    len: usize,
    sorted: OnceLock<Vec<u32>>,
}

#[derive(Clone, Copy, Debug)]
enum Algorithm {
    Quick,
    Merge,
}

/// The numbers, and as much room again for merging.
#[derive(Debug)]
pub struct Buffers {
    numbers: Vec<u32>,
    scratch: Vec<u32>,
}

impl Sort {
    /// Quicksort with a sequential partition; a million numbers at scale 1.
    pub fn quick(scale: Scale) -> Self {
        Self::new(Algorithm::Quick, scale)
    }

    /// Merge sort with a parallel merge; a million numbers at scale 1.
    pub fn merge(scale: Scale) -> Self {
        Self::new(Algorithm::Merge, scale)
    }

    fn new(algorithm: Algorithm, scale: Scale) -> Self {
        Self {
            algorithm,
            // Even the smallest size forks, in the merge too.
            len: scale.count(1_000_000).max(4 * CUTOFF + 1),
            sorted: OnceLock::new(),
        }
    }

    fn input(&self) -> Vec<u32> {
        let mut random = fastrand::Rng::with_seed(1);
        (0..self.len).map(|_| random.u32(..)).collect()
    }
}

impl Workload for Sort {
    type Data = Buffers;

    fn name(&self) -> &'static str {
        match self.algorithm {
            Algorithm::Quick => "quicksort",
            Algorithm::Merge => "merge-sort",
        }
    }

    fn about(&self) -> String {
        format!("{} random numbers, cutoff {CUTOFF}", self.len)
    }

    fn prepare(&self) -> Buffers {
        self.sorted.get_or_init(|| {
            let mut numbers = self.input();
            numbers.sort_unstable();
            numbers
        });
        let numbers = self.input();
        // A copy, not zeroes, so that its pages are mapped before the clock starts.
        let scratch = match self.algorithm {
            Algorithm::Quick => Vec::new(),
            Algorithm::Merge => numbers.clone(),
        };
        Buffers { numbers, scratch }
    }

    fn check(&self, data: Buffers) -> Result<u64> {
        let is_right = self.sorted.get() == Some(&data.numbers);
        ensure!(is_right, "wrong answer: not the input in order");
        Ok(self.len as u64)
    }
}

impl<F: Fork> RunOn<F> for Sort {
    fn run(&self, runtime: &F, Buffers { numbers, scratch }: &mut Buffers) {
        runtime.install(|cx| match self.algorithm {
            Algorithm::Quick => quicksort::<F>(cx, numbers),
            Algorithm::Merge => merge_sort::<F>(cx, scratch, numbers),
        });
    }
}

fn quicksort<F: Fork>(cx: &mut F::Context<'_>, numbers: &mut [u32]) {
    if numbers.len() <= CUTOFF {
        return sort_leaf(numbers);
    }
    let (low, high) = partition(numbers);
    F::join(
        cx,
        |cx| quicksort::<F>(cx, low),
        |cx| quicksort::<F>(cx, high),
    );
}

#[inline(never)]
fn sort_leaf(numbers: &mut [u32]) {
    numbers.sort_unstable();
}

/// Returns the parts below and above the last number, which ends up between them.
#[inline(never)]
fn partition(numbers: &mut [u32]) -> (&mut [u32], &mut [u32]) {
    let last = numbers.len() - 1;
    let pivot = numbers[last];
    let mut below = 0;
    for index in 0..last {
        let is_below = numbers[index] < pivot;
        numbers.swap(index, below);
        below += usize::from(is_below);
    }
    numbers.swap(below, last);
    let (low, rest) = numbers.split_at_mut(below);
    (low, &mut rest[1..])
}

/// Sorts into `target`. Both slices start with the same numbers, and swap roles at each level.
fn merge_sort<F: Fork>(cx: &mut F::Context<'_>, source: &mut [u32], target: &mut [u32]) {
    if target.len() <= CUTOFF {
        return sort_leaf(target);
    }
    let middle = target.len() / 2;
    let (source_low, source_high) = source.split_at_mut(middle);
    let (target_low, target_high) = target.split_at_mut(middle);
    F::join(
        cx,
        |cx| merge_sort::<F>(cx, target_low, source_low),
        |cx| merge_sort::<F>(cx, target_high, source_high),
    );
    merge::<F>(cx, source_low, source_high, target);
}

fn merge<F: Fork>(cx: &mut F::Context<'_>, a: &[u32], b: &[u32], target: &mut [u32]) {
    if target.len() <= CUTOFF {
        return merge_leaf(a, b, target);
    }
    let (long, short) = if a.len() >= b.len() { (a, b) } else { (b, a) };
    let (long_low, long_high) = long.split_at(long.len() / 2);
    let (short_low, short_high) = short.split_at(short.partition_point(|&n| n < long_high[0]));
    let (target_low, target_high) = target.split_at_mut(long_low.len() + short_low.len());
    F::join(
        cx,
        |cx| merge::<F>(cx, long_low, short_low, target_low),
        |cx| merge::<F>(cx, long_high, short_high, target_high),
    );
}

#[inline(never)]
fn merge_leaf(a: &[u32], b: &[u32], target: &mut [u32]) {
    let (mut i, mut j) = (0, 0);
    while i < a.len() && j < b.len() {
        let from_a = a[i] <= b[j];
        target[i + j] = a[i].min(b[j]);
        i += usize::from(from_a);
        j += usize::from(!from_a);
    }
    let rest = if i < a.len() { &a[i..] } else { &b[j..] };
    target[i + j..].copy_from_slice(rest);
}
