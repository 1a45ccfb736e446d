//! What all threads of a pool share, and the ways in which a job gets into it.

mod anchor;
mod occupied;
mod seat;
mod source;
mod standby;

pub(crate) use anchor::{Anchor, Task, TaskHeader};
pub(crate) use seat::{Deques, Seat};
pub(crate) use source::{Source, Work};

use crate::census::Census;
use crate::handoff::Handoff;
use crate::inbox::Inbox;
use crate::job::Job;
use crate::latch::CountLatch;
use crate::origin::{Appetite, Origin};
use crate::policy::Policy;
use crate::roster::Roster;
use crate::sleep::Sleep;
use crate::stats::{Counters, Stats};
use crate::submissions::Submissions;
use crate::time::Time;
use crate::trace::Trace;
use crate::unwind::{self, Payload};
use crossbeam_utils::CachePadded;
use occupied::Occupied;
use standby::Crew;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, fence};
use std::time::Duration;
use tscore::time::{MachineTime, TimeSource};

pub(crate) type Handler<T> = Box<dyn Fn(T) + Send + Sync>;

/// What the builder decided.
pub(crate) struct Settings {
    pub(crate) policy: Policy,
    pub(crate) time: Time,
    pub(crate) elimination: bool,
    /// `None` for the default.
    pub(crate) standby_threads: Option<usize>,
    pub(crate) stack_size: Option<usize>,
    pub(crate) panic_handler: Option<Handler<Payload>>,
    pub(crate) start_handler: Option<Handler<usize>>,
    pub(crate) exit_handler: Option<Handler<usize>>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            policy: Policy::default(),
            time: Time::Machine(MachineTime::new()),
            elimination: true,
            standby_threads: None,
            stack_size: None,
            panic_handler: None,
            start_handler: None,
            exit_handler: None,
        }
    }
}

pub(crate) struct Registry {
    pub(crate) settings: Settings,
    pub(crate) seats: Box<[Seat]>,
    pub(crate) occupied: Occupied,
    pub(crate) sleep: Sleep,
    pub(crate) handoff: CachePadded<Handoff<Job, Task>>,
    pub(crate) census: CachePadded<Census>,
    /// Each worker gives back a share when its loop has ended.
    pub(crate) exited: CountLatch,
    pub(crate) trace: Trace,
    pub(crate) standby: Crew,
    inbox: CachePadded<Inbox>,
    outside_closures: Submissions<Job>,
    pub(crate) outside_futures: Submissions<Task>,
    /// One for each worker's spawns, and a last one for everyone else's.
    rosters: Box<[CachePadded<Roster>]>,
    /// The rosters' locks order this: see [`crate::roster`].
    closing: AtomicBool,
}

/// The futures that are ready and have not started.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Backlog {
    None,
    /// Each is the only one of a worker that is polling, and will probably get to it in a moment.
    Lone,
    More,
}

impl Registry {
    /// Also returns each worker's ends of its deques.
    pub(crate) fn new(workers: usize, settings: Settings) -> (Arc<Self>, Vec<Deques>) {
        let deques: Vec<_> = (0..workers).map(|_| Deques::new(&settings.time)).collect();
        let registry = Self {
            seats: deques.iter().map(Seat::new).collect(),
            occupied: Occupied::none(workers),
            sleep: Sleep::new(workers),
            handoff: CachePadded::new(Handoff::new()),
            // The workers, and the pool's handle.
            census: CachePadded::new(Census::new(workers + 1)),
            exited: CountLatch::new(workers),
            trace: Trace::new(workers),
            standby: Crew::new(settings.standby_threads.unwrap_or(workers.max(2))),
            inbox: CachePadded::default(),
            outside_closures: Submissions::new(),
            outside_futures: Submissions::new(),
            rosters: (0..=workers).map(|_| CachePadded::default()).collect(),
            closing: AtomicBool::new(false),
            settings,
        };
        (Arc::new(registry), deques)
    }

    #[inline]
    pub(crate) fn now(&self) -> u64 {
        self.settings.time.now()
    }

    /// Queues a closure that does not go into a worker's own deques.
    pub(crate) fn submit(&self, mut job: Job, origin: &Origin) {
        if origin.is_plain() {
            // Handing over while others are queued would overtake them.
            if self.outside_closures.len() == 0 {
                let Err(unwanted) = self.handoff.give_closure(job) else {
                    return;
                };
                job = unwanted;
            }
            self.outside_closures.push(job, self.now());
        } else {
            self.inbox.push(job, origin, self.now());
        }
        // The producer's fence of the sleep protocol.
        fence(SeqCst);
        self.sleep.closure_queued(origin);
    }

    /// Queues a future from a thread that is not one of the workers.
    pub(crate) fn submit_future(self: &Arc<Self>, mut task: Task) {
        if self.outside_futures.len() == 0 {
            let Err(unwanted) = self.handoff.give_future(task) else {
                return;
            };
            task = unwanted;
        }
        self.outside_futures.push(task, self.now());
        // The producer's fence of the sleep protocol.
        fence(SeqCst);
        self.futures_queued(Backlog::More);
    }

