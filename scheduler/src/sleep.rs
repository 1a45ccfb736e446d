//! The sleep protocol: who is searching, who is asleep, and whom to wake.
//!
//! A worker without a job *searches* for a while and then *sleeps*. Three moves matter, and each
//! is a write, a sequentially consistent fence, and a read:
//!
//! | move | writes | then reads | and |
//! | --- | --- | --- | --- |
//! | queue a job | the queue | sleepers, searchers | wakes a sleeper unless a searcher could take it |
//! | fall asleep | sleepers, searchers | every queue | stays awake if there is a job for it |
//! | stop searching | searchers | sleepers, searchers, every queue | wakes a sleeper as if it had queued what it sees |
//!
//! **No wake-up is lost.** Suppose that a job stays queued while a worker who could run it stays
//! asleep. The fences are totally ordered. If the sleeper's came after the producer's, the sleeper
//! saw the job. So it came first, and the producer saw a sleeper. Then the producer either saw a
//! searcher or woke a sleeper, who counts as a searcher from that moment. That searcher's next move
//! fences later still, so it sees the job. It cannot fall asleep; and if it stops searching it
//! leaves another searcher behind, to whom the same applies. Each round uses up a searcher or a
//! sleeper, so ours is woken in the end.
//!
//! A biased deque pushes without the fence. It counts as holding a job for as long as it is biased,
//! and taking the bias is a fenced push, so the argument covers it.
//!
//! A thread with a restricted [`Appetite`] never counts as a searcher, since nobody could rely on
//! it. It is woken for every job that it admits.
//!
//! A *lone* future is left to its owner while it is young. It needs no searcher, only the
//! *watcher*: one idle worker whose sleep has a timeout, and who then searches again.

use crate::origin::{Appetite, Origin};
use crate::park::Parker;
use crate::sync::Mutex;
use crate::sync::atomic::{AtomicU8, AtomicU64, fence};
use crossbeam_utils::CachePadded;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

/// The kinds of sleeper, as bits.
const IDLE: u8 = 1;
const WAITER: u8 = 2;
const RESTRICTED: u8 = 4;
const WATCHER: u8 = 8;

/// Searchers that take anything count in the low half, and those that take only closures above.
const IDLE_SEARCHER: u64 = 1;
const WAITING_SEARCHER: u64 = 1 << 32;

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
    idle: Vec<usize>,
    watcher: Option<usize>,
    waiters: Vec<usize>,
    restricted: Vec<(usize, Appetite)>,
}

impl Sleepers {
    fn kinds(&self) -> u8 {
        let bit = |kind, present: bool| if present { kind } else { 0 };
        bit(IDLE, !self.idle.is_empty() || self.watcher.is_some())
            | bit(WATCHER, self.watcher.is_some())
            | bit(WAITER, !self.waiters.is_empty())
            | bit(RESTRICTED, !self.restricted.is_empty())
    }

    /// Returns whether `worker` was there.
    fn remove(&mut self, worker: usize) -> bool {
        let from = |list: &mut Vec<usize>| {
            let position = list.iter().rposition(|&sleeper| sleeper == worker);
            position.map(|at| list.remove(at)).is_some()
        };
        let mut restricted = self.restricted.extract_if(.., |entry| entry.0 == worker);
        self.watcher.take_if(|watcher| *watcher == worker).is_some()
            || from(&mut self.idle)
            || from(&mut self.waiters)
            || restricted.next().is_some()
    }
}

