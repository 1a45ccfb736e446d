//! The results of finished stretches of a loop, and the order in which they are combined.

use crate::piece::Folding;
use rayon::iter::plumbing::Reducer;
use std::ops::Range;

/// The result of some neighbouring grains.
pub(crate) struct Part<T> {
    pub(crate) grains: Range<usize>,
    pub(crate) result: T,
}

impl<T> Part<T> {
    /// Whether this part may be combined with `right` before the loop has ended.
    ///
    /// A reproducible loop combines only the two children of a node, in the complete binary tree over its grains.
    /// That leaves one part for each set bit in the number of grains, whichever thread folded which grain.
    #[inline]
    pub(crate) fn fits_before(&self, right: &Self, folding: Folding) -> bool {
        let size = self.grains.len();
        let are_siblings = || size == right.grains.len() && self.grains.start & size == 0;
        self.grains.end == right.grains.start && (folding != Folding::Grain || are_siblings())
    }

    #[inline]
    pub(crate) fn combine(self, right: Self, reducer: impl Reducer<T>) -> Self {
        Self {
            grains: self.grains.start..right.grains.end,
            result: reducer.reduce(self.result, right.result),
        }
    }
}

/// The parts of one thread, in order. A reducer serves once and cannot change threads, so each part brings one.
pub(crate) struct Parts<T, R> {
    earlier: Vec<(Part<T>, R)>,
    /// Apart from the others, so that only a reproducible loop allocates.
    last: Option<(Part<T>, R)>,
}

impl<T, R: Reducer<T>> Parts<T, R> {
    #[inline]
    pub(crate) fn new() -> Self {
        Self {
            earlier: Vec::new(),
            last: None,
        }
    }

    #[inline]
    pub(crate) fn push(&mut self, mut part: Part<T>, reducer: R, folding: Folding) {
        while let Some((left, its_reducer)) = self.pop() {
            if !left.fits_before(&part, folding) {
                self.earlier.push((left, its_reducer));
                break;
            }
            part = left.combine(part, its_reducer);
        }
        self.last = Some((part, reducer));
    }

    /// Takes the rightmost part.
    #[inline]
    pub(crate) fn pop(&mut self) -> Option<(Part<T>, R)> {
        self.last.take().or_else(|| self.earlier.pop())
    }
}

/// Combines all the parts of a loop, which come from right to left.
#[inline]
pub(crate) fn combine_all<T, R: Reducer<T>>(mut next: impl FnMut() -> Option<(Part<T>, R)>) -> T {
    let (mut all, _) = next().expect("every loop folds a block");
    while let Some((left, reducer)) = next() {
        all = left.combine(all, reducer);
    }
    all.result
}
