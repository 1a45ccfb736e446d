//! A balanced tree of joins over equal leaves.

use crate::runtime::Fork;

/// Calls `leaf` `times` times, at least once, and returns how often it ran.
pub(super) fn repeat<F: Fork>(
    cx: &mut F::Context<'_>,
    times: usize,
    leaf: &(impl Fn() + Sync),
) -> usize {
    if times <= 1 {
        leaf();
        return 1;
    }
    let (some, others) = F::join(
        cx,
        |cx| repeat::<F>(cx, times / 2, leaf),
        |cx| repeat::<F>(cx, times - times / 2, leaf),
    );
    some + others
}
