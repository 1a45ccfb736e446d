//! The standby protocol: which role each standby thread has, and who is called for a queued future.
//!
//! | role | the thread | next role |
//! | --- | --- | --- |
//! | `Watching` | checks at each tick whether futures are being polled | `Polling` if they are stuck, `Idle` if none is queued |
//! | `Polling` | polls until no future is ready or a worker is back | `Watching` if nobody is, else `Idle` |
//! | blocked | waits inside a poll, and does not count against the limit | back to `Polling` |
//! | stuck | is in a poll since a stall of [`STUCK_AFTER`], in a pool with a tokio runtime, and counts as blocked | back to `Polling` |
//! | `Calling` | runs the closures of `spawn_blocking`, and counts as blocked | `Idle` when none is queued |
//! | `Idle` | sleeps | `Watching` or `Calling` if it is needed, else it exits |
//!
//! Queued futures are *watched* if a thread is watching. They also count as watched if there is no room for a
//! watcher, since the next thread that stops polling then becomes one.
//!
//! A producer queues its future, fences, and reads the `WATCHED` flag. A thread that may leave the futures
//! unwatched updates the flag, fences, and reads the queues. So one of the two sees the other, and calls a watcher.

use super::counts::{
    CROWDED, Census, Counts, Limits, SERVED, SOME_STUCK, UNAVAILABLE, WATCHED, WATCHING,
};
use crate::policy::times::{self, duration};
use crate::registry::sleep::Taker;
use crate::sys::contention;
use crate::sys::sync::atomic::{AtomicU8, fence};
use crate::sys::sync::{Condvar, Mutex, MutexGuard};
use crossbeam_utils::CachePadded;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::time::Duration;
use std::{io, mem};

/// Ticks double in length while the workers keep polling.
pub(super) const FIRST_TICK: Duration = duration(times::TICK);
pub(super) const LONGEST_TICK: Duration = duration(times::LONG_TICK);
/// After so long without a poll, the threads that are in one are taken to be stuck.
const STUCK_AFTER: Duration = duration(times::PATIENCE);

/// What the protocol needs of its pool.
pub(crate) trait Pool {
    fn has_ready_futures(&self) -> bool;
    /// Whether the watcher is needed although no future is ready.
    fn needs_ticks(&self) -> bool {
        false
    }
    fn tick(&self) {}
    fn all_workers_in_closures(&self) -> bool;
    /// Wakes an idle worker if there is one. A worker that will take longer than another `tick` does not count.
    fn summon_worker(&self, tick: Duration) -> Taker;
    /// Changes whenever any thread polls a future.
    fn progress(&self) -> u64;
    /// Starts a thread that calls [`Roles::run_thread`].
    fn start_thread(&self, role: Role) -> io::Result<()>;
    /// Tells blocked workers that no thread can be had.
    fn wake_workers(&self);
    fn poll_futures(&self);
    /// Runs the oldest blocking call.
    fn run_call(&self);
}

#[derive(Clone, Copy)]
pub(crate) enum Role {
    Watching,
    Polling,
    Calling,
    Idle,
}

/// What a thread blocks on.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Awaited {
    Future,
    Fork,
}

/// What becomes of a thread that blocks.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Blocked {
    /// Another thread can be had in its place.
    Replaceable,
    /// The thread is past `max_blocking_threads`, or has stepped in for those that are. Such threads are the first
    /// to poll futures on top of their own stacks.
    Overflow,
}

pub(crate) struct Roles {
    /// A copy of [`Counts::flags`].
    flags: CachePadded<AtomicU8>,
    counts: Mutex<Counts>,
    watcher_urged: Condvar,
    idle_called: Condvar,
}

impl Roles {
    pub(crate) fn new(limits: Limits) -> Self {
        let counts = Counts::new(limits);
        Self {
            flags: CachePadded::new(AtomicU8::new(counts.flags())),
            counts: Mutex::new(counts),
            watcher_urged: Condvar::default(),
            idle_called: Condvar::default(),
        }
    }

    pub(crate) fn census(&self) -> Census {
        self.counts.lock().census()
    }

    pub(crate) fn are_unavailable(&self) -> bool {
        self.flags.load(Relaxed) & UNAVAILABLE != 0
    }

    pub(crate) fn has_watcher(&self) -> bool {
        self.flags.load(Relaxed) & WATCHING != 0
    }

    pub(super) fn are_crowded(&self) -> bool {
        self.flags.load(Relaxed) & CROWDED != 0
    }

