//! Bounds the work of a search.

use std::error::Error;
use std::fmt::{self, Display};

/// The budget of [`check`](crate::check), and of each return in an
/// [`OnlineChecker`](crate::OnlineChecker). A step is about one word of memory copied, so this
/// bounds the search to some hundreds of megabytes and a few seconds.
pub const DEFAULT_BUDGET: u64 = 50_000_000;

/// What a remembered state costs apart from its contents: headers, allocations and a table slot.
pub(crate) const ENTRY_WORDS: usize = 16;

/// The search ran out of budget. The history may or may not be linearizable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct TooLarge {
    /// The number of steps that was not enough.
    pub budget: u64,
}

impl Display for TooLarge {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let steps = self.budget;
        write!(out, "too large: no verdict within {steps} search steps")
    }
}

impl Error for TooLarge {}

pub(crate) struct Budget {
    limit: u64,
    spent: u64,
}

impl Budget {
    pub(crate) fn new(limit: u64) -> Self {
        Self { limit, spent: 0 }
    }

    pub(crate) fn spend(&mut self, steps: usize) -> Result<(), TooLarge> {
        self.spent = self.spent.saturating_add(steps as u64);
        if self.spent > self.limit {
            return Err(TooLarge { budget: self.limit });
        }
        Ok(())
    }
}
