//! Every decision that depends on time: when a loop is shared, and how long its blocks are. Times are in
//! nanoseconds. A wrong reading of the clock costs speed, and never changes which items run.

use std::cell::Cell;

const MICROSECOND: u64 = 1_000;

/// The least work that is shared with workers that are still searching. In a series of sums, sharing about
/// broke even at 14 µs, and took 0.6 of the time at 22 µs.
pub(crate) const WORTH_SHARING: u64 = 12 * MICROSECOND;

/// The least work that is worth waking a worker for. A wake-up gained nothing at 50 µs and a quarter at 150 µs,
/// but cost 30 µs whenever the system put the worker on the caller's core.
const WORTH_WAKING: u64 = 100 * MICROSECOND;

/// Workers search for about so long before they sleep.
const SEARCH: u64 = 50 * MICROSECOND;

/// A thread that is no worker leaves its loop to the pool after so long. Such a thread cannot give way, does not
/// count towards the pool's size, and may have futures to poll.
///
/// The hand-over can leave a core idle for milliseconds. A limit of 2 ms added a quarter to loops of 5 ms, and one
/// of 20 ms added a tenth to loops of 26 ms.
pub(crate) const HAND_OVER: u64 = 50_000 * MICROSECOND;

/// The aim for a block. Cutting and timing one takes some 30 ns in a loop that is not shared.
const BLOCK: u64 = 4 * MICROSECOND;

/// A block lasts at least this many times its set-up, which may clone or make a state of the user's...
const BLOCK_OVER_SET_UP: u64 = 32;
/// ...but the aim is never longer than this, so that the loop still gives way.
const LONGEST_BLOCK: u64 = 1_000 * MICROSECOND;

/// Slow items may lie among quick ones, and nobody can help with a block that has begun. So a thread's
/// share has at least this many blocks, if the loop is long enough to pay for them. With 5% of the items slow,
/// that tied with peers that hand out items one by one.
const BLOCKS_IN_SHARE: usize = 128;

/// An unshared loop has at least this many blocks, unless they would be shorter than a quarter of [`BLOCK`].
const BLOCKS_ALONE: usize = 16;
/// Even the shortest loop has this many blocks, if it has the items for them. With these and a block for its first
/// item, a sum of 100 numbers takes 0.15 µs longer than plain code.
const FEWEST_BLOCKS: usize = 3;

/// After a block that was too short to time, the next is this many times as long.
const GROWTH: usize = 32;

thread_local! {
    /// When this thread last ended a loop that was [`WORTH_SHARING`].
    static LAST_END: Cell<Option<u64>> = const { Cell::new(None) };
    /// Whether this thread works on a loop that has a seat for every worker.
    static IS_POOL_FULL: Cell<bool> = const { Cell::new(false) };
}

/// While this exists, loops on this thread are nested in one that may occupy every worker.
pub(crate) struct FullPool {
    was_full: bool,
}

impl FullPool {
    pub(crate) fn enter() -> Self {
        let was_full = IS_POOL_FULL.replace(true);
        Self { was_full }
    }
}

impl Drop for FullPool {
    fn drop(&mut self) {
        IS_POOL_FULL.set(self.was_full);
    }
}

/// Whether other threads should help with a loop that `began` then and is expected to take `work`.
///
/// In a series of loops the workers stay awake from one to the next, so waking them pays even for loops that are
/// too short by themselves. That does not hold in a [`FullPool`], where no worker is searching.
#[inline]
pub(crate) fn is_worth_sharing(work: u64, began: u64) -> bool {
    let is_in_series = || (LAST_END.get()).is_some_and(|end| began.saturating_sub(end) < SEARCH);
    work >= WORTH_SHARING && (work >= WORTH_WAKING || is_in_series() && !IS_POOL_FULL.get())
}

/// Notes the end of a loop, for [`is_worth_sharing`].
#[inline]
pub(crate) fn note_end(work: u64, now: u64) {
    if work >= WORTH_SHARING {
        LAST_END.set(Some(now));
    }
}

/// A block that has been timed.
#[derive(Clone, Copy)]
pub(crate) struct Timed {
    pub(crate) grains: usize,
    pub(crate) took: u64,
}

impl Timed {
    /// At this block's speed.
    #[inline]
    pub(crate) fn time_for(self, grains: usize) -> u64 {
        self.took.saturating_mul(grains as u64) / self.grains as u64
    }

    /// At this block's speed, for a `time` of at most [`LONGEST_BLOCK`].
    #[inline]
    fn grains_in(self, time: u64) -> usize {
        let grains = time.saturating_mul(self.grains as u64) / self.took.max(1);
        usize::try_from(grains).unwrap_or(usize::MAX)
    }

    /// The next block of a loop of `grains` that is not shared.
    #[inline]
    pub(crate) fn next_alone(self, grains: usize) -> usize {
        let next = if self.took < BLOCK / GROWTH as u64 {
            self.grains.saturating_mul(GROWTH)
        } else {
            let most = self.grains_in(BLOCK);
            (grains / BLOCKS_ALONE).clamp(most / 4, most).max(1)
        };
        next.min(grains.div_ceil(FEWEST_BLOCKS))
    }
}

/// Chooses one thread's blocks in a shared loop.
#[derive(Clone, Copy)]
pub(crate) struct Pace {
    /// The grains of the next block.
    pub(crate) block: usize,
    longest_block: usize,
    last_set_up: u64,
}

impl Pace {
    /// For `threads` that share `grains`, which are expected to take `work` in all.
    pub(crate) fn new(grains: usize, threads: usize, work: u64) -> Self {
        let affordable = usize::try_from(work / BLOCK).unwrap_or(usize::MAX);
        let blocks = affordable.clamp(FEWEST_BLOCKS * threads, BLOCKS_IN_SHARE * threads);
        Self {
            block: 1,
            longest_block: grains.div_ceil(blocks),
            last_set_up: 0,
        }
    }

    /// After a block whose items began only after `set_up`.
    #[inline]
    pub(crate) fn after(&mut self, set_up: u64, block: Timed) {
        // One long set-up may be a preemption, or the start of a run.
        let usual_set_up = set_up.min(self.last_set_up);
        self.last_set_up = set_up;
        let aim = (usual_set_up.saturating_mul(BLOCK_OVER_SET_UP)).clamp(BLOCK, LONGEST_BLOCK);
        self.block = block.grains_in(aim).clamp(1, self.longest_block);
    }
}