    pub(super) fn are_some_stuck(&self) -> bool {
        self.flags.load(Relaxed) & SOME_STUCK != 0
    }

    /// Whether no further thread can be had for a blocked one.
    pub(super) fn are_exhausted(&self) -> bool {
        self.are_unavailable() || self.counts.lock().is_past_limit()
    }

    /// Lets every thread exit, and starts no more.
    pub(crate) fn dismiss(&self) {
        let mut counts = self.counts.lock();
        counts.dismissed = true;
        self.update_flags(&counts);
        drop(counts);
        self.watcher_urged.notify_all();
        self.idle_called.notify_all();
    }

    /// Call this after queueing a future and fencing, if no worker is idle.
    #[inline]
    pub(crate) fn notify(&self, pool: &impl Pool) {
        if self.flags.load(Relaxed) & SERVED == 0 && pool.all_workers_in_closures() {
            self.urge_watcher(pool);
        } else {
            self.ensure_watcher(pool);
        }
    }

    /// The same, for a caller who knows that some worker is polling.
    #[inline]
    pub(crate) fn ensure_watcher(&self, pool: &impl Pool) {
        if self.flags.load(Relaxed) & WATCHED == 0 {
            drop(self.call_watcher(pool));
        }
    }

    #[cold]
    fn urge_watcher(&self, pool: &impl Pool) {
        let mut counts = self.call_watcher(pool);
        counts.urged = counts.watching;
        self.update_flags(&counts);
        drop(counts);
        self.watcher_urged.notify_one();
    }

