//! The threads that share a loop.
//!
//! The caller takes the first of the [seats](crate::seats), and offers the others to the pool. It waits for no
//! thread that has not come, since it can empty every seat by itself.

use crate::hand::{Hand, Mapper, Wants};
use crate::pace::{FullPool, HAND_OVER, Pace, Timed};
use crate::piece::{Layout, Piece};
use crate::results::Results;
use crate::seats::Seats;
use rayon::iter::plumbing::{Producer, UnindexedConsumer};
use std::mem;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use ts_scheduler::for_loops::{as_if_forking, in_place_join};
use ts_scheduler::{current_num_threads, current_thread_index, join, scope};
use tscore::time::TimeSource;

pub(crate) struct Team<'a, P: Producer, M: Mapper<P::Item>, C: UnindexedConsumer<M::Output>, K> {
    layout: Layout,
    mapper: &'a M,
    clock: &'a K,
    first_pace: Pace,
    seats: Seats<P, C>,
    results: Results<C, C::Result>,
    /// Whether a thread has unwound. It only saves work: the joins pass on the panic.
    has_failed: AtomicBool,
    /// The time spent in items. The joins order the additions before the caller's reading.
    work: AtomicU64,
}

impl<'a, P, M, C, K> Team<'a, P, M, C, K>
where
    P: Producer,
    M: Mapper<P::Item>,
    C: UnindexedConsumer<M::Output>,
    K: TimeSource,
{
    /// For the `rest` of a loop that is `expected` to take so long.
    pub(crate) fn new(
        mut rest: Piece<P, C>,
        layout: Layout,
        mapper: &'a M,
        clock: &'a K,
        max_workers: usize,
        expected: u64,
    ) -> Self {
        let grains = rest.grains.len();
        let threads = current_num_threads().min(max_workers).min(grains);
        let spare;
        (rest.consumer, spare, _) = layout.split(rest.consumer, rest.len);
        Self {
            layout,
            mapper,
            clock,
            first_pace: Pace::new(grains, threads, expected),
            seats: Seats::new(threads, rest),
            results: Results::new(spare),
            has_failed: AtomicBool::new(false),
            work: AtomicU64::new(0),
        }
    }

    /// Runs the loop to its end, going on from the caller's `hand`. Returns its result, and the time that all
    /// threads spent in its items.
    pub(crate) fn run(self, hand: Hand<'a, P::Item, M, C>) -> (C::Result, u64) {
        let mut hand = Some(hand);
        let mut lead = || self.lead(hand.take().expect("a join calls each closure once"));
        match self.seats.count() {
            1 => lead(),
            seats => in_place_join(&mut lead, &mut || offer(&self, 1..seats)),
        }
        assert!(
            !self.has_failed.into_inner(),
            "an item of a loop was cut short"
        );
        (self.results.combine(&self.layout), self.work.into_inner())
    }

    fn lead(&self, hand: Hand<'a, P::Item, M, C>) {
        if current_thread_index().is_some() {
            return self.work_at(0, hand, u64::MAX);
        }
        self.work_at(0, hand, self.clock.now().saturating_add(HAND_OVER));
        hand_over(self, 0);
    }

    /// Folds blocks until there are none, or the clock has passed `until`.
    fn work_at(&self, seat: usize, mut hand: Hand<'a, P::Item, M, C>, until: u64) {
        let (layout, failure) = (&self.layout, SetOnDrop(&self.has_failed));
        let (mut pace, mut work, mut now) = (self.first_pace, 0, self.clock.now());
        let _full = (self.seats.count() == current_num_threads()).then(FullPool::enter);
        while now <= until {
            as_if_forking();
            if self.has_failed.load(Relaxed) {
                return;
            }
            let block = (self.seats).take_block(seat, pace.block, hand.has_folder(), layout);
            let Some(block) = block else {
                self.end_run(&mut hand);
                if !self.seats.steal_for(seat, layout) {
                    break;
                }
                // The stolen items may be far slower than the last.
                pace = self.first_pace;
                continue;
            };
            let (grains, began, mut ready) = (block.grains(), now, now);
            let wants = hand.fold(block, layout, || ready = self.clock.now());
            now = self.clock.now();
            let took = now.saturating_sub(ready);
            pace.after(ready.saturating_sub(began), Timed { grains, took });
            work = took.saturating_add(work);
            if wants == Wants::NoMore {
                self.seats.clear(seat);
            }
        }
        self.end_run(&mut hand);
        self.work.fetch_add(work, Relaxed);
        mem::forget(failure);
    }

    fn end_run(&self, hand: &mut Hand<'a, P::Item, M, C>) {
        let parts = hand.end_run(&self.layout);
        while let Some((part, _)) = parts.pop() {
            self.results.add(part, &self.layout);
        }
    }
}

/// A team without its types, so that the forks are compiled once and not for each loop.
trait Work: Sync {
    fn is_left(&self) -> bool;
    fn take_seat(&self, seat: usize);
}

impl<P, M, C, K> Work for Team<'_, P, M, C, K>
where
    P: Producer,
    M: Mapper<P::Item>,
    C: UnindexedConsumer<M::Output>,
    K: TimeSource,
{
    fn is_left(&self) -> bool {
        !self.has_failed.load(Relaxed) && !self.seats.are_empty()
    }

    fn take_seat(&self, seat: usize) {
        self.work_at(seat, Hand::new(self.mapper), u64::MAX);
    }
}

/// Takes the first of `seats`, and lets other workers steal the rest.
fn offer(work: &dyn Work, seats: Range<usize>) {
    let middle = seats.start + seats.len() / 2;
    match seats.len() {
        _ if !work.is_left() => {}
        1 => work.take_seat(seats.start),
        _ => {
            _ = join(
                || offer(work, seats.start..middle),
                || offer(work, middle..seats.end),
            )
        }
    }
}

/// Has a worker take over the seat of the calling thread, which is no worker, and waits for it.
fn hand_over(work: &dyn Work, seat: usize) {
    if work.is_left() {
        scope(|_| work.take_seat(seat));
    }
}

struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}
