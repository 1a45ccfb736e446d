//! Joins, which call both closures unless those are rayon's own and known to be safe to skip.

use std::any::type_name;
use ts_scheduler::FnContext;
use ts_scheduler::stand_in::finishing;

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
    if may_be_stopped::<A>() {
        ts_scheduler::join_context(oper_a, oper_b)
    } else {
        finishing::join_context(oper_a, oper_b)
    }
}

/// Whether a cancellation may drop this closure and its sibling. The test folds to a constant.
///
/// These are the two splitters behind every iterator, whose halves own their items, and the quicksort,
/// whose halves only permute a slice. The merge sort is not among them: its closures move elements back
/// from a buffer. If rayon renames a function, its work is merely cancelled later.
#[inline(always)]
fn may_be_stopped<F>() -> bool {
    let name = type_name::<F>();
    is_in(
        name,
        "rayon::iter::plumbing::bridge_producer_consumer::helper",
    ) || is_in(
        name,
        "rayon::iter::plumbing::bridge_unindexed_producer_consumer",
    ) || is_in(name, "rayon::slice::sort::recurse")
}

#[inline(always)]
fn is_in(closure: &str, function: &str) -> bool {
    let rest = closure.as_bytes().strip_prefix(function.as_bytes());
    matches!(rest, Some([b'<' | b':', ..]))
}
