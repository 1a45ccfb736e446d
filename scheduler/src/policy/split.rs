//! Whether a part of one of rayon's loops is split further than rayon would split it.
//!
//! Rayon gives a loop as many splits as there are threads, and halves that number at each level. A part that says
//! that it has migrated gets them back. So a part says so if its leaves would otherwise take over a [`LEAF`].

use super::times::LEAF;

/// A loop of unknown length is halved more often than this before its first item runs. That makes about 20 more leaves
/// on two threads, and the first of them has a two-thousandth of the items.
const PROBE_DEPTH: u32 = 8;

/// A loop, or a half of a part.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Part {
    /// How long it will take, if anything tells.
    expected: Option<u64>,
    /// The least that rayon's number can be.
    splits: usize,
    depth: u32,
}

impl Part {
    /// A whole loop, at its first split.
    pub(crate) fn whole(expected: Option<u64>, threads: usize) -> Self {
        Self {
            expected,
            splits: threads / 2,
            depth: 0,
        }
    }

    /// One half, which expects what the other took if that has ended.
    #[must_use]
    pub(crate) fn half(self, other_took: Option<u64>) -> Self {
        Self {
            expected: other_took.or(self.expected.map(|time| time / 2)),
            depth: self.depth + 1,
            ..self
        }
    }

    /// Whether it is no longer than a leaf may be, so that nothing within it need be timed.
    pub(crate) fn is_short(self) -> bool {
        self.expected.is_some_and(|time| time <= LEAF)
    }

    pub(crate) fn needs_more_splits(self) -> bool {
        let leaves = (self.splits as u64 + 1).next_power_of_two();
        match self.expected {
            Some(time) => time / leaves > LEAF,
            None => leaves == 1 && self.depth <= PROBE_DEPTH,
        }
    }

    /// The same part at its own split.
    #[must_use]
    pub(crate) fn split(self, has_migrated: bool, threads: usize) -> Self {
        let splits = if has_migrated {
            threads
        } else {
            self.splits / 2
        };
        Self { splits, ..self }
    }
}

#[cfg(all(test, not(ts_loom)))]
mod tests {
    use super::*;

    /// The times of the leaves of a part that takes `time`, on a thread from which nobody steals.
    fn leaves(part: Part, time: u64, threads: usize) -> Vec<u64> {
        let halves = [None, Some(time / 2)].map(|other_took| part.half(other_took));
        let of_half = |half: Part| match half.needs_more_splits() {
            false if half.splits == 0 => vec![time / 2],
            says_migrated => leaves(half.split(says_migrated, threads), time / 2, threads),
        };
        halves.into_iter().flat_map(of_half).collect()
    }

    #[test]
    fn a_loop_has_short_leaves_and_not_many_more_than_that_takes() {
        for threads in [1, 2, 3, 8, 64] {
            for time in [LEAF / 100, LEAF * 2, LEAF * 200, LEAF * 10_000] {
                let leaves = leaves(Part::whole(None, threads), time, threads);
                let longest = LEAF.max(time >> (PROBE_DEPTH + 1));
                assert!(
                    leaves.iter().all(|&leaf| leaf <= longest),
                    "{threads} {time}"
                );
                let most = 2 * time / LEAF + 40 + 16 * threads as u64;
                assert!(
                    leaves.len() as u64 <= most,
                    "{threads} {time} {}",
                    leaves.len()
                );
            }
        }
    }
}
