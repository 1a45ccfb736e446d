//! Prints a line for each workload: its name, and its median time in nanoseconds.
//!
//! Every call comes from the main thread, outside the pool, and every result is checked.

use rayon::prelude::*;
use std::hint::black_box;
use std::time::{Duration, Instant};

const LEN: usize = 1 << 20;
const TIME_PER_WORKLOAD: Duration = Duration::from_millis(80);
const MIN_SAMPLES: usize = 3;
/// On one core of an AMD EPYC.
const SLOW_ITEMS_PER_MICROSECOND: usize = 25;

/// Times `work` alone: neither making its input, nor checking and dropping its result.
fn measure_with<I, T: PartialEq>(
    name: &str,
    expected: T,
    input: impl Fn() -> I,
    work: impl Fn(I) -> T,
) {
    let sample = || {
        let input = black_box(input());
        let start = Instant::now();
        let result = black_box(work(input));
        let time = start.elapsed();
        assert!(result == expected, "{name} gave a wrong result");
        time
    };
    sample(); // Warms the pool and the caches.
    let (start, mut times) = (Instant::now(), Vec::new());
    while times.len() < MIN_SAMPLES || start.elapsed() < TIME_PER_WORKLOAD {
        times.push(sample());
    }
    times.sort();
    println!("{name} {}", times[times.len() / 2].as_nanos());
}

fn measure<T: PartialEq>(name: &str, expected: T, work: impl Fn() -> T) {
    measure_with(name, expected, || (), |()| work());
}

/// The upper half of a multiplicative hash, so that sums cannot overflow.
fn scramble(number: &u64) -> u64 {
    let mixed = number.wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (mixed ^ mixed >> 29).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32
}

fn sum(numbers: &[u64]) -> u64 {
    numbers.iter().sum()
}

fn main() {
    let all = Vec::from_iter((0..LEN as u64).map(|index| scramble(&index)));
    let (all, some) = black_box((&all[..], &all[..LEN / 16]));

    measure("sum", sum(all), || all.par_iter().sum());

    let mapped = Vec::from_iter(all.iter().map(scramble));
    measure("map-collect", mapped, || {
        all.par_iter().map(scramble).collect()
    });

    let keep = |number: &u64| number.is_multiple_of(3);
    let kept = Vec::from_iter(all.iter().copied().filter(keep));
    measure("filter", kept, || {
        all.par_iter().copied().filter(keep).collect()
    });

    let par_sum = |row: &[u64]| row.par_iter().sum::<u64>();
    measure("nested", sum(all), || all.par_chunks(64).map(par_sum).sum());

    measure("max-len-1", sum(some), || {
        some.par_iter().with_max_len(1).sum()
    });

    let unsorted = &all[..LEN / 4];
    let mut sorted = unsorted.to_vec();
    sorted.sort();
    let par_sort = |mut numbers: Vec<u64>| {
        numbers.par_sort();
        numbers
    };
    measure_with("par-sort", sorted, || unsorted.to_vec(), par_sort);

    measure("par-bridge", sum(some), || some.iter().par_bridge().sum());

    let wanted = &all[LEN / 8 * 7];
    measure("find-any", Some(wanted), || {
        all.par_iter().find_any(|&n| n == wanted)
    });

    measure("small-from-outside", sum(some), || {
        some.chunks(256).map(par_sum).sum()
    });

    let word = |number: &u64| format!("{} ", number % 100_000);
    let text = String::from_iter(all[..LEN / 8].iter().map(word));
    measure("par-split", text.split(' ').count(), || {
        text.par_split(' ').count()
    });

    // Long enough for the caller to fall asleep, and short enough for each wake-up to show.
    let slow = |number: &u64| (0..16).fold(*number, |number, _| scramble(&number));
    for (name, microseconds) in [
        ("call-100us", 100),
        ("call-1ms", 1_000),
        ("call-5ms", 5_000),
    ] {
        let numbers = &all[..microseconds * SLOW_ITEMS_PER_MICROSECOND];
        let expected: u64 = numbers.iter().map(slow).sum();
        measure(name, expected, || numbers.par_iter().map(slow).sum());
    }
}
