//! Computation of a chosen length, for the leaves of a tree.

use std::hint::black_box;

/// A step is a chain of five cycles, and 600 took about a microsecond on an AMD EPYC. The count
/// is fixed, not calibrated at run time, so that every process does the same work.
pub(super) const STEPS_PER_MICROSECOND: u64 = 600;

/// Hashes `seed` in `steps` steps, each of which needs the one before. Never inlined, so that
/// every contender runs the same machine code.
#[inline(never)]
pub(super) fn hash(seed: u64, steps: u64) -> u64 {
    let mix = |state: u64, _| (state ^ (state >> 29)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    // Zero would stay zero.
    (0..black_box(steps)).fold(seed + 1, mix)
}
