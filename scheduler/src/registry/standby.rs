//! Standby threads, which poll futures while no worker will.
//!
//! Whoever queues a future and finds no idle worker makes sure that one standby thread is
//! *watching*. The watcher starts *polling* at once if every worker is in a closure, and otherwise
//! when a whole tick passes without a poll anywhere. With nothing queued it *rests*, and then exits.
//!
//! A thread that gives up a role publishes that, fences, and looks at the queues again. A producer
//! queues, fences, and reads what was published. So a queued future is never left unwatched.

use super::{Anchor, Backlog, Registry, Seat, Work};
use crate::affinity;
use crate::lane::LaneView;
use crate::origin::{Appetite, MAX_NESTING, Origin};
use crate::sync::{Condvar, Mutex, MutexGuard};
use crate::trace::Event;
use crossbeam_utils::CachePadded;
use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU8, AtomicU64, fence};
use std::thread::{self, JoinHandle};
use std::time::Duration;

/// A tick can take a busy worker's core for 50 µs in a virtual machine. So ticks double in length
/// while the workers keep polling, until that is under 1%.
const FIRST_TICK: Duration = Duration::from_millis(1);
const LONGEST_TICK: Duration = Duration::from_millis(8);
/// Long enough that starting a thread, some 100 µs, is rare beside it.
const REST: Duration = Duration::from_millis(50);

/// There is a watcher, or every thread that we may have is polling.
const WATCHED: u8 = 1;
/// A thread is polling or has been urged to.
const SERVED: u8 = 2;

pub(crate) struct Crew {
    limit: usize,
    /// [`WATCHED`] and [`SERVED`], for looking without the lock.
    cover: CachePadded<AtomicU8>,
    roles: Mutex<Roles>,
    watcher_called: Condvar,
    rester_called: Condvar,
    polls: AtomicU64,
}

#[derive(Default)]
struct Roles {
    threads: Vec<JoinHandle<()>>,
    /// The last thread to exit. It joins the one before it, so joining it joins them all.
    exited: Option<JoinHandle<()>>,
    started: usize,
    watcher: bool,
    urged: bool,
    polling: usize,
    resting: usize,
    /// A resting thread has been made the watcher, and has not noticed yet.
    recalled: bool,
    dismissed: bool,
}

impl Crew {
    pub(super) fn new(limit: usize) -> Self {
        let cover = if limit == 0 { WATCHED | SERVED } else { 0 };
        Self {
            limit,
            cover: CachePadded::new(AtomicU8::new(cover)),
            roles: Mutex::default(),
            watcher_called: Condvar::default(),
            rester_called: Condvar::default(),
            polls: AtomicU64::new(0),
        }
    }

    pub(super) fn threads(&self) -> usize {
        self.roles.lock().threads.len()
    }

    pub(super) fn polls(&self) -> u64 {
        self.polls.load(Relaxed)
    }

    pub(super) fn dismiss(&self) {
        self.roles.lock().dismissed = true;
        self.watcher_called.notify_all();
        self.rester_called.notify_all();
    }

    /// Waits for every thread to exit, once the pool has finished.
    pub(crate) fn join(&self) {
        self.dismiss();
        let mut roles = self.roles.lock();
        let mut threads = mem::take(&mut roles.threads);
        threads.extend(roles.exited.take());
        drop(roles);
        threads.into_iter().for_each(|thread| _ = thread.join());
    }

    /// Whether the calling thread is one of this crew.
    pub(crate) fn includes_this_thread(&self) -> bool {
        let (roles, this) = (self.roles.lock(), thread::current().id());
        (roles.threads.iter().chain(&roles.exited)).any(|thread| thread.thread().id() == this)
    }

    fn publish(&self, roles: &Roles) {
        let watched = roles.watcher || roles.polling == self.limit;
        let served = roles.urged || roles.polling > 0;
        (self.cover).store(
            (u8::from(watched) * WATCHED) | (u8::from(served) * SERVED),
            Relaxed,
        );
        // Pairs with the fence after a future is queued.
        fence(SeqCst);
    }

    /// Returns whether the thread was recalled as the watcher.
    fn rest<'a>(&self, mut roles: MutexGuard<'a, Roles>) -> (MutexGuard<'a, Roles>, bool) {
        let mut timed_out = false;
        roles.resting += 1;
        while !(roles.recalled || roles.dismissed || timed_out) {
            (roles, timed_out) = self.rester_called.wait(roles, Some(REST));
        }
        roles.resting -= 1;
        let recalled = mem::take(&mut roles.recalled);
        (roles, recalled)
    }

    fn exit(mut roles: MutexGuard<'_, Roles>) {
        let this = thread::current().id();
        let handle = roles
            .threads
            .extract_if(.., |t| t.thread().id() == this)
            .next();
        let previous = handle.and_then(|handle| roles.exited.replace(handle));
        drop(roles);
        if let Some(previous) = previous {
            _ = previous.join();
        }
    }
}

impl Registry {
    /// Sees to futures that are queued while no worker is idle.
    #[inline]
    pub(super) fn alert_standby(self: &Arc<Self>, worker_is_polling: bool) {
        let cover = self.standby.cover.load(Relaxed);
        let urgent = cover & SERVED == 0 && !worker_is_polling && self.all_in_closures();
        if urgent || cover & WATCHED == 0 {
            self.call_standby(urgent);
        }
    }

    fn all_in_closures(&self) -> bool {
        self.seats.iter().all(Seat::is_in_closure)
    }