    #[cold]
    fn call_watcher(&self, pool: &impl Pool) -> MutexGuard<'_, Counts> {
        contention::count_lock();
        let mut counts = self.counts.lock();
        if counts.is_watched() || counts.dismissed {
            return counts;
        }
        // After a failure, the next future that is queued tries again.
        counts.watching = self.assign(&mut counts, Role::Watching, pool).is_ok();
        let failed = !counts.watching;
        let failed_before = mem::replace(&mut counts.start_failed, failed);
        self.update_flags(&counts);
        if failed && !failed_before {
            pool.wake_workers();
        }
        counts
    }

    /// Gives `role` to an idle thread or a new one.
    fn assign(&self, counts: &mut Counts, role: Role, pool: &impl Pool) -> io::Result<()> {
        if counts.idle == 0 {
            return pool.start_thread(role);
        }
        counts.idle -= 1;
        counts.assigned.push(role);
        self.idle_called.notify_one();
        Ok(())
    }

    /// Call this after queueing a blocking call. If it has no taker, the caller takes it back.
    pub(crate) fn notify_call(&self, pool: &impl Pool) -> Taker {
        contention::count_lock();
        let mut counts = self.counts.lock();
        counts.waiting_calls += 1;
        self.start_call(&mut counts, pool);
        if counts.calling > 0 {
            return Taker::Coming;
        }
        counts.waiting_calls -= 1;
        Taker::None
    }

    fn start_call(&self, counts: &mut Counts, pool: &impl Pool) {
        if counts.has_room_for_call()
            && !counts.dismissed
            && self.assign(counts, Role::Calling, pool).is_ok()
        {
            counts.waiting_calls -= 1;
            counts.calling += 1;
            counts.blocked += 1;
            self.update_flags(counts);
        }
    }

    fn update_flags(&self, counts: &Counts) {
        self.flags.store(counts.flags(), Relaxed);
        // Pairs with the fence after a future is queued.
        fence(SeqCst);
    }

    /// The life of a standby thread.
    pub(crate) fn run_thread(&self, pool: &impl Pool, first: Role) {
        let (mut role, mut keep_alive) = (Some(first), duration(times::KEEP_ALIVE));
        while let Some(current) = role {
            role = match current {
                Role::Watching => Some(self.watch(pool)),
                Role::Polling => Some(self.poll(pool)),
                Role::Calling => {
                    keep_alive = self.counts.lock().limits.keep_alive;
                    Some(self.call(pool))
                }
                Role::Idle => self.idle(keep_alive),
            };
        }
    }

    fn watch(&self, pool: &impl Pool) -> Role {
        let mut counts = self.counts.lock();
        let (mut tick, mut progress_a_tick_ago) = (FIRST_TICK, None);
        let mut stall = Duration::ZERO;
        loop {
            // We give up the role before we look at the queues, so that the look follows the fence in
            // `update_flags`. While workers are polling we keep the role in any case, or the next future that they
            // wake would call us back.
            let progress = pool.progress();
            let is_still = progress_a_tick_ago == Some(progress);
            let may_leave = is_still || pool.all_workers_in_closures();
            (counts.watching, counts.urged) = (!may_leave && !counts.dismissed, false);
            counts.idle += usize::from(!counts.watching);
            self.update_flags(&counts);
            let queued = pool.has_ready_futures() && !counts.dismissed;
            if !queued && !counts.watching && (counts.dismissed || !pool.needs_ticks()) {
                return Role::Idle;
            }
            counts.idle -= usize::from(!counts.watching);

            let stuck = is_still && queued && pool.summon_worker(tick) == Taker::None;
            stall = if stuck { stall + tick } else { Duration::ZERO };
            if stall >= STUCK_AFTER {
                counts.note_stall();
            }
            let is_unserved = counts.active() == 0 && pool.all_workers_in_closures();
            let needed = queued && (stuck || is_unserved) && counts.has_room_for_poller();
            counts.watching = !needed;
            if needed {
                counts.start_polling();
            }
            self.update_flags(&counts);
            if needed {
                return Role::Polling;
            }
            let timed_out;
            (counts, timed_out) = self.watcher_urged.wait(counts, Some(tick));
            if timed_out {
                drop(counts);
                pool.tick();
                counts = self.counts.lock();
            }
            (tick, progress_a_tick_ago) = match timed_out {
                true => (LONGEST_TICK.min(tick * 2), Some(progress)),
                false => (FIRST_TICK, None),
            };
        }
    }

    fn poll(&self, pool: &impl Pool) -> Role {
        pool.poll_futures();
        let mut counts = self.counts.lock();
        counts.stop_polling();
        // A stuck thread may have kept a call waiting.
        self.start_call(&mut counts, pool);
        let role = if counts.watching || !counts.has_room_for_watcher() {
            counts.idle += 1;
            Role::Idle
        } else {
            counts.watching = true;
            Role::Watching
        };
        self.update_flags(&counts);
        drop(counts);
        // Producers that saw us polling did not urge the watcher.
        if matches!(role, Role::Idle) && pool.has_ready_futures() {
            self.watcher_urged.notify_one();
        }
        role
    }

    fn call(&self, pool: &impl Pool) -> Role {
        pool.run_call();
        let mut counts = self.counts.lock();
        counts.calling -= 1;
        counts.blocked -= 1;
        counts.idle += 1;
        // That gives the next call to an idle thread, perhaps this one.
        self.start_call(&mut counts, pool);
        self.update_flags(&counts);
        drop(counts);
        // There may have been no room for a watcher until now.
        if pool.has_ready_futures() {
            self.ensure_watcher(pool);
        }
        Role::Idle
    }

    /// Returns `None` if the thread is to exit.
    fn idle(&self, keep_alive: Duration) -> Option<Role> {
        let (mut counts, mut timed_out) = (self.counts.lock(), false);
        while counts.assigned.is_empty() && !counts.dismissed && !timed_out {
            (counts, timed_out) = self.idle_called.wait(counts, Some(keep_alive));
        }
        let role = counts.assigned.pop();
        counts.idle -= usize::from(role.is_none());
        role
    }

    /// For a polling thread after a poll, during which it may have been found stuck.
    pub(super) fn note_return(&self, pool: &impl Pool) {
        if self.are_some_stuck() {
            let mut counts = self.counts.lock();
            counts.note_return();
            self.start_call(&mut counts, pool);
            self.update_flags(&counts);
        }
    }

    /// For a polling thread that is about to wait. It must [`unblock`](Self::unblock) afterwards.
    pub(crate) fn block(&self, pool: &impl Pool, awaited: Awaited) -> Blocked {
        let mut counts = self.counts.lock();
        counts.stop_polling();
        counts.blocked += 1;
        counts.forking += usize::from(awaited == Awaited::Fork);
        self.start_call(&mut counts, pool);
        let blocked = if counts.is_past_limit() {
            Blocked::Overflow
        } else {
            Blocked::Replaceable
        };
        self.update_flags(&counts);
        drop(counts);
        if pool.has_ready_futures() {
            self.notify(pool);
        }
        blocked
    }

    pub(crate) fn unblock(&self, pool: &impl Pool, awaited: Awaited) {
        let mut counts = self.counts.lock();
        counts.blocked -= 1;
        counts.forking -= usize::from(awaited == Awaited::Fork);
        counts.start_polling();
        self.start_call(&mut counts, pool);
        self.update_flags(&counts);
    }
}
