//! The clock of a pool.

use tscore::time::{MachineTime, TimeSource};

/// Nanoseconds. They only steer preference: each rule that reads them also counts turns, so that it
/// works under a broken clock.
#[derive(Clone, Debug)]
pub(crate) enum Time {
    Machine(MachineTime),
    /// For the policies without stamps: always zero, at no cost.
    Stopped,
    #[cfg(all(test, not(ts_loom)))]
    Injected(std::sync::Arc<dyn TimeSource>),
}

impl TimeSource for Time {
    #[inline]
    fn now(&self) -> u64 {
        match self {
            Self::Machine(time) => time.now(),
            Self::Stopped => 0,
            #[cfg(all(test, not(ts_loom)))]
            Self::Injected(time) => time.now(),
        }
    }
}

/// How long ago `stamp` was. One from a clock that is far ahead counts as old, not as for ever young.
#[inline]
pub(crate) fn age(stamp: u64, now: u64) -> u64 {
    now.abs_diff(stamp)
}
