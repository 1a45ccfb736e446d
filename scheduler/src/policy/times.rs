//! Every time that scheduling depends on, in nanoseconds, from the shortest.

use std::time::Duration;

const MICROSECOND: u64 = 1_000;
const MILLISECOND: u64 = 1_000_000;

/// Between two looks of a busy worker at the clock. A look costs about half of the shortest poll, and this
/// keeps a stamp's error well under [`YOUNG`].
pub(crate) const CHECK_PERIOD: u64 = 4 * MICROSECOND;

/// A lone future is left to its owner for so long. Passing a message takes about a hundredth of this, and
/// waking another worker for it would take longer.
pub(crate) const YOUNG: u64 = 10 * MICROSECOND;

/// Between two looks of a running job for more urgent work, while there is some. A look takes about a
/// hundredth of this.
pub(crate) const LOOK_PERIOD: u64 = 20 * MICROSECOND;

/// A thief takes no stamp to be wider. A stamp stays open while its owner is in a long job, and an open one
/// precedes no other.
pub(crate) const WIDEST_TIE: u64 = 50 * MICROSECOND;

/// A few times what it costs to wake or start a thread. A shorter wait does not repay that: a worker should
/// have searched instead of sleeping, and one of tokio's keeps its tasks.
pub(crate) const MOMENT: u64 = 150 * MICROSECOND;

/// The most that a leaf of rayon's loops should take where a worker may have to give way or stop. A split and its
/// readings of the clock cost under a thousandth of this.
pub(crate) const LEAF: u64 = 200 * MICROSECOND;

/// How long a job of the most urgent class waits before it overtakes newer ones. At this bound skynet keeps
/// the speed of plain LIFO, with a queue about three times as long.
pub(crate) const SLACK: u64 = 500 * MICROSECOND;

/// The shortest sleep that systems keep, and the period of all that may be so late: a look at other workers'
/// queues, at less urgent work, or at a lone future. It is also the turn of a job that runs out of order.
pub(crate) const TICK: u64 = MILLISECOND;

/// A job that takes longer was not worth giving way to. With 2 ms, small requests that sleep a few times counted as
/// long, and their p99 grew tenfold.
pub(crate) const LOST_BET: u64 = 4 * MILLISECOND;

/// The period of a watch that goes on for long. A tick can take a busy worker's core for 50 µs in a virtual
/// machine, which is then under 1%.
pub(crate) const LONG_TICK: u64 = 8 * MILLISECOND;

/// Longer than most waits for a fork, a lock or a short timer. After this a `block_on` stops holding back, a
/// standby thread is replaced, and a job under another counts as having waited long.
pub(crate) const LONG_WAIT: u64 = 10 * MILLISECOND;

/// The most that a resumed job runs without giving way to new requests.
pub(crate) const PROTECTION: u64 = 20 * MILLISECOND;

/// An idle standby thread stays for so long, so that starting one is rare beside it. The user sets the time for one
/// that has run a blocking call.
pub(crate) const KEEP_ALIVE: u64 = 50 * MILLISECOND;

/// The slack of the less urgent classes. It also bounds other waits that are no fault: a waiter's holding
/// back, the rest after a long poll, and the wait for a thread that may be stuck.
pub(crate) const PATIENCE: u64 = 100 * MILLISECOND;

/// After so long without progress a thread does what may harm: it starts a job on top of a poll, polls a
/// buried future, or gives way to less urgent work.
pub(crate) const STALL: u64 = 1_000 * MILLISECOND;

pub(crate) const fn duration(nanos: u64) -> Duration {
    Duration::from_nanos(nanos)
}
