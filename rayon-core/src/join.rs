//! Joins. They call both closures even under a cancelled token, unless the closures are rayon's own
//! and known to be safe to skip.

use std::any::type_name;
use ts_scheduler::FnContext;
use ts_scheduler::stand_in::{finishing, splitting};

/// Runs both closures, perhaps in parallel, as [`ts_scheduler::join`] does. Both are called even under
/// a cancelled token.
#[inline]
pub fn join<A, B, RA, RB>(oper_a: A, oper_b: B) -> (RA, RB)
where
    A: FnOnce() -> RA + Send,
    B: FnOnce() -> RB + Send,
    RA: Send,
    RB: Send,
{
    if may_be_stopped::<A>() {
        ts_scheduler::join(oper_a, oper_b)
    } else {
        finishing::join_context(|_| oper_a(), |_| oper_b())
    }
}

/// Like [`join`], but tells each closure whether it [migrated](FnContext::migrated).
#[inline]
pub fn join_context<A, B, RA, RB>(oper_a: A, oper_b: B) -> (RA, RB)
where
    A: FnOnce(FnContext) -> RA + Send,
    B: FnOnce(FnContext) -> RB + Send,
    RA: Send,
    RB: Send,
{
    if is_half_of_loop::<A>() {
        splitting::join_halves(oper_a, oper_b)
    } else {
        finishing::join_context(oper_a, oper_b)
    }
}

/// Whether a cancellation may drop this closure and its sibling. The test folds to a constant.
///
/// The halves of a loop may be dropped because they own their items, and the halves of rayon's
/// quicksort because they only permute a slice. The merge sort's closures move elements back from a
/// buffer, and so must both run.
#[inline(always)]
fn may_be_stopped<F>() -> bool {
    is_half_of_loop::<F>() || is_in(type_name::<F>(), "rayon::slice::sort::recurse")
}

/// Whether this closure comes from one of the two functions that split every rayon iterator. If
/// rayon renames those functions, nothing breaks: its loops split as they do on rayon, and are
/// cancelled later.
#[inline(always)]
fn is_half_of_loop<F>() -> bool {
    let name = type_name::<F>();
    is_in(
        name,
        "rayon::iter::plumbing::bridge_producer_consumer::helper",
    ) || is_in(
        name,
        "rayon::iter::plumbing::bridge_unindexed_producer_consumer",
    )
}

#[inline(always)]
fn is_in(closure: &str, function: &str) -> bool {
    let rest = closure.as_bytes().strip_prefix(function.as_bytes());
    matches!(rest, Some([b'<' | b':', ..]))
}
