//! Why a monitor rejects an event.

use crate::calls::Reply;
use std::error::Error;
use std::fmt::{self, Debug, Display};

/// Why a [`Monitor`](crate::Monitor) rejected an event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rejection<T> {
    /// A pop took a value while another had to leave first.
    Blocked {
        /// What the pop took.
        value: T,
        /// An older value in a queue, or a newer one on a stack.
        by: T,
    },
    /// A pop found nothing, though this value was present.
    NotEmpty(T),
    /// A pop took this value, which was never pushed or is already taken.
    NotPresent(T),
    /// This value was pushed while it was present. A monitor cannot tell copies apart.
    AlreadyPresent(T),
    /// A push committed, or a pop committed twice.
    UnexpectedCommit,
    /// A pop returned before it committed.
    MissingCommit,
    /// A pop returned something other than what it committed to, or a push replied like a pop.
    WrongReply {
        /// What it had to return.
        expected: Reply<T>,
    },
}

impl<T: Debug> Display for Rejection<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Blocked { value, by } => {
                write!(out, "a pop took {value:?}, but {by:?} had to leave first")
            }
            Self::NotEmpty(value) => write!(out, "a pop found nothing, but {value:?} was present"),
            Self::NotPresent(value) => write!(out, "a pop took {value:?}, which was not present"),
            Self::AlreadyPresent(value) => write!(out, "{value:?} was pushed while it was present"),
            Self::UnexpectedCommit => out.write_str("a push committed, or a pop committed twice"),
            Self::MissingCommit => out.write_str("a pop returned before it committed"),
            Self::WrongReply { expected } => write!(out, "the reply had to be {expected:?}"),
        }
    }
}

impl<T: Debug> Error for Rejection<T> {}