fn as_searcher(appetite: &Appetite) -> u64 {
    match (appetite.is_restricted(), appetite.futures) {
        (true, _) => 0,
        (false, true) => IDLE_SEARCHER,
        (false, false) => WAITING_SEARCHER,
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

    pub(crate) fn start_searching(&self, appetite: &Appetite) {
        self.searchers.fetch_add(as_searcher(appetite), Relaxed);
    }

    /// The caller must then wake sleepers for the jobs that it sees.
    pub(crate) fn stop_searching(&self, appetite: &Appetite) {
        self.searchers.fetch_sub(as_searcher(appetite), Relaxed);
        // Pairs with the fence after a push: see the module's table.
        fence(SeqCst);
    }

    /// Turns a searcher into a sleeper, and returns whether it is the watcher, which it becomes if
    /// it offers to and there is none. The caller must then look at every queue before it parks.
    pub(crate) fn lie_down(&self, worker: usize, appetite: &Appetite, watch: bool) -> bool {
        let searcher = as_searcher(appetite);
        let watching = self.update(|sleepers| {
            match searcher {
                IDLE_SEARCHER if watch && sleepers.watcher.is_none() => {
                    sleepers.watcher = Some(worker);
                }
                IDLE_SEARCHER => sleepers.idle.push(worker),
                WAITING_SEARCHER => sleepers.waiters.push(worker),
                _ => sleepers.restricted.push((worker, appetite.clone())),
            }
            sleepers.watcher == Some(worker)
        });
        self.stop_searching(appetite);
        watching
    }

    /// Turns a sleeper back into a searcher, and returns whether a producer had done so already.
    pub(crate) fn get_up(&self, worker: usize, appetite: &Appetite) -> bool {
        self.update(|sleepers| {
            let by_itself = sleepers.remove(worker);
            if by_itself {
                self.start_searching(appetite);
            }
            !by_itself
        })
    }

    /// Whether a queued closure calls for waking an unrestricted sleeper.
    #[inline]
    pub(crate) fn closure_needs_waking(&self) -> bool {
        self.kinds.load(Relaxed) & (IDLE | WAITER) != 0 && self.searchers.load(Relaxed) == 0
    }

    /// Call this after queueing a closure and fencing.
    #[inline]
    pub(crate) fn closure_queued(&self, origin: &Origin) {
        if self.closure_needs_waking() {
            self.wake_one(true);
        }
        if origin.concerns_restricted() {
            self.wake_restricted(|appetite| appetite.admits(origin));
        }
    }

    /// Whether a searcher, or the watcher if the future is `lone`, will see a queued future.
    #[inline]
    pub(crate) fn future_is_covered(&self, lone: bool) -> bool {
        lone && self.kinds.load(Relaxed) & WATCHER != 0 || self.idle_searchers() > 0
    }

    /// Call this after queueing a future and fencing. Returns whether an idle worker will see it.
    #[inline]
    pub(crate) fn future_queued(&self, lone: bool) -> bool {
        self.wake_restricted(|appetite| appetite.futures);
        self.future_is_covered(lone) || self.kinds.load(Relaxed) & IDLE != 0 && self.wake_one(false)
    }

    pub(crate) fn has_idle_worker(&self) -> bool {
        self.kinds.load(Relaxed) & IDLE != 0 || self.idle_searchers() > 0
    }

    #[inline]
    fn idle_searchers(&self) -> u64 {
        self.searchers.load(Relaxed) % WAITING_SEARCHER
    }

    /// Returns whether there is now a searcher for the job.
    #[cold]
    fn wake_one(&self, for_closure: bool) -> bool {
        let mut woken = None;
        let covered = self.update(|sleepers| {
            // Producers that raced to get here need only one searcher between them.
            if self.idle_searchers() > 0 {
                return true;
            }
            let idle = sleepers.idle.pop().or_else(|| sleepers.watcher.take());
            let waiter = || for_closure.then(|| sleepers.waiters.pop()).flatten();
            woken = idle.or_else(waiter);
            if woken.is_some() {
                let searcher = if idle.is_some() {
                    IDLE_SEARCHER
                } else {
                    WAITING_SEARCHER
                };
                self.searchers.fetch_add(searcher, Relaxed);
            }
            woken.is_some()
        });
        if let Some(worker) = woken {
            self.parkers[worker].unpark();
        }
        covered
    }

    #[inline]
    fn wake_restricted(&self, wants: impl Fn(&Appetite) -> bool) {
        if self.kinds.load(Relaxed) & RESTRICTED != 0 {
            self.update(|sleepers| {
                for (worker, _) in sleepers.restricted.extract_if(.., |entry| wants(&entry.1)) {
                    self.parkers[worker].unpark();
                }
            });
        }
    }

    fn update<R>(&self, change: impl FnOnce(&mut Sleepers) -> R) -> R {
        let mut sleepers = self.sleepers.lock();
        let result = change(&mut sleepers);
        self.kinds.store(sleepers.kinds(), Relaxed);
        result
    }
}
