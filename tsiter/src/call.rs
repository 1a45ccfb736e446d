//! One call of a loop: it begins on the calling thread, and is shared if that is worth it.

use crate::hand::{Hand, Mapper, Wants};
use crate::pace::{self, Timed, WORTH_SHARING};
use crate::piece::{Folding, Layout, Piece};
use crate::site::Site;
use crate::team::Team;
use rayon::iter::IndexedParallelIterator;
use rayon::iter::plumbing::{Folder, Producer, ProducerCallback, UnindexedConsumer};
use std::cell::Cell;
use std::panic::Location;
use ts_scheduler::for_loops::as_if_forking;
use tscore::time::{MachineTime, TimeSource};

/// What the user has said about a loop.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) location: &'static Location<'static>,
    pub(crate) max_workers: usize,
    pub(crate) is_reproducible: bool,
    /// Whether `opt_len` has been called. Only then does rayon allow the consumer to be an indexed one.
    pub(crate) has_told_len: Cell<bool>,
}

impl Settings {
    #[inline]
    fn folding(&self) -> Folding {
        match (self.is_reproducible, self.has_told_len.get()) {
            (true, _) => Folding::Grain,
            (false, true) => Folding::Block,
            (false, false) => Folding::Run,
        }
    }
}

/// Passes `items` through `mapper` into `consumer`.
#[inline]
pub(crate) fn drive<I, M, C>(items: I, settings: &Settings, mapper: &M, consumer: C) -> C::Result
where
    I: IndexedParallelIterator,
    M: Mapper<I::Item>,
    C: UnindexedConsumer<M::Output>,
{
    drive_by_clock(&MachineTime::new(), items, settings, mapper, consumer)
}

#[inline]
pub(crate) fn drive_by_clock<I, M, C>(
    clock: &impl TimeSource,
    items: I,
    settings: &Settings,
    mapper: &M,
    consumer: C,
) -> C::Result
where
    I: IndexedParallelIterator,
    M: Mapper<I::Item>,
    C: UnindexedConsumer<M::Output>,
{
    let len = items.len();
    let call = Call {
        clock,
        settings,
        mapper,
    };
    items.with_producer(Callback {
        call,
        len,
        consumer,
    })
}

struct Callback<'a, K, M, C> {
    call: Call<'a, K, M>,
    len: usize,
    consumer: C,
}

impl<T, K, M, C> ProducerCallback<T> for Callback<'_, K, M, C>
where
    K: TimeSource,
    M: Mapper<T>,
    C: UnindexedConsumer<M::Output>,
{
    type Output = C::Result;

    #[inline]
    fn callback<P: Producer<Item = T>>(self, producer: P) -> C::Result {
        as_if_forking();
        match self.len {
            0 => self.consumer.into_folder().complete(),
            len => self.call.begin(len, producer, self.consumer),
        }
    }
}

struct Call<'a, K, M> {
    clock: &'a K,
    settings: &'a Settings,
    mapper: &'a M,
}

/// What is known of a loop when it is shared.
struct Progress {
    site: Site,
    /// The time that it has taken, and is expected to take in all.
    work: u64,
    expected: u64,
}

impl<'a, K: TimeSource, M> Call<'a, K, M> {
    /// Folds blocks on this thread, until the loop has ended or is worth sharing.
    #[inline]
    fn begin<P, C>(self, len: usize, producer: P, consumer: C) -> C::Result
    where
        P: Producer,
        M: Mapper<P::Item>,
        C: UnindexedConsumer<M::Output>,
    {
        let code = Self::share::<P, C> as *const ();
        let site = Site::find(self.settings.location, code.addr(), len);
        let layout = Layout::new(len, &producer, self.settings.folding());
        let mut rest = Piece::whole(len, producer, consumer, &layout);
        let mut hand = Hand::new(self.mapper);

        let began = self.clock.now();
        let (mut grains, mut work, mut expected) = (1, 0, site.expected_work());
        while !pace::is_worth_sharing(expected, began) {
            let block;
            (block, rest) = rest.take_block(grains, hand.has_folder(), &layout);
            grains = block.grains();
            let wants = hand.fold(block, &layout, || ());
            let now = self.clock.now();
            let took = now.saturating_sub(began).saturating_sub(work);
            work += took;
            if wants == Wants::NoMore || rest.grains.is_empty() {
                site.record(work);
                pace::note_end(work, now);
                return hand.into_result();
            }
            let block = Timed { grains, took };
            grains = block.next_alone(layout.grains);
            // Estimate only after this much work. Any sooner, a few cache misses would look like slow items.
            if work >= WORTH_SHARING {
                expected = work.saturating_add(block.time_for(rest.grains.len()));
            }
        }
        self.share(
            rest,
            layout,
            hand,
            Progress {
                site,
                work,
                expected,
            },
        )
    }

    #[cold]
    #[inline(never)]
    fn share<P, C>(
        self,
        rest: Piece<P, C>,
        layout: Layout,
        hand: Hand<'a, P::Item, M, C>,
        so_far: Progress,
    ) -> C::Result
    where
        P: Producer,
        M: Mapper<P::Item>,
        C: UnindexedConsumer<M::Output>,
    {
        let (clock, max_workers) = (self.clock, self.settings.max_workers);
        let team = Team::new(
            rest,
            layout,
            self.mapper,
            clock,
            max_workers,
            so_far.expected,
        );
        let (result, work) = team.run(hand);
        let work = work.saturating_add(so_far.work);
        so_far.site.record(work);
        pace::note_end(work, clock.now());
        result
    }
}
