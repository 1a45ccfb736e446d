//! Whether a part of one of rayon's loops is split further than rayon would split it.
//!
//! Rayon allows a loop as many splits as there are threads, and halves that allowance at each level. It restores
//! the allowance of a part that has migrated to another thread. So a part claims to have migrated if its leaves
//! would otherwise take longer than [`LEAF`].

use super::times::LEAF;

/// A loop of unknown duration is halved at least this many times before its first item runs. On two threads that
/// adds about 35 leaves, and the first leaf has one 130,000th of the items.
const PROBE_DEPTH: u32 = 16;

/// Splitting into equal halves never gets this deep. The limit is for a loop that splits off one item at a time,
/// which would overflow the stack.
const MAX_DEPTH: u32 = 40;

/// A part is not split further once each leaf's work is at most this many times the cost of making a leaf. That
/// cost can be large, in a `fold` or a `map_init`.
const WORK_PER_COST: u64 = 4;

/// What has been measured of a part that has ended.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Measure {
    /// The sum over its leaves.
    pub(crate) time: u64,
    leaves: u64,
    cost: Cost,
}

/// The most that one more leaf can cost: the quickest leaf so far, and the quickest merge of two results.
#[derive(Clone, Copy, Debug, Default)]
struct Cost {
    leaf: Option<u64>,
    merge: Option<u64>,
}

impl Cost {
    fn and(self, other: Self) -> Self {
        let least = |a: Option<u64>, b: Option<u64>| a.into_iter().chain(b).min();
        Self {
            leaf: least(self.leaf, other.leaf),
            merge: least(self.merge, other.merge),
        }
    }

    fn total(self) -> u64 {
        (self.leaf.unwrap_or(0)).saturating_add(self.merge.unwrap_or(0))
    }
}

impl Measure {
    /// For leaves that were timed together.
    pub(crate) fn of_leaves(time: u64, leaves: u64) -> Self {
        let (leaf, merge) = (Some(time / leaves), None);
        Self {
            time,
            leaves,
            cost: Cost { leaf, merge },
        }
    }

    #[must_use]
    pub(crate) fn and(self, other: Self) -> Self {
        Self {
            time: self.time.saturating_add(other.time),
            leaves: self.leaves + other.leaves,
            cost: self.cost.and(other.cost),
        }
    }

    #[must_use]
    pub(crate) fn merged_in(self, time: u64) -> Self {
        let (leaf, merge) = (None, Some(time));
        Self {
            cost: self.cost.and(Cost { leaf, merge }),
            ..self
        }
    }
}

/// A loop, or a half of a part.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Part {
    /// How long it is expected to take, beyond the cost of its leaves.
    work: Option<u64>,
    cost: Cost,
    /// The least that rayon's allowance of splits can be.
    splits: usize,
    depth: u32,
}

impl Part {
    /// A whole loop, at its first split.
    pub(crate) fn whole(doubt: Doubt, threads: usize) -> Self {
        Self {
            work: (doubt == Doubt::NONE).then_some(0),
            cost: Cost::default(),
            splits: threads / 2,
            depth: 0,
        }
    }

    /// One half of this part. If the `other` half has ended, this one is expected to have as much work.
    #[must_use]
    pub(crate) fn half(self, other: Option<Measure>) -> Self {
        let (work, cost) = match other {
            None => (self.work.map(|work| work / 2), self.cost),
            // The loop was expected to be short, and has had no small leaf to tell its cost.
            Some(other)
                if other.time / other.leaves > LEAF
                    && self.work == Some(0)
                    && self.cost.leaf.is_none() =>
            {
                (None, self.cost)
            }
            Some(other) => {
                let cost = self.cost.and(other.cost);
                // The quickest leaf may have been all work. A small cost is better overlooked than overrated.
                let of_leaf = cost.leaf.filter(|&time| time > LEAF / 16).unwrap_or(0);
                (
                    Some(
                        other
                            .time
                            .saturating_sub(other.leaves.saturating_mul(of_leaf)),
                    ),
                    cost,
                )
            }
        };
        Self {
            work,
            cost,
            splits: self.splits,
            depth: self.depth + 1,
        }
    }

    /// How many leaves rayon will split this part into, if nobody steals.
    pub(crate) fn leaves(self) -> u64 {
        (self.splits as u64 + 1).next_power_of_two()
    }

    /// Whether it is no longer than a leaf may be, so that its splits need not be timed.
    pub(crate) fn is_short(self) -> bool {
        let cost = self.cost.total().saturating_mul(self.leaves());
        self.work
            .is_some_and(|work| work.saturating_add(cost) <= LEAF)
    }