    /// Queues one job for each worker.
    pub(crate) fn broadcast(&self, jobs: impl Iterator<Item = Job>, origin: &Origin) {
        let now = self.now();
        for (index, job) in jobs.enumerate() {
            self.seats[index].broadcasts.push(job, origin, now);
            // Only this worker will do, and the token keeps if it is not asleep yet.
            self.sleep.parker(index).unpark();
        }
    }

    /// Call this after queueing a future and fencing.
    #[inline]
    pub(crate) fn futures_queued(self: &Arc<Self>, backlog: Backlog) {
        self.futures_queued_by(backlog, backlog == Backlog::Lone);
    }

    /// The same, knowing whether some worker is `polling`, which spares a look at them all.
    #[inline]
    pub(crate) fn futures_queued_by(self: &Arc<Self>, backlog: Backlog, polling: bool) {
        if backlog != Backlog::None && !self.sleep.future_queued(backlog == Backlog::Lone) {
            self.alert_standby(polling);
        }
    }

    /// Wakes others for the jobs that were left to a worker who has just stopped searching.
    pub(crate) fn pass_on(self: &Arc<Self>, appetite: &Appetite) {
        if self.sleep.closure_needs_waking() && self.offers(&Appetite::CLOSURES) {
            self.sleep.closure_queued(&Origin::PLAIN);
        }
        if appetite.futures && !self.sleep.future_is_covered(false) {
            self.futures_queued(self.backlog());
        }
    }

    pub(crate) fn backlog(&self) -> Backlog {
        let mut backlog = Backlog::None;
        for seat in self.occupied_seats() {
            match seat.ready_futures() {
                0 => {}
                1 if !seat.is_in_closure() => backlog = Backlog::Lone,
                _ => return Backlog::More,
            }
        }
        if self.has_outside_futures() {
            Backlog::More
        } else {
            backlog
        }
    }

    #[inline]
    pub(crate) fn has_shared_closures(&self) -> bool {
        self.inbox.len() + self.outside_closures.len() > 0
    }

    #[inline]
    pub(crate) fn has_outside_futures(&self) -> bool {
        self.outside_futures.len() > 0
    }

    pub(crate) fn shrink_queues(&self) {
        self.outside_closures.shrink();
        self.outside_futures.shrink();
    }

    /// Changes whenever a worker polls a future.
    pub(crate) fn poll_count(&self) -> u64 {
        self.occupied_seats()
            .map(|seat| seat.tally.polls.get())
            .sum()
    }

    fn occupied_seats(&self) -> impl Iterator<Item = &Seat> {
        self.occupied.starting_at(0).map(|index| &self.seats[index])
    }

    /// Runs a closure that nobody waits for.
    #[inline]
    pub(crate) fn run_detached(&self, body: impl FnOnce()) {
        if let Err(payload) = unwind::catch(body) {
            self.report(payload);
        }
    }

    #[cold]
    fn report(&self, payload: Payload) {
        match &self.settings.panic_handler {
            Some(handler) => unwind::discard(unwind::catch(|| handler(payload))),
            // The panic hook has already shown it.
            None => unwind::discard(payload),
        }
    }

    #[inline]
    pub(crate) fn is_closing(&self) -> bool {
        self.closing.load(Relaxed)
    }

    /// Cancels the futures, and lets the threads exit once all closures have run.
    pub(crate) fn close(&self) {
        self.closing.store(true, Relaxed);
        self.rosters.iter().for_each(|roster| roster.wake_all());
        self.leave_census();
    }

    pub(crate) fn leave_census(&self) {
        // Rosters first: a thread outside the census can still queue a future that is enrolled.
        let is_drained = || {
            self.rosters.iter().all(|roster| roster.is_empty())
                && !self.offers(&Appetite::EVERYTHING)
                && !self.seats.iter().any(Seat::awaits_broadcast)
        };
        if self.census.leave(is_drained) {
            self.sleep.unpark_all();
            self.standby.dismiss();
        }
    }

    pub(crate) fn stats(&self) -> Stats {
        let tallies = || self.seats.iter().map(|seat| &*seat.tally);
        let everything = &Appetite::EVERYTHING;
        let sources = || {
            let of_workers = self.seats.iter().flat_map(Seat::all_sources);
            of_workers.chain(self.shared_sources(everything))
        };
        let stamps = sources().filter_map(|source| source.stamp(everything));
        let oldest = stamps.map(|stamp| stamp.start()).min();
        let oldest = oldest.filter(|_| self.settings.policy == Policy::Timestamp);
        Stats {
            total: Counters::sum(tallies()),
            workers: tallies()
                .map(|tally| Counters::sum([tally].into_iter()))
                .collect(),
            queued: sources().map(Source::len).sum(),
            oldest_wait: oldest.map(|start| Duration::from_nanos(self.now().saturating_sub(start))),
            standby_threads: self.standby.threads(),
            standby_polls: self.standby.polls(),
        }
    }
}
