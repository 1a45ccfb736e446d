//! The adapter and its settings.

use crate::MapInit;
use crate::call::{self, Settings};
use rayon::iter::plumbing::UnindexedConsumer;
use rayon::iter::{IndexedParallelIterator, ParallelIterator};
use std::cell::Cell;
use std::panic::Location;

/// Adds [`adaptive`](Self::adaptive) to every [`IndexedParallelIterator`].
pub trait IntoAdaptive: IndexedParallelIterator {
    /// Runs this iterator on ts-scheduler, split by how long its items take.
    ///
    /// What needs an index, such as `zip`, `enumerate` and `rev`, goes before the call. Every other adapter
    /// and consumer of rayon's may follow it.
    ///
    /// ```
    /// use rayon::prelude::*;
    /// use tsiter::prelude::*;
    ///
    /// let words = ["one", "two", "three"];
    /// let numbered = words.par_iter().enumerate().adaptive();
    /// let lines: Vec<_> = numbered.map(|(index, word)| format!("{index} {word}")).collect();
    /// assert_eq!(lines, ["0 one", "1 two", "2 three"]);
    /// ```
    ///
    /// Items may run on the calling thread, even if that is no worker. The loop counts as a fork: hold a
    /// lock across it only inside [`isolate`](ts_scheduler::isolate).
    ///
    /// # Panics
    ///
    /// The loop panics if an item does. Once that item has unwound, no thread begins another block.
    #[track_caller]
    fn adaptive(self) -> Adaptive<Self> {
        Adaptive {
            base: self,
            settings: Settings {
                location: Location::caller(),
                max_workers: usize::MAX,
                is_reproducible: false,
                has_told_len: Cell::new(false),
            },
        }
    }
}

impl<I: IndexedParallelIterator> IntoAdaptive for I {}

/// A parallel iterator that splits by time. See [`IntoAdaptive::adaptive`].
#[derive(Clone, Debug)]
#[must_use = "an iterator does nothing until it is consumed"]
pub struct Adaptive<I> {
    pub(crate) base: I,
    pub(crate) settings: Settings,
}

impl<I: IndexedParallelIterator> Adaptive<I> {
    /// Lets at most `n` threads work on this loop at once, the calling thread among them. It does not
    /// limit what the items themselves fork.
    ///
    /// ```
    /// use rayon::prelude::*;
    /// use tsiter::prelude::*;
    ///
    /// let pages = (0..100).into_par_iter().adaptive().max_workers(2);
    /// assert_eq!(pages.map(|page| page % 2).sum::<u32>(), 50);
    /// ```
    ///
    /// # Panics
    ///
    /// If `n` is 0.
    #[track_caller]
    pub fn max_workers(mut self, n: usize) -> Self {
        assert!(n > 0, "max_workers must be at least 1");
        self.settings.max_workers = n;
        self
    }

    /// Folds and combines the items in groups that depend only on the number of items. So a float sum has the same
    /// bits on every run and every pool, though not those of a sequential sum.
    ///
    /// ```
    /// use rayon::prelude::*;
    /// use tsiter::prelude::*;
    ///
    /// let terms = || (1..100_000).into_par_iter().map(|n| 1.0 / f64::from(n)).adaptive();
    /// let sum: f64 = terms().reproducible().sum();
    /// assert_eq!(sum, terms().reproducible().max_workers(1).sum());
    /// ```
    ///
    /// A group is a 128th of the items, at least 1 and at most 1,024, within any bounds from `with_min_len`
    /// and `with_max_len`. `fold` makes a state for each group, and a thread gives way only between groups.
    /// A `flat_map` further on splits its inner iterators as rayon does, so use `flat_map_iter`.
    pub fn reproducible(mut self) -> Self {
        self.settings.is_reproducible = true;
        self
    }

    /// Maps each item with the help of a state, of which `init` makes one for each thread that takes part.
    /// A state stays on its thread, so it need not be `Send`.
    ///
    /// ```
    /// use rayon::prelude::*;
    /// use std::fmt::Write;
    /// use tsiter::prelude::*;
    ///
    /// let digits = (0..1000).into_par_iter().adaptive().map_init(String::new, |buffer, n| {
    ///     buffer.clear();
    ///     write!(buffer, "{n}").unwrap();
    ///     buffer.len()
    /// });
    /// assert_eq!(digits.sum::<usize>(), 2890);
    /// ```
    ///
    /// No more states are alive at once than the pool has workers, or than [`max_workers`](Self::max_workers).
    /// If an item forks, its thread may join the same loop again while it waits, with a second state.
    pub fn map_init<F, INIT, T, R>(self, init: INIT, map_op: F) -> MapInit<I, INIT, F>
    where
        F: Fn(&mut T, I::Item) -> R + Sync + Send,
        INIT: Fn() -> T + Sync + Send,
        R: Send,
    {
        MapInit::new(self, init, map_op)
    }

    /// Calls `op` on each item, with a state as in [`map_init`](Self::map_init).
    pub fn for_each_init<OP, INIT, T>(self, init: INIT, op: OP)
    where
        OP: Fn(&mut T, I::Item) + Sync + Send,
        INIT: Fn() -> T + Sync + Send,
    {
        self.map_init(init, op).for_each(|()| ());
    }
}

impl<I: IndexedParallelIterator> ParallelIterator for Adaptive<I> {
    type Item = I::Item;

    fn drive_unindexed<C: UnindexedConsumer<I::Item>>(self, consumer: C) -> C::Result {
        let unchanged = (|| (), |(): &mut (), item| item);
        call::drive(self.base, &self.settings, &unchanged, consumer)
    }

    fn opt_len(&self) -> Option<usize> {
        self.settings.has_told_len.set(true);
        Some(self.base.len())
    }
}
