//! What one thread holds while it works on a loop. None of it need be `Send`.

use crate::parts::{Part, Parts, combine_all};
use crate::piece::{Block, Folding, Layout, Piece};
use rayon::iter::plumbing::{Folder, Producer, UnindexedConsumer};
use std::ops::Range;

/// The `init` and `map_op` of `map_init`, through which the items of every loop pass.
pub(crate) trait Mapper<T>: Sync {
    type State;
    type Output;

    fn init(&self) -> Self::State;
    fn map(&self, state: &mut Self::State, item: T) -> Self::Output;
}

impl<T, INIT, F, S, R> Mapper<T> for (INIT, F)
where
    INIT: Fn() -> S + Sync,
    F: Fn(&mut S, T) -> R + Sync,
{
    type State = S;
    type Output = R;

    #[inline]
    fn init(&self) -> S {
        (self.0)()
    }

    #[inline]
    fn map(&self, state: &mut S, item: T) -> R {
        (self.1)(state, item)
    }
}

/// A thread's state for the mapper, and the results of its *run*: the blocks that it has taken in a row.
pub(crate) struct Hand<'a, T, M: Mapper<T>, C: UnindexedConsumer<M::Output>> {
    mapper: &'a M,
    state: Option<M::State>,
    open: Option<Open<C::Folder, C::Reducer>>,
    parts: Parts<C::Result, C::Reducer>,
}

/// A folder that has not been completed.
struct Open<F, R> {
    grains: Range<usize>,
    folder: F,
    reducer: R,
}

/// Whether a consumer, such as that of `find_first`, has any use for the rest of a run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wants {
    More,
    NoMore,
}

impl<'a, T, M: Mapper<T>, C: UnindexedConsumer<M::Output>> Hand<'a, T, M, C> {
    #[inline]
    pub(crate) fn new(mapper: &'a M) -> Self {
        Self {
            mapper,
            state: None,
            open: None,
            parts: Parts::new(),
        }
    }

    #[inline]
    pub(crate) fn has_folder(&self) -> bool {
        self.open.is_some()
    }

    /// Adds `block` to the run. It calls `when_ready` between the set-up and the first item.
    #[inline]
    pub(crate) fn fold<P: Producer<Item = T>>(
        &mut self,
        block: Block<P, C, C::Reducer>,
        layout: &Layout,
        when_ready: impl FnOnce(),
    ) -> Wants {
        let (mut open, producer) = match block {
            Block::Fresh(piece, _) if layout.folding == Folding::Grain => {
                when_ready();
                return self.fold_each_grain(piece, layout);
            }
            Block::Fresh(piece, reducer) => Open::new(piece, reducer),
            Block::Further(grains, producer) => {
                let mut open = self.open.take().expect("the block was cut for a folder");
                open.grains.end = grains.end;
                (open, producer)
            }
        };
        let wants;
        (open.folder, wants) = self.feed(open.folder, producer, when_ready);
        match layout.folding {
            Folding::Run => self.open = Some(open),
            _ => self.close(open, layout),
        }
        wants
    }

    /// Ends the run. The caller takes all its parts.
    #[inline]
    pub(crate) fn end_run(&mut self, layout: &Layout) -> &mut Parts<C::Result, C::Reducer> {
        if let Some(open) = self.open.take() {
            self.close(open, layout);
        }
        &mut self.parts
    }

    /// For a run that was the whole loop.
    #[inline]
    pub(crate) fn into_result(mut self) -> C::Result {
        match self.open.take() {
            Some(open) => open.folder.complete(),
            None => combine_all(|| self.parts.pop()),
        }
    }

    #[inline(never)]
    fn fold_each_grain<P>(&mut self, mut rest: Piece<P, C>, layout: &Layout) -> Wants
    where
        P: Producer<Item = T>,
    {
        let mut wants = Wants::More;
        while wants == Wants::More && !rest.grains.is_empty() {
            let (grain, reducer);
            (grain, rest, reducer) = rest.split(1, layout);
            let (mut open, producer) = Open::new(grain, reducer);
            (open.folder, wants) = self.feed(open.folder, producer, || ());
            self.close(open, layout);
        }
        wants
    }

    /// Always inlined. Out of line, the folder stays in memory, which makes `filter` into a `Vec` six times as
    /// slow.
    #[inline(always)]
    fn feed<P: Producer<Item = T>>(
        &mut self,
        mut folder: C::Folder,
        producer: P,
        when_ready: impl FnOnce(),
    ) -> (C::Folder, Wants) {
        // A full folder must get no more items: the folder of `find_any` would forget what it has found.
        if !folder.full() {
            let state = self.state.get_or_insert_with(|| self.mapper.init());
            let items = producer.into_iter();
            when_ready();
            let mapper = self.mapper;
            folder = folder.consume_iter(items.map(|item| mapper.map(state, item)));
        }
        match folder.full() {
            true => (folder, Wants::NoMore),
            false => (folder, Wants::More),
        }
    }

    #[inline]
    fn close(&mut self, open: Open<C::Folder, C::Reducer>, layout: &Layout) {
        let part = Part {
            grains: open.grains,
            result: open.folder.complete(),
        };
        self.parts.push(part, open.reducer, layout.folding);
    }
}

impl<F, R> Open<F, R> {
    #[inline]
    fn new<T, P, C>(piece: Piece<P, C>, reducer: R) -> (Self, P)
    where
        C: UnindexedConsumer<T, Folder = F>,
    {
        let open = Self {
            grains: piece.grains,
            folder: piece.consumer.into_folder(),
            reducer,
        };
        (open, piece.producer)
    }
}
