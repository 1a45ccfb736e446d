//! Where a loop may be cut, and the cutting of rayon's producers and consumers.

use rayon::iter::plumbing::{Producer, UnindexedConsumer};
use std::ops::Range;

/// A reproducible loop has about this many grains, so that uneven items can be shared out...
const REPRODUCIBLE_GRAINS: usize = 128;
/// ...of at most this many items, which as a float sum take a microsecond. Both numbers decide the bits of
/// users' results, and so must stay.
const LONGEST_REPRODUCIBLE_GRAIN: usize = 1024;

/// How many items one of rayon's folders takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Folding {
    /// All that one thread takes in a row, so that `fold` makes few states.
    Run,
    /// One block. An indexed consumer, as that of `collect`, must be told a folder's length beforehand.
    Block,
    /// One grain, so that timing has no say in the result.
    Grain,
}

/// The rules for cutting one loop.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Layout {
    pub(crate) folding: Folding,
    /// The items of a *grain*, which is never cut. The last one also has those that are left over.
    grain: usize,
    /// The grains of the whole loop.
    pub(crate) grains: usize,
    /// The most grains of a block that `with_max_len` allows.
    longest_block: usize,
}

impl Layout {
    #[inline]
    pub(crate) fn new(len: usize, producer: &impl Producer, folding: Folding) -> Self {
        let (min_len, max_len) = (producer.min_len().max(1), producer.max_len());
        let grain = match folding {
            Folding::Run | Folding::Block => min_len,
            Folding::Grain => (len / REPRODUCIBLE_GRAINS)
                .min(LONGEST_REPRODUCIBLE_GRAIN)
                .min(max_len)
                .max(min_len),
        };
        Self {
            folding,
            grain,
            grains: (len / grain).max(1),
            longest_block: (max_len / grain).max(1),
        }
    }

    /// Splits `consumer` after `len` items. An unindexed consumer allows both `split_off_left` and `split_at`, but
    /// an indexed one only `split_at`.
    #[inline]
    pub(crate) fn split<T, C>(&self, consumer: C, len: usize) -> (C, C, C::Reducer)
    where
        C: UnindexedConsumer<T>,
    {
        match self.folding {
            Folding::Run => {
                let reducer = consumer.to_reducer();
                (consumer.split_off_left(), consumer, reducer)
            }
            Folding::Block | Folding::Grain => consumer.split_at(len),
        }
    }
}

/// Neighbouring items, and the consumer that they go to.
pub(crate) struct Piece<P, C> {
    pub(crate) grains: Range<usize>,
    /// The number of items.
    pub(crate) len: usize,
    pub(crate) producer: P,
    pub(crate) consumer: C,
}

/// What a thread folds between two looks at the clock.
pub(crate) enum Block<P, C, R> {
    /// For a new folder, with a reducer that joins its result to a neighbour's.
    Fresh(Piece<P, C>, R),
    /// For the folder of the block before.
    Further(Range<usize>, P),
}

impl<P: Producer, C> Piece<P, C> {
    #[inline]
    pub(crate) fn whole(len: usize, producer: P, consumer: C, layout: &Layout) -> Self {
        Self {
            grains: 0..layout.grains,
            len,
            producer,
            consumer,
        }
    }

    /// The first `grains`, of which there must be at least one, and the rest, which may be empty.
    #[inline]
    pub(crate) fn split<T>(self, grains: usize, layout: &Layout) -> (Self, Self, C::Reducer)
    where
        C: UnindexedConsumer<T>,
    {
        let len_before = self.len;
        let (grains, producer, mut rest) = self.split_items(grains, layout);
        let len = len_before - rest.len;
        let (consumer, right, reducer) = layout.split(rest.consumer, len);
        rest.consumer = right;
        let front = Self {
            grains,
            len,
            producer,
            consumer,
        };
        (front, rest, reducer)
    }

    /// Cuts a block of at most `grains` off the front. It `has_folder` if the last block left one open.
    #[inline]
    pub(crate) fn take_block<T>(
        self,
        grains: usize,
        has_folder: bool,
        layout: &Layout,
    ) -> (Block<P, C, C::Reducer>, Self)
    where
        C: UnindexedConsumer<T>,
    {
        let grains = grains.min(layout.longest_block);
        if has_folder {
            let (grains, producer, rest) = self.split_items(grains, layout);
            (Block::Further(grains, producer), rest)
        } else {
            let (front, rest, reducer) = self.split(grains, layout);
            (Block::Fresh(front, reducer), rest)
        }
    }

    /// Leaves the whole consumer with the rest.
    #[inline]
    fn split_items(self, grains: usize, layout: &Layout) -> (Range<usize>, P, Self) {
        let Range { start, end } = self.grains;
        let (middle, len) = match grains < end - start {
            true => (start + grains, grains * layout.grain),
            false => (end, self.len),
        };
        let (front, producer) = self.producer.split_at(len);
        let rest = Self {
            grains: middle..end,
            len: self.len - len,
            producer,
            consumer: self.consumer,
        };
        (start..middle, front, rest)
    }
}

impl<P, C, R> Block<P, C, R> {
    #[inline]
    pub(crate) fn grains(&self) -> usize {
        match self {
            Self::Fresh(Piece { grains, .. }, _) | Self::Further(grains, _) => grains.len(),
        }
    }
}