    pub(crate) fn needs_more_splits(self) -> bool {
        let most = LEAF.max(self.cost.total().saturating_mul(WORK_PER_COST));
        match self.work {
            Some(work) => work / self.leaves() > most && self.depth < MAX_DEPTH,
            None => self.splits == 0 && self.depth < PROBE_DEPTH,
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

/// How many more loops from one place in the source must turn out short, before the next is assumed to be short.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Doubt(pub(crate) usize);

impl Doubt {
    pub(crate) const NONE: Self = Self(0);
    pub(crate) const AT_FIRST: Self = Self(4);
    /// After a long loop. The same code may serve many small requests and a few large ones.
    pub(crate) const MOST: Self = Self(1023);

    /// A loop is short if the leaves that rayon makes by itself are.
    #[must_use]
    pub(crate) fn after(self, whole: Measure, threads: usize) -> Self {
        match whole.time / (threads as u64 + 1).next_power_of_two() {
            ..=LEAF => Self(self.0.saturating_sub(1)),
            _ => Self::MOST,
        }
    }
}

#[cfg(all(test, not(ts_loom)))]
mod tests {
    use super::*;

    /// A loop as rayon splits it, on a thread from which nobody steals.
    #[derive(Default)]
    struct Loop {
        threads: usize,
        item: u64,
        leaf_cost: u64,
        merge_cost: u64,
        /// The number of items in each.
        leaves: Vec<u64>,
    }

    impl Loop {
        fn run(&mut self, doubt: Doubt, items: u64) -> Measure {
            self.split(Part::whole(doubt, self.threads), items)
        }

        fn split(&mut self, part: Part, items: u64) -> Measure {
            let left = items / 2;
            let first = self.half(part.half(None), left);
            let second = self.half(part.half(Some(first)), items - left);
            first.and(second).merged_in(self.merge_cost)
        }

        fn half(&mut self, part: Part, items: u64) -> Measure {
            let says_migrated = part.needs_more_splits();
            if items > 1 && (says_migrated || part.splits > 0) {
                return self.split(part.split(says_migrated, self.threads), items);
            }
            self.leaves.push(items);
            Measure::of_leaves(self.leaf_cost + items * self.item, 1)
        }
    }

    fn loops(item: u64) -> [Loop; 5] {
        [1, 2, 3, 8, 64].map(|threads| Loop {
            threads,
            item,
            ..Loop::default()
        })
    }

    #[test]
    fn a_loop_has_short_leaves_and_not_many_more_than_that_takes() {
        for (item, items) in [
            (1, 1000),
            (1, 40_000_000),
            (100, 20_000_000),
            (LEAF * 5, 2000),
        ] {
            for mut each in loops(item) {
                let time = each.run(Doubt::AT_FIRST, items).time;
                // Leaves of one item each look like pure cost, so the part after them is not split further.
                let allowed = LEAF.max(item * WORK_PER_COST * each.threads as u64);
                let longest = each.leaves.iter().max().unwrap() * item;
                assert!(longest <= 2 * allowed, "{longest}");
                let most = 2 * time / LEAF + 50 + 64 * each.threads as u64;
                assert!(each.leaves.len() as u64 <= most, "{}", each.leaves.len());
            }
        }
    }

    #[test]
    fn costly_leaves_or_merges_are_few() {
        for (leaf_cost, merge_cost) in [(2 * LEAF, 0), (0, 20 * LEAF)] {
            for each in loops(10) {
                let mut each = Loop {
                    leaf_cost,
                    merge_cost,
                    ..each
                };
                each.run(Doubt::AT_FIRST, 1_000_000);
                let leaves = each.leaves.len();
                assert!(leaves <= 60 + 16 * each.threads, "{leaves}");
            }
        }
    }

    #[test]
    fn uneven_splits_do_not_go_on_for_ever() {
        let mut part = Part::whole(Doubt::MOST, 2).half(Some(Measure::of_leaves(0, 1)));
        let mut levels = std::iter::repeat_with(|| {
            part = part
                .split(true, 2)
                .half(Some(Measure::of_leaves(100 * LEAF, 1)));
            part.needs_more_splits()
        });
        assert_eq!(
            levels.position(|goes_on| !goes_on),
            Some(MAX_DEPTH as usize - 2)
        );
    }

    #[test]
    fn a_place_whose_loops_are_short_is_left_to_rayon_until_one_is_long() {
        let run = |doubt: Doubt, items| {
            let [_, mut each, ..] = loops(10);
            (doubt.after(each.run(doubt, items), 2), each.leaves)
        };
        let doubt = (0..4).fold(Doubt::AT_FIRST, |doubt, _| run(doubt, 1000).0);
        assert_eq!(run(doubt, 1000), (Doubt::NONE, vec![250; 4]));
        let (doubt, leaves) = run(doubt, 1_000_000);
        assert_eq!((doubt, leaves[0]), (Doubt::MOST, 250_000));
        assert!(
            leaves[1..].iter().all(|items| items * 10 <= LEAF),
            "{leaves:?}"
        );
    }
}
