//! What each of a pool's threads is doing, kept where any other thread can read it.
//!
//! A thread has a stack of *levels*: a job, its wait, a job on top of that wait, and so on. Only the thread itself
//! writes them. Every access is relaxed, so a reader may see a level that is half written, which is only a wrong line in
//! a report.

use super::unwind::Defer;
use std::cell::Cell;
use std::panic::Location;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicPtr, AtomicU8, AtomicU64, AtomicUsize};
use std::time::Duration;
use tscore::time::{MachineTime, TimeSource};

/// The levels below the top that readers see. They are the lowest, which have waited longest.
const VISIBLE: usize = 15;

/// What a thread is doing, or was doing when it started another job on top.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ThreadState {
    /// It has none of the pool's work. One of tokio's threads may be running a task of tokio's.
    Idle,
    /// It runs a closure.
    RunningClosure,
    /// It polls a future, which was spawned or given to [`block_on`](crate::block_on).
    Polling,
    /// It runs a closure of [`spawn_blocking`](crate::spawn_blocking).
    InBlockingCall,
    /// It waits for the closures of a join, scope, broadcast or `install`, or it yields.
    Waiting,
    /// It waits in [`block_on`](crate::block_on) for its future to be woken.
    Blocked,
    /// It lets more urgent work go first.
    GivingWay,
}

impl ThreadState {
    /// The last entry spares a lookup its bounds check.
    const ALL: [Self; 8] = [
        Self::Idle,
        Self::RunningClosure,
        Self::Polling,
        Self::InBlockingCall,
        Self::Waiting,
        Self::Blocked,
        Self::GivingWay,
        Self::Idle,
    ];
}

/// A job or a wait on a thread's stack. See [`ThreadStats`](crate::ThreadStats).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Activity {
    /// What it is.
    pub state: ThreadState,
    /// The spawn, `install` or `block_on` that began it. A closure of a join has none.
    pub location: Option<&'static Location<'static>>,
    /// The time since it began. Workers do not read the clock for each job, so for a job this may include those
    /// just before it, but no time from before the previous call of `stats`.
    pub elapsed: Duration,
    /// Whether it is a wait inside [`isolate`](crate::isolate).
    pub is_isolated: bool,
}

/// An [`Activity`] as its thread begins it.
#[derive(Clone, Copy)]
pub(crate) struct Doing {
    pub(crate) state: ThreadState,
    pub(crate) location: Option<&'static Location<'static>>,
    pub(crate) is_isolated: bool,
}

impl Doing {
    #[inline(always)]
    pub(crate) fn new(state: ThreadState) -> Self {
        Self {
            state,
            location: None,
            is_isolated: false,
        }
    }

    #[inline(always)]
    pub(crate) fn at(state: ThreadState, location: &'static Location<'static>) -> Self {
        Self {
            location: Some(location),
            ..Self::new(state)
        }
    }
}

/// A level that another has been put on, and its start.
pub(crate) type Below = (Doing, u64);

#[derive(Default)]
struct Level {
    /// Twice the state's number, plus one if it is isolated.
    state: AtomicU8,
    location: AtomicPtr<Location<'static>>,
    since: AtomicU64,
}

impl Level {
    #[inline(always)]
    fn store(&self, doing: Doing, since: u64) {
        (self.state).store(doing.state as u8 * 2 + u8::from(doing.is_isolated), Relaxed);
        self.set_location(doing.location);
        self.since.store(since, Relaxed);
    }

    #[inline(always)]
    fn load(&self) -> Below {
        let state = self.state.load(Relaxed);
        let doing = Doing {
            state: ThreadState::ALL[usize::from(state / 2 % 8)],
            location: self.location(),
            is_isolated: state % 2 == 1,
        };
        (doing, self.since.load(Relaxed))
    }

    #[inline(always)]
    fn set_location(&self, location: Option<&'static Location<'static>>) {
        let pointer = location.map_or(ptr::null(), ptr::from_ref);
        self.location.store(pointer.cast_mut(), Relaxed);
    }

