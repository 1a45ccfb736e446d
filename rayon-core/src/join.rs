//! The join that rayon's sorts call.

use std::any::type_name;
use ts_scheduler::stand_in::uncancellable;

/// Runs both closures, perhaps in parallel, as [`ts_scheduler::join`] does.
#[inline]
pub fn join<A, B, RA, RB>(oper_a: A, oper_b: B) -> (RA, RB)
where
    A: FnOnce() -> RA + Send,
    B: FnOnce() -> RB + Send,
    RA: Send,
    RB: Send,
{
    if is_rayon_merge(type_name::<A>()) {
        uncancellable(|| ts_scheduler::join(oper_a, oper_b))
    } else {
        ts_scheduler::join(oper_a, oper_b)
    }
}

/// Rayon's merge sort leaves it to the two closures to move its elements back into the slice. If a
/// cancellation dropped one, some elements would be dropped twice. The test folds to a constant.
#[inline(always)]
fn is_rayon_merge(closure: &str) -> bool {
    closure.starts_with("rayon::slice::") && !closure.starts_with("rayon::slice::sort::recurse")
}
