//! The sleep protocol: who is searching, who is asleep, and whom to wake.
//!
//! A worker without a job is a *searcher* for a while, and then a *sleeper*. A thread that queues a
//! job is a *producer*. Three moves matter, and each is a write, a sequentially consistent fence,
//! and a read:
//!
//! | move | writes | then reads | and |
//! | --- | --- | --- | --- |
//! | queue a job | the queue | sleepers, searchers | wakes a sleeper unless a searcher could take it |
//! | fall asleep | sleepers, searchers | every queue | stays awake if there is a job for it |
//! | stop searching | searchers | sleepers, searchers, every queue | wakes a sleeper as if it had queued what it sees |
//!
//! This file keeps the counts and lists. The first move is in `registry/submit.rs` and
//! `worker/push.rs`, where the fence is part of the deque's push. The other two are in
//! `worker/search.rs`.
//!
//! # Why no wake-up is lost
//!
//! Suppose that a job stays queued while a worker who could run it stays asleep. The fences are totally ordered. If
//! the sleeper's fence came after the producer's, the sleeper would have seen the job. So the sleeper's fence came
//! first, and the producer saw a sleeper.
//!
//! Then the producer either saw a searcher, or woke a sleeper, who counts as a searcher from that moment. That
//! searcher's next move fences later still, so it sees the job and cannot fall asleep. If it stops searching, it
//! leaves another searcher behind, to whom the same applies. Each round uses up a searcher or a sleeper, so the
//! worker that could run the job is woken in the end.
//!
//! # Special cases
//!
//! - **Pushes without a fence.** A biased deque, and a join list whose gate is open, count as
//!   holding a job at all times. Entering that state is a fenced push, so the argument covers them.
//! - **A join without a bias** does not fence after linking, so a frame can come into sight after a
//!   thief has shut the gate and found none. While a list is *unconfirmed* like that, sleeps are timed.
//! - **Selective workers**, which are isolated or hold back from less urgent work, never count as
//!   searchers, since a producer could not rely on them. One that sleeps is woken for every job that it
//!   would take.
//! - **A future that one of tokio's threads wakes** wakes no worker. `registry/tokio/polling.rs` sees to it.
//! - **A lone future**, the only one of a worker that is polling, is left to that worker while it is
//!   young. It needs no searcher, only one idle worker whose sleep has a timeout.

use super::{Backlog, Context, Filter};
use crate::sys::contention;
use crate::sys::park::Parker;
use crate::sys::sync::Mutex;
use crate::sys::sync::atomic::{AtomicU8, AtomicU64, fence};
use crossbeam_utils::CachePadded;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

/// The kinds of sleeper, as bits.
const IDLE: u8 = 1;
const WAITING: u8 = 2;
const ISOLATED: u8 = 4;
const HOLDING_BACK: u8 = 8;
const TIMED: u8 = 16;

/// The count of searchers has two halves: the low one for those that take any job, and the high one for those that
/// take only closures.
const IDLE_SEARCHER: u64 = 1;
const WAITING_SEARCHER: u64 = 1 << 32;

#[derive(Clone, Copy, PartialEq, Eq)]
enum JobKind {
    Closure,
    Future,
}

/// How an idle worker sleeps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SleepKind {
    Untimed,
    /// With a timeout, for the sake of lone futures.
    Timed,
}

#[derive(Debug)]
pub(crate) struct Sleep {
    searchers: CachePadded<AtomicU64>,
    /// The kinds in `sleepers`, for looking without the lock.
    kinds: CachePadded<AtomicU8>,
    sleepers: Mutex<Sleepers>,
    parkers: Box<[Arc<Parker>]>,
}

/// Workers' indices. The latest to fall asleep is woken first: its caches are warm, and the
/// others can stay asleep.
#[derive(Debug, Default)]
struct Sleepers {
    /// In their main loops.
    idle: Vec<usize>,
    /// One more idle worker, whose sleep has a timeout.
    timed: Option<usize>,
    /// In a join or another wait, where they take only closures.
    waiting: Vec<usize>,
    /// Those that are isolated, or hold back from less urgent work.
    selective: Vec<(usize, Filter)>,
}

impl Sleepers {
    fn kinds(&self) -> u8 {
        let selective_kind = |(_, filter): &(usize, Filter)| match filter {
            Filter::Region(_) => ISOLATED,
            _ => HOLDING_BACK,
        };
        (u8::from(!self.idle.is_empty() || self.timed.is_some()) * IDLE)
            | (u8::from(self.timed.is_some()) * TIMED)
            | (u8::from(!self.waiting.is_empty()) * WAITING)
            | self
                .selective
                .iter()
                .map(selective_kind)
                .fold(0, |all, kind| all | kind)
    }

    fn remove(&mut self, worker: usize) -> WokenBy {
        let from = |list: &mut Vec<usize>| {
            let position = list.iter().rposition(|&sleeper| sleeper == worker);
            position.map(|at| list.remove(at)).is_some()
        };
        let mut selective = self.selective.extract_if(.., |entry| entry.0 == worker);
        let was_listed = self.timed.take_if(|timed| *timed == worker).is_some()
            || from(&mut self.idle)
            || from(&mut self.waiting)
            || selective.next().is_some();
        if was_listed {
            WokenBy::Itself
        } else {
            WokenBy::Producer
        }
    }
}

/// Who has turned a sleeper back into a searcher.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum WokenBy {
    Producer,
    Itself,
}

/// Whether a thread will come for a job that has been queued.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Taker {
    Coming,
    None,
}

fn as_searcher(filter: &Filter) -> u64 {
    match filter {
        Filter::Everything => IDLE_SEARCHER,
        Filter::Closures => WAITING_SEARCHER,
        _ => 0,
    }
}