    #[inline(always)]
    fn location(&self) -> Option<&'static Location<'static>> {
        // SAFETY: it is null or a `Location::caller()`, a constant that needs no synchronisation.
        unsafe { self.location.load(Relaxed).as_ref() }
    }

    fn activity(&self, now: u64) -> Activity {
        let (doing, since) = self.load();
        Activity {
            state: doing.state,
            location: doing.location,
            elapsed: Duration::from_nanos(now.saturating_sub(since)),
            is_isolated: doing.is_isolated,
        }
    }
}

/// One thread's levels, on cache lines of their own.
#[repr(C, align(128))]
pub(crate) struct Record {
    top: Level,
    /// The number of levels below `top`.
    depth: AtomicUsize,
    /// A recent reading of the clock, which serves as the start of a worker's next job.
    lately: AtomicU64,
    /// Twice the busy time so far. While the thread is busy it is odd, and holds what to take from the
    /// clock to get that time. So a reader needs only this one word.
    busy: AtomicU64,
    clock: MachineTime,
    below: [Level; VISIBLE],
}

/// What a reader has seen of a [`Record`].
pub(crate) struct Snapshot {
    pub(crate) top: Activity,
    /// From the bottom.
    pub(crate) below: Vec<Activity>,
    /// The levels between those and the top.
    pub(crate) unseen: usize,
    pub(crate) busy: Duration,
}

impl Record {
    pub(crate) fn new() -> Arc<Self> {
        let record = Self {
            top: Level::default(),
            depth: AtomicUsize::new(0),
            lately: AtomicU64::new(0),
            busy: AtomicU64::new(0),
            clock: MachineTime::new(),
            below: Default::default(),
        };
        record.go_idle();
        Arc::new(record)
    }

    /// Passes on the worker's own reading of the machine's clock, or takes one.
    #[inline]
    pub(crate) fn note_time(&self, reading: Option<u64>) {
        let now = reading.unwrap_or_else(|| self.clock.now());
        self.lately.store(now, Relaxed);
    }

    /// For a thread that has no job on its stack.
    #[inline]
    pub(crate) fn stay_idle(&self) {
        if self.busy.load(Relaxed) % 2 == 1 {
            self.go_idle();
        }
    }

    fn go_idle(&self) {
        let (now, busy) = (self.clock.now(), self.busy.load(Relaxed));
        if busy % 2 == 1 {
            self.busy.store(now.saturating_sub(busy / 2) * 2, Relaxed);
        }
        self.lately.store(now, Relaxed);
        self.top.store(Doing::new(ThreadState::Idle), now);
    }

    #[inline]
    fn go_busy(&self, now: u64) {
        let busy = self.busy.load(Relaxed);
        if busy.is_multiple_of(2) {
            self.busy
                .store(now.saturating_sub(busy / 2) * 2 + 1, Relaxed);
        }
    }

    /// In the main loop a worker's job only replaces the last one. Elsewhere this returns the level below.
    #[inline(always)]
    pub(crate) fn begin_job(&self, doing: Doing) -> Option<Below> {
        if self.depth.load(Relaxed) > 0 {
            return Some(self.push(doing));
        }
        let now = self.lately.load(Relaxed);
        self.go_busy(now);
        self.top.store(doing, now);
        None
    }

    #[inline(always)]
    pub(crate) fn end_job(&self, below: Option<Below>) {
        if let Some(below) = below {
            self.pop(below);
        }
    }

    /// For a join or scope that runs its own queued jobs, none of which unwinds. That is frequent, so this reads no
    /// clock. Each job calls [`begin_closure`](Self::begin_closure).
    #[inline]
    pub(crate) fn run_own_jobs(&self, jobs: impl FnOnce()) {
        let (depth, (doing, since)) = (self.depth.load(Relaxed), self.top.load());
        let lately = self.lately.load(Relaxed);
        if let Some(level) = self.below.get(depth) {
            level.store(doing, since);
        }
        if let Some(level) = self.below.get(depth + 1) {
            level.store(Doing::new(ThreadState::Waiting), lately);
        }
        self.begin_closure();
        self.depth.store(depth + 2, Relaxed);
        jobs();
        self.depth.store(depth, Relaxed);
        self.top.store(doing, since);
    }

