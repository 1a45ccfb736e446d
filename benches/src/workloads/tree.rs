//! Balanced trees of joins.

use std::ops::Range;

use crate::runtime::Fork;

/// The wrapping sum of `leaf` over `indices`, which must not be empty.
pub(super) fn sum_leaves<F: Fork>(
    cx: &mut F::Context<'_>,
    indices: Range<u64>,
    leaf: &(impl Fn(&mut F::Context<'_>, u64) -> u64 + Sync),
) -> u64 {
    let Range { start, end } = indices;
    if end - start <= 1 {
        return leaf(cx, start);
    }
    let middle = start.midpoint(end);
    let (some, others) = F::join(
        cx,
        |cx| sum_leaves::<F>(cx, start..middle, leaf),
        |cx| sum_leaves::<F>(cx, middle..end, leaf),
    );
    some.wrapping_add(others)
}

/// Calls `leaf` `times` times, at least once, and returns how often it ran.
pub(super) fn repeat<F: Fork>(
    cx: &mut F::Context<'_>,
    times: usize,
    leaf: &(impl Fn() + Sync),
) -> usize {
    let ran = sum_leaves::<F>(cx, 0..times as u64, &|_, _| {
        leaf();
        1
    });
    ran as usize
}