impl Sleep {
    pub(crate) fn new(workers: usize) -> Self {
        Self {
            searchers: CachePadded::new(AtomicU64::new(0)),
            kinds: CachePadded::new(AtomicU8::new(0)),
            sleepers: Mutex::default(),
            parkers: (0..workers).map(|_| Arc::default()).collect(),
        }
    }

    pub(crate) fn parker(&self, worker: usize) -> &Arc<Parker> {
        &self.parkers[worker]
    }

    pub(crate) fn unpark_all(&self) {
        self.parkers.iter().for_each(|parker| parker.unpark());
    }

    pub(crate) fn start_searching(&self, filter: &Filter) {
        contention::count_write();
        self.searchers.fetch_add(as_searcher(filter), Relaxed);
    }

    /// The caller must then wake sleepers for the jobs that it sees.
    pub(crate) fn stop_searching(&self, filter: &Filter) {
        contention::count_write();
        self.searchers.fetch_sub(as_searcher(filter), Relaxed);
        // Pairs with the fence after a push: see the module's table.
        fence(SeqCst);
    }

    /// Turns a searcher into a sleeper. The caller must then look at every queue before it parks.
    ///
    /// One timed sleeper is enough, so the sleep that is returned may not be the one `offered`.
    pub(crate) fn transition_to_sleeping(
        &self,
        worker: usize,
        filter: &Filter,
        offered: SleepKind,
    ) -> SleepKind {
        let kind = self.update(|sleepers| {
            match filter {
                Filter::Everything if offered == SleepKind::Timed && sleepers.timed.is_none() => {
                    sleepers.timed = Some(worker);
                    return SleepKind::Timed;
                }
                Filter::Everything => sleepers.idle.push(worker),
                Filter::Closures => sleepers.waiting.push(worker),
                _ => sleepers.selective.push((worker, filter.clone())),
            }
            SleepKind::Untimed
        });
        self.stop_searching(filter);
        kind
    }

    /// Turns a sleeper back into a searcher, unless a producer has.
    pub(crate) fn transition_from_sleeping(&self, worker: usize, filter: &Filter) -> WokenBy {
        self.update(|sleepers| {
            let woken_by = sleepers.remove(worker);
            if woken_by == WokenBy::Itself {
                self.start_searching(filter);
            }
            woken_by
        })
    }

    /// Whether a queued closure calls for waking a sleeper that is not selective.
    #[inline]
    pub(crate) fn closure_needs_waking(&self) -> bool {
        self.kinds.load(Relaxed) & (IDLE | WAITING) != 0 && self.searchers.load(Relaxed) == 0
    }

    /// Call this after queueing a closure and fencing.
    #[inline]
    pub(crate) fn notify_closure(&self, context: &Context) {
        if self.closure_needs_waking() {
            self.wake_one(JobKind::Closure);
        }
        let kinds = self.kinds.load(Relaxed);
        if kinds & HOLDING_BACK != 0 || kinds & ISOLATED != 0 && context.region().is_some() {
            self.wake_selective(context);
        }
    }

    /// Whether an idle worker will see the queued futures without being woken.
    #[inline]
    pub(crate) fn idle_worker_will_see(&self, backlog: Backlog) -> bool {
        backlog == Backlog::Lone && self.kinds.load(Relaxed) & TIMED != 0
            || self.idle_searchers() > 0
    }

    /// Call this after queueing a future and fencing. Only an idle worker counts as its taker.
    #[inline]
    pub(crate) fn notify_future(&self, backlog: Backlog) -> Taker {
        if self.idle_worker_will_see(backlog) {
            Taker::Coming
        } else if self.kinds.load(Relaxed) & IDLE != 0 {
            self.wake_one(JobKind::Future)
        } else {
            Taker::None
        }
    }

    /// Whether some worker would take any future.
    pub(crate) fn has_idle_worker(&self) -> bool {
        self.kinds.load(Relaxed) & IDLE != 0 || self.idle_searchers() > 0
    }

    /// Whether some worker would take any closure.
    pub(crate) fn has_free_worker(&self) -> bool {
        self.kinds.load(Relaxed) & (IDLE | WAITING) != 0 || self.searchers.load(Relaxed) > 0
    }

    #[inline]
    fn idle_searchers(&self) -> u64 {
        self.searchers.load(Relaxed) % WAITING_SEARCHER
    }

    #[cold]
    fn wake_one(&self, kind: JobKind) -> Taker {
        let mut woken = None;
        let taker = self.update(|sleepers| {
            // Producers that raced to get here need only one searcher between them.
            if self.idle_searchers() > 0 {
                return Taker::Coming;
            }
            if let Some(idle) = sleepers.idle.pop().or_else(|| sleepers.timed.take()) {
                woken = Some(idle);
                self.start_searching(&Filter::Everything);
            } else if let Some(waiting) = sleepers.waiting.pop_if(|_| kind == JobKind::Closure) {
                woken = Some(waiting);
                self.start_searching(&Filter::Closures);
            } else {
                return Taker::None;
            }
            Taker::Coming
        });
        if let Some(worker) = woken {
            self.parkers[worker].unpark();
        }
        taker
    }

    #[cold]
    fn wake_selective(&self, context: &Context) {
        self.update(|sleepers| {
            let admits = |(_, filter): &mut (usize, Filter)| filter.admits_closures_of(context);
            for (worker, _) in sleepers.selective.extract_if(.., admits) {
                self.parkers[worker].unpark();
            }
        });
    }

    fn update<R>(&self, change: impl FnOnce(&mut Sleepers) -> R) -> R {
        contention::count_lock();
        let mut sleepers = self.sleepers.lock();
        let result = change(&mut sleepers);
        self.kinds.store(sleepers.kinds(), Relaxed);
        result
    }
}
