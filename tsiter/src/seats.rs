//! The items of a shared loop that have not begun.
//!
//! A loop has one *seat* for each thread that may work on it. The seat holds the thread's remaining items, and the
//! thread takes blocks from the front. A thread whose seat is empty steals the back half of the fullest seat, and
//! leaves the loop when all are empty. No items are ever added, so a thread that has left is not needed again.

use crate::locks::{lock, split_locked};
use crate::piece::{Block, Layout, Piece};
use crossbeam_utils::CachePadded;
use rayon::iter::plumbing::{Producer, UnindexedConsumer};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard};

pub(crate) struct Seats<P, C> {
    seats: Box<[CachePadded<Seat<P, C>>]>,
    /// Held throughout a steal, so that no thread leaves while items are between two seats. It is taken before
    /// the lock of a seat.
    stealing: Mutex<()>,
}

struct Seat<P, C> {
    piece: Mutex<Option<Piece<P, C>>>,
    /// The grains of `piece`, written under its lock. It grows only under `stealing`, so a thread that holds
    /// that lock may read too many, but never too few.
    grains: AtomicUsize,
}

impl<P: Producer, C> Seats<P, C> {
    /// The first seat has all the items.
    pub(crate) fn new(count: usize, all: Piece<P, C>) -> Self {
        let empty = |_| {
            CachePadded::new(Seat {
                piece: Mutex::new(None),
                grains: AtomicUsize::new(0),
            })
        };
        let seats: Box<[_]> = (0..count).map(empty).collect();
        seats[0].fill(all);
        let stealing = Mutex::new(());
        Self { seats, stealing }
    }

    pub(crate) fn count(&self) -> usize {
        self.seats.len()
    }

    pub(crate) fn are_empty(&self) -> bool {
        self.fullest(&lock(&self.stealing)).is_none()
    }

    /// As [`Piece::take_block`]. `None` if the seat is empty.
    #[inline]
    pub(crate) fn take_block<T>(
        &self,
        seat: usize,
        grains: usize,
        has_folder: bool,
        layout: &Layout,
    ) -> Option<Block<P, C, C::Reducer>>
    where
        C: UnindexedConsumer<T>,
    {
        self.seats[seat].split(|piece| {
            let (block, rest) = piece.take_block(grains, has_folder, layout);
            let is_left = !rest.grains.is_empty();
            (block, is_left.then_some(rest))
        })
    }

    /// Drops the seat's items, after its lock has been released.
    pub(crate) fn clear(&self, seat: usize) {
        drop(self.seats[seat].split(|piece| (piece, None)));
    }

    /// Fills the empty seat `thief` from another, and returns whether there was anything to steal.
    pub(crate) fn steal_for<T>(&self, thief: usize, layout: &Layout) -> bool
    where
        C: UnindexedConsumer<T>,
    {
        let halve = |piece: Piece<P, C>| match piece.grains.len() / 2 {
            0 => (piece, None),
            half => {
                let (front, back, _) = piece.split(half, layout);
                (back, Some(front))
            }
        };
        let stealing = lock(&self.stealing);
        while let Some(victim) = self.fullest(&stealing) {
            if let Some(stolen) = victim.split(halve) {
                self.seats[thief].fill(stolen);
                return true;
            }
        }
        false
    }

    fn fullest(&self, _stealing: &MutexGuard<'_, ()>) -> Option<&Seat<P, C>> {
        let (mut fullest, mut most) = (None, 0);
        for seat in &self.seats {
            let grains = seat.grains.load(Relaxed);
            if grains > most {
                (fullest, most) = (Some(&**seat), grains);
            }
        }
        fullest
    }
}

impl<P, C> Seat<P, C> {
    fn fill(&self, piece: Piece<P, C>) {
        let mut slot = lock(&self.piece);
        self.grains.store(piece.grains.len(), Relaxed);
        *slot = Some(piece);
    }

    #[inline]
    fn split<T>(&self, split: impl FnOnce(Piece<P, C>) -> (T, Option<Piece<P, C>>)) -> Option<T> {
        let mut slot = lock(&self.piece);
        let taken = split_locked(&mut slot, split);
        let grains = slot.as_ref().map_or(0, |piece| piece.grains.len());
        self.grains.store(grains, Relaxed);
        taken
    }
}
