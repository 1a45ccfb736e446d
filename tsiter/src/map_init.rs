//! The adapter with a state for each thread.

use crate::{Adaptive, call};
use rayon::iter::plumbing::UnindexedConsumer;
use rayon::iter::{IndexedParallelIterator, ParallelIterator};
use std::fmt;

/// A parallel iterator that maps with one state for each thread. See [`Adaptive::map_init`].
#[derive(Clone)]
#[must_use = "an iterator does nothing until it is consumed"]
pub struct MapInit<I, INIT, F> {
    items: Adaptive<I>,
    mapper: (INIT, F),
}

impl<I, INIT, F> MapInit<I, INIT, F> {
    pub(crate) fn new(items: Adaptive<I>, init: INIT, map_op: F) -> Self {
        let mapper = (init, map_op);
        Self { items, mapper }
    }
}

impl<I, INIT, F, T, R> ParallelIterator for MapInit<I, INIT, F>
where
    I: IndexedParallelIterator,
    INIT: Fn() -> T + Sync + Send,
    F: Fn(&mut T, I::Item) -> R + Sync + Send,
    R: Send,
{
    type Item = R;

    fn drive_unindexed<C: UnindexedConsumer<R>>(self, consumer: C) -> C::Result {
        let Adaptive { base, settings } = self.items;
        call::drive(base, &settings, &self.mapper, consumer)
    }

    fn opt_len(&self) -> Option<usize> {
        self.items.opt_len()
    }
}

impl<I: fmt::Debug, INIT, F> fmt::Debug for MapInit<I, INIT, F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MapInit")
            .field("items", &self.items)
            .finish_non_exhaustive()
    }
}
