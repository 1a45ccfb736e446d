//! What the checkers answer.

use crate::history::History;
use std::fmt::{self, Display};

/// Whether a history is linearizable.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use = "a violation is not an `Err`; call `assert_linearizable` or match on the verdict"]
pub enum Verdict<C, R> {
    /// Some order of the operations fits both their times and the specification.
    Linearizable,
    /// None does.
    Violation(Violation<C, R>),
}

impl<C, R> Verdict<C, R> {
    /// Whether the history is linearizable.
    pub fn is_linearizable(&self) -> bool {
        matches!(self, Self::Linearizable)
    }
}

impl<C: Display, R: Display> Verdict<C, R> {
    /// Fails a test on a violation.
    ///
    /// # Panics
    ///
    /// Unless the history is linearizable. The message shows the violation.
    #[track_caller]
    pub fn assert_linearizable(&self) {
        if let Self::Violation(violation) = self {
            panic!("the history is not linearizable\n{violation}");
        }
    }
}

/// Why a history is not linearizable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// Every order of the operations was ruled out.
    NoValidOrder,
    /// A push replied like a pop, or a pop like a push.
    WrongKindOfReply,
    /// A pop returned a value before any push of it had begun.
    NeverPushed,
    /// Two pops returned a value that was pushed once.
    PoppedTwice,
    /// A value left the queue while an older one was certainly in it.
    Overtaken,
    /// A pop found nothing, though at every moment of it some value was certainly there.
    NotEmpty,
}

impl Display for Cause {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::NoValidOrder => "no order of these operations fits their times and their results",
            Self::WrongKindOfReply => "the reply does not fit the kind of call",
            Self::NeverPushed => "a value was removed that had not been inserted",
            Self::PoppedTwice => "a value was inserted once and removed twice",
            Self::Overtaken => "a value was removed while an older one was still in the queue",
            Self::NotEmpty => "a remove found nothing, but the queue was never empty while it ran",
        })
    }
}

/// A part of a history that is not linearizable, and proves that the whole is not.
///
/// It is displayed as a comment that gives the cause, and then one event a line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Violation<C, R> {
    pub(crate) cause: Cause,
    pub(crate) witness: History<C, R>,
    pub(crate) indices: Vec<usize>,
}

impl<C: Clone, R: Clone> Violation<C, R> {
    /// The operations of `history` at `indices`, which may be unsorted and may repeat.
    pub(crate) fn new(cause: Cause, history: &History<C, R>, mut indices: Vec<usize>) -> Self {
        indices.sort_unstable();
        indices.dedup();
        Self {
            cause,
            witness: history.select(&indices),
            indices,
        }
    }
}

impl<C, R> Violation<C, R> {
    /// What is wrong.
    pub fn cause(&self) -> Cause {
        self.cause
    }

    /// The operations that show it.
    pub fn witness(&self) -> &History<C, R> {
        &self.witness
    }

    /// Where each operation of the witness stands in the history that was checked.
    pub fn indices(&self) -> &[usize] {
        &self.indices
    }
}

impl<C: Display, R: Display> Violation<C, R> {
    /// Displays the violation with `name(index)` in place of each operation's index.
    pub fn display_with<N: Display>(&self, name: impl Fn(usize) -> N) -> impl Display {
        fmt::from_fn(move |out| {
            writeln!(out, "# {}", self.cause)?;
            self.witness.write_events(out, |i| name(self.indices[i]))
        })
    }
}

impl<C: Display, R: Display> Display for Violation<C, R> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.display_with(|index| index).fmt(out)
    }
}
