//! A set of workers, as one bit each.

use crate::sys::contention;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

const BITS: usize = u64::BITS as usize;

/// It orders nothing by itself.
#[derive(Debug)]
pub(crate) struct WorkerSet(Box<[AtomicU64]>);

impl WorkerSet {
    pub(super) fn empty(workers: usize) -> Self {
        Self(
            (0..workers.div_ceil(BITS))
                .map(|_| AtomicU64::new(0))
                .collect(),
        )
    }

    pub(crate) fn insert(&self, worker: usize) {
        contention::count_write();
        self.0[worker / BITS].fetch_or(1 << (worker % BITS), Relaxed);
    }

    pub(crate) fn remove(&self, worker: usize) {
        contention::count_write();
        self.0[worker / BITS].fetch_and(!(1 << (worker % BITS)), Relaxed);
    }

    /// Every member once, in order from `start` and wrapping around.
    #[inline]
    pub(crate) fn starting_at(&self, start: usize) -> impl Iterator<Item = usize> {
        let (mut word, from_start) = (start / BITS, u64::MAX << (start % BITS));
        let mut bits = self.0[word].load(Relaxed) & from_start;
        let mut words_left = self.0.len();
        std::iter::from_fn(move || {
            while bits == 0 {
                words_left = words_left.checked_sub(1)?;
                word = if word + 1 == self.0.len() {
                    0
                } else {
                    word + 1
                };
                let wanted = if words_left == 0 {
                    !from_start
                } else {
                    u64::MAX
                };
                bits = self.0[word].load(Relaxed) & wanted;
            }
            let member = word * BITS + bits.trailing_zeros() as usize;
            bits &= bits - 1;
            Some(member)
        })
    }
}

#[cfg(all(test, not(ts_loom)))]
mod tests {
    use super::WorkerSet;

    #[test]
    fn lists_each_member_once_from_any_start() {
        for workers in [1, 2, 63, 64, 65, 128, 200] {
            let set = WorkerSet::empty(workers);
            (0..workers).for_each(|worker| set.insert(worker));
            (0..workers)
                .step_by(3)
                .for_each(|worker| set.remove(worker));
            set.insert(0);
            for start in 0..workers {
                let expected = (start..workers)
                    .chain(0..start)
                    .filter(|&w| w == 0 || w % 3 != 0);
                assert!(set.starting_at(start).eq(expected), "{start} of {workers}");
            }
        }
    }
}
