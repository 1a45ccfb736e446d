//! The classes of work.

/// How urgent work is. See [`with_priority`](crate::with_priority).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Priority {
    /// Runs when nothing else is ready, and often enough not to starve.
    Low,
    /// The priority of all work that was given none.
    #[default]
    Normal,
    /// Goes before all other work.
    High,
}

impl Priority {
    pub(crate) fn name(self) -> &'static str {
        ["low", "normal", "high"][self as usize]
    }
}

/// Whether a request has outlasted its time slice. Work that belongs to none is short.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Length {
    Long,
    Short,
}

/// The greater goes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Urgency {
    pub(crate) priority: Priority,
    pub(crate) length: Length,
}

impl Urgency {
    pub(crate) const COUNT: usize = 6;
    pub(crate) const PLAIN: Self = Self::short(Priority::Normal);

    pub(crate) const fn short(priority: Priority) -> Self {
        let length = Length::Short;
        Self { priority, length }
    }

    pub(crate) fn at(now: u64, priority: Priority, long_from: u64) -> Self {
        let length = if now >= long_from {
            Length::Long
        } else {
            Length::Short
        };
        Self { priority, length }
    }

    pub(crate) fn index(self) -> usize {
        self.priority as usize * 2 + self.length as usize
    }
}
