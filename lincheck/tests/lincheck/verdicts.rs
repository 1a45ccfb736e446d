//! What the tests of all checkers do with verdicts.

use lincheck::{DEFAULT_BUDGET, History, Specification, Verdict, Violation, check_within};

/// The exact search, and never a fast checker in its place.
pub(crate) fn search<S: Specification>(
    history: &History<S::Call, S::Reply>,
    initial: S,
) -> Verdict<S::Call, S::Reply> {
    check_within(history, initial, DEFAULT_BUDGET).unwrap()
}

#[track_caller]
pub(crate) fn violation<C, R>(verdict: Verdict<C, R>) -> Violation<C, R> {
    match verdict {
        Verdict::Violation(violation) => violation,
        Verdict::Linearizable => panic!("the violation was missed"),
    }
}