    #[cold]
    fn call_standby(self: &Arc<Self>, urgent: bool) {
        let crew = &self.standby;
        let mut roles = crew.roles.lock();
        let mut called = None;
        if roles.watcher {
            called = urgent.then_some(&crew.watcher_called);
        } else if roles.resting > 0 {
            (roles.watcher, roles.recalled) = (true, true);
            called = Some(&crew.rester_called);
        } else if roles.threads.len() < crew.limit && !roles.dismissed {
            // If no thread can be had, the futures wait for a worker and the next one tries again.
            if let Ok(thread) = self.start_standby(self.seats.len() + roles.started) {
                roles.threads.push(thread);
                roles.started += 1;
                roles.watcher = true;
            }
        }
        roles.urged |= urgent && roles.watcher;
        crew.publish(&roles);
        drop(roles);
        if let Some(called) = called {
            called.notify_one();
        }
    }

    fn start_standby(self: &Arc<Self>, number: usize) -> std::io::Result<JoinHandle<()>> {
        let mut builder = thread::Builder::new().name("ts-standby".to_owned());
        if let Some(size) = self.settings.stack_size {
            builder = builder.stack_size(size);
        }
        let anchor = Anchor::for_outsiders(self);
        let body = move || anchor.visit(|| anchor.registry.stand_by(number));
        affinity::unpinned(|| builder.spawn(body))
    }

    /// The life of a standby thread, which starts as the watcher.
    fn stand_by(self: &Arc<Self>, number: usize) {
        let crew = &self.standby;
        let (mut roles, mut watching) = (crew.roles.lock(), true);
        while watching {
            let needed;
            (roles, needed) = self.watch(roles);
            if needed {
                drop(roles);
                self.poll_for_workers(number);
                roles = crew.roles.lock();
                roles.polling -= 1;
                let relieved = mem::replace(&mut roles.watcher, true);
                crew.publish(&roles);
                if !relieved {
                    continue;
                }
                // Producers counted on us until just now.
                if self.backlog() != Backlog::None {
                    crew.watcher_called.notify_one();
                }
            }
            (roles, watching) = crew.rest(roles);
        }
        Crew::exit(roles);
    }

    /// Gives up the watcher's role at last, and returns whether to poll.
    fn watch<'a>(&self, mut roles: MutexGuard<'a, Roles>) -> (MutexGuard<'a, Roles>, bool) {
        let crew = &self.standby;
        let progress = || self.poll_count() + crew.polls();
        let (mut before, mut ticked, mut tick) = (progress(), false, FIRST_TICK);
        loop {
            // Resigning comes first, so that the look at the queues is the protocol's last look.
            // Behind closures there is no need to stay: the next future calls for a thread anyway.
            let resigns = ticked || roles.dismissed || self.all_in_closures();
            (roles.watcher, roles.urged) = (!resigns, false);
            crew.publish(&roles);
            let queued = self.backlog() != Backlog::None && !roles.dismissed;
            // A worker that is being woken, or whose thread is still starting, will come by itself.
            let coming = self.sleep.has_idle_worker()
                || tick < LONGEST_TICK && self.seats.iter().any(Seat::is_starting);
            let stuck = ticked && !coming && progress() == before;
            let needed = queued && (stuck || roles.polling == 0 && self.all_in_closures());
            roles.polling += usize::from(needed);
            roles.watcher = !needed && (queued || roles.watcher);
            crew.publish(&roles);
            if !roles.watcher {
                return (roles, needed);
            }
            before = progress();
            (roles, ticked) = crew.watcher_called.wait(roles, Some(tick));
            tick = if ticked {
                LONGEST_TICK.min(tick * 2)
            } else {
                FIRST_TICK
            };
        }
    }

    /// A worker at the nesting bound may be blocked on the future that a standby thread polls. So
    /// that future's closures outrank every worker, even one that nests further meanwhile.
    fn standby_origin(&self) -> Origin {
        let lanes = self.seats.iter().flat_map(Seat::lanes);
        let highest = lanes.map(LaneView::rank).max().unwrap_or(0);
        Origin {
            rank: highest + 2 * MAX_NESTING,
            region: None,
        }
    }

    /// Polls until no future is ready or the workers are back.
    fn poll_for_workers(self: &Arc<Self>, number: usize) {
        let (appetite, polls_of_workers) = (&Appetite::FUTURES, self.poll_count());
        self.census.enter();
        for turn in 0usize.. {
            let start = turn % self.seats.len();
            let seats = self
                .occupied
                .starting_at(start)
                .map(|index| &self.seats[index]);
            let mut of_workers = seats.flat_map(|seat| seat.sources(appetite));
            let mut outside = self.shared_sources(appetite);
            // Taking turns keeps either kind of queue from starving the other.
            let source = match turn / self.seats.len() % 2 {
                0 => of_workers.next().or_else(|| outside.next()),
                _ => outside.next().or_else(|| of_workers.next()),
            };
            let Some(source) = source else { break };
            if let Some(Work::Future(task)) = source.take(appetite) {
                // This poll may be long too, so someone must watch the rest.
                self.futures_queued(self.backlog());
                self.standby.polls.fetch_add(1, Relaxed);
                let poll = || self.trace.span(number, Event::Poll, || task.0.run());
                self.standby_origin().as_outsider(poll);
            }
            let workers_are_back = self.poll_count() != polls_of_workers && !self.all_in_closures();
            if workers_are_back || self.sleep.has_idle_worker() {
                break;
            }
        }
        self.leave_census();
    }
}
