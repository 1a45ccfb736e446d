//! Every time that scheduling depends on, in nanoseconds, from the shortest.

use std::time::Duration;

const MICROSECOND: u64 = 1_000;
const MILLISECOND: u64 = 1_000_000;

/// How often a busy worker reads the clock. A reading costs about half of the shortest poll, and this period keeps
/// a stamp's error well under [`YOUNG`].
pub(crate) const CHECK_PERIOD: u64 = 4 * MICROSECOND;

/// A lone future is left to its owner for so long. Passing a message takes about a hundredth of this, and
/// waking another worker for it would take longer.
pub(crate) const YOUNG: u64 = 10 * MICROSECOND;

/// How often a running job looks for more urgent work, while there is some. A look takes about a hundredth of this.
pub(crate) const LOOK_PERIOD: u64 = 20 * MICROSECOND;

/// A thief cuts each stamp to this width before comparing. A stamp stays open while its owner is in a long job, and
/// an open stamp would never count as older than another.
pub(crate) const WIDEST_TIE: u64 = 50 * MICROSECOND;

/// A few times what it costs to wake or start a thread, so a shorter wait does not repay that cost. A worker that
/// slept for less should have kept searching, and a tokio worker that waits for less keeps its tasks.
pub(crate) const MOMENT: u64 = 150 * MICROSECOND;

/// The most that a leaf of rayon's loops should take where a worker may have to give way or stop. A split and its
/// readings of the clock cost under a thousandth of this.
pub(crate) const LEAF: u64 = 200 * MICROSECOND;

/// How long a job of the most urgent class waits before it overtakes newer ones. At this bound skynet keeps
/// the speed of plain LIFO, with a queue about three times as long.
pub(crate) const SLACK: u64 = 500 * MICROSECOND;

/// The shortest sleep that operating systems time reliably. It is also the period of the checks that can wait so
/// long: a look at other workers' queues, at less urgent work, or at a lone future. And a job that runs out of
/// order gets a turn of this length.
pub(crate) const TICK: u64 = MILLISECOND;

/// A job that takes longer was not worth giving way to. With 2 ms, small requests that sleep a few times counted as
/// long, and their p99 grew tenfold.
pub(crate) const LOST_BET: u64 = 4 * MILLISECOND;

/// The period of a watch that goes on for long. In a virtual machine each wake-up of the watcher can take a busy
/// worker's core for 50 µs, which is under 1% of this period.
pub(crate) const LONG_TICK: u64 = 8 * MILLISECOND;

/// Longer than most waits for a fork, a lock or a short timer. After this a `block_on` stops holding back, a
/// standby thread is replaced, and a job under another counts as having waited long.
pub(crate) const LONG_WAIT: u64 = 10 * MILLISECOND;

/// The most that a resumed job runs without giving way to new requests.
pub(crate) const PROTECTION: u64 = 20 * MILLISECOND;

/// How long an idle standby thread stays, so that threads rarely have to be started. For a thread that has run a
/// blocking call, the user's `thread_keep_alive` applies instead.
pub(crate) const KEEP_ALIVE: u64 = 50 * MILLISECOND;

/// The slack of the less urgent classes. It also bounds other waits that occur in correct programs: a waiter's
/// holding back, the futures' rest after a long poll, and the wait for a thread that may be stuck.
pub(crate) const PATIENCE: u64 = 100 * MILLISECOND;

/// After so long without progress, a thread takes a step that it otherwise avoids as risky: it starts a job on top
/// of a poll, polls a buried future, or gives way to less urgent work.
pub(crate) const STALL: u64 = 1_000 * MILLISECOND;

pub(crate) const fn duration(nanos: u64) -> Duration {
    Duration::from_nanos(nanos)
}