    /// Replaces the job on top with the next, which may [`set_location`].
    #[inline(always)]
    pub(crate) fn begin_closure(&self) {
        self.top.store(
            Doing::new(ThreadState::RunningClosure),
            self.lately.load(Relaxed),
        );
    }

    /// Shows `location`, if there is one, as that of the running job while `body` runs.
    #[inline]
    pub(crate) fn at<R>(
        &self,
        location: Option<&'static Location<'static>>,
        body: impl FnOnce() -> R,
    ) -> R {
        let outer = self.top.location();
        self.top.set_location(location.or(outer));
        let _restore = Defer(|| self.top.set_location(outer));
        body()
    }

    #[inline(never)]
    fn push(&self, doing: Doing) -> Below {
        let (now, depth) = (self.clock.now(), self.depth.load(Relaxed));
        let below @ (was_doing, since) = self.top.load();
        if let Some(level) = self.below.get(depth) {
            level.store(was_doing, since);
        }
        self.go_busy(now);
        self.lately.store(now, Relaxed);
        self.top.store(doing, now);
        self.depth.store(depth + 1, Relaxed);
        below
    }

    #[inline(never)]
    fn pop(&self, (doing, since): Below) {
        self.depth.store(self.depth.load(Relaxed) - 1, Relaxed);
        match doing.state {
            ThreadState::Idle => self.go_idle(),
            _ => self.top.store(doing, since),
        }
    }

    pub(crate) fn snapshot(&self) -> Snapshot {
        let (busy, now) = (self.busy.load(Relaxed), self.clock.now());
        // A job that begins after this call is then not taken for older.
        self.lately.fetch_max(now, Relaxed);
        let depth = self.depth.load(Relaxed);
        let below = self.below.iter().take(depth).map(|l| l.activity(now));
        Snapshot {
            below: below.filter(|a| a.state != ThreadState::Idle).collect(),
            top: self.top.activity(now),
            unseen: depth.saturating_sub(VISIBLE),
            busy: Duration::from_nanos(match busy % 2 {
                0 => busy / 2,
                _ => now.saturating_sub(busy / 2),
            }),
        }
    }
}

thread_local! {
    /// Null, or one count of an `Arc`. It has no destructor, so that it works within others'.
    static CURRENT: Cell<*const Record> = const { Cell::new(ptr::null()) };
}

/// Gives the calling thread a record or none, and returns the one that it had.
pub(crate) fn attach(record: Option<Arc<Record>>) -> Option<Arc<Record>> {
    let previous = CURRENT.replace(record.map_or(ptr::null(), Arc::into_raw));
    // SAFETY: it is the count that the thread-local held.
    (!previous.is_null()).then(|| unsafe { Arc::from_raw(previous) })
}

fn current() -> Option<Arc<Record>> {
    let record = attach(None);
    attach(record.clone());
    record
}

/// For a job that has just begun, and knows where it is from.
#[inline(always)]
pub(crate) fn set_location(location: &'static Location<'static>) {
    // SAFETY: the thread-local holds a count, and nothing here calls `attach`.
    if let Some(record) = unsafe { CURRENT.get().as_ref() } {
        record.top.set_location(Some(location));
    }
}

/// Runs `body` one level up, if the thread belongs to a pool. A wait within a wait is part of that one.
#[inline]
pub(crate) fn while_doing<R>(doing: Doing, body: impl FnOnce() -> R) -> R {
    let entered = enter(doing);
    let _leave = Defer(|| {
        entered
            .iter()
            .for_each(|(record, below)| record.pop(*below))
    });
    body()
}

fn enter(doing: Doing) -> Option<(Arc<Record>, Below)> {
    let record = current()?;
    let is_waiting = matches!(
        record.top.load().0.state,
        ThreadState::Waiting | ThreadState::Blocked
    );
    if is_waiting && doing.state == ThreadState::Waiting {
        return None;
    }
    let below = record.push(doing);
    Some((record, below))
}
