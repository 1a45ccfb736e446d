//! A clock that always advances, so that no rule needs a twin that counts turns.

use super::times::CHECK_PERIOD;

/// It follows its source, except where that stands still or goes back.
#[derive(Clone, Copy, Default)]
pub(crate) struct Clock {
    reading: u64,
    now: u64,
}

impl Clock {
    #[must_use]
    #[inline]
    pub(crate) fn after(self, reading: u64) -> Self {
        let now = match reading > self.reading {
            true => reading.max(self.now.saturating_add(1)),
            false => self.now.saturating_add(CHECK_PERIOD),
        };
        Self { reading, now }
    }

    #[inline]
    pub(crate) fn now(self) -> u64 {
        self.now
    }

    /// What the source last said, which is what stamps hold.
    #[inline]
    pub(crate) fn reading(self) -> u64 {
        self.reading
    }
}
