//! A clock that always advances. A rule that waits for some time then works under a stopped clock too, and needs no
//! fallback that counts turns.

use super::times::CHECK_PERIOD;

/// Follows the readings of its source, but steps forward by itself where they stand still or go back.
#[derive(Clone, Copy, Default)]
pub(crate) struct Clock {
    reading: u64,
    now: u64,
}

impl Clock {
    #[must_use]
    #[inline]
    pub(crate) fn after(self, reading: u64) -> Self {
        let step = match reading.checked_sub(self.reading) {
            // While we are ahead, going slower lets the source catch up.
            Some(forward @ 1..) => forward.div_ceil(2).min(CHECK_PERIOD),
            _ => CHECK_PERIOD,
        };
        let now = reading.max(self.now.saturating_add(step));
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
