//! The finished parts of a shared loop. Each thread combines its own with their neighbours, so that the caller
//! is not left to combine them all.

use crate::locks::{lock, split_locked};
use crate::parts::{Part, combine_all};
use crate::piece::Layout;
use rayon::iter::plumbing::UnindexedConsumer;
use std::mem;
use std::sync::Mutex;

pub(crate) struct Results<C, R> {
    /// In order.
    parts: Mutex<Vec<Part<R>>>,
    /// A consumer of no items. A reducer cannot change threads, so each thread gets its reducers by splitting this.
    spare: Mutex<Option<C>>,
}

impl<C, R> Results<C, R> {
    pub(crate) fn new(spare: C) -> Self {
        Self {
            parts: Mutex::default(),
            spare: Mutex::new(Some(spare)),
        }
    }

    pub(crate) fn add<T>(&self, mut part: Part<R>, layout: &Layout)
    where
        C: UnindexedConsumer<T, Result = R>,
    {
        while let Some([left, right]) = self.pair_or_insert(part, layout) {
            let Some(reducer) = self.reducer(layout) else {
                return;
            };
            part = left.combine(right, reducer);
        }
    }

    /// For a loop in which nothing has panicked.
    pub(crate) fn combine<T>(self, layout: &Layout) -> R
    where
        C: UnindexedConsumer<T, Result = R>,
    {
        let mut parts = mem::take(&mut *lock(&self.parts));
        combine_all(|| Some((parts.pop()?, self.reducer(layout)?)))
    }

    fn pair_or_insert(&self, part: Part<R>, layout: &Layout) -> Option<[Part<R>; 2]> {
        let mut parts = lock(&self.parts);
        let place = parts.partition_point(|other| other.grains.start < part.grains.start);
        if place > 0 && parts[place - 1].fits_before(&part, layout.folding) {
            Some([parts.remove(place - 1), part])
        } else if place < parts.len() && part.fits_before(&parts[place], layout.folding) {
            Some([part, parts.remove(place)])
        } else {
            parts.insert(place, part);
            None
        }
    }

    /// `None` after a split of the spare has panicked.
    fn reducer<T>(&self, layout: &Layout) -> Option<C::Reducer>
    where
        C: UnindexedConsumer<T>,
    {
        split_locked(&mut lock(&self.spare), |spare| {
            let (_, spare, reducer) = layout.split(spare, 0);
            (reducer, Some(spare))
        })
    }
}
