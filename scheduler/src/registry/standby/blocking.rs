//! A standby thread that waits in the middle of a poll.
//!
//! The thread gives up its place among the polling threads, so that another thread polls the other futures. Polling
//! them on top of its own stack would *bury* the waiting future, which could not go on before those polls had
//! returned. That is the last resort, for when `max_blocking_threads` are blocked and none of them makes progress.

use super::roles::{Awaited, Blocked, FIRST_TICK, LONGEST_TICK};
use crate::job::{Latch, block_until, park_until, timeout};
use crate::policy::times::{self, duration};
use crate::registry::{Backlog, Context, PoolRef, Registry, tokio};
use crate::sys::stack;
use crate::sys::time::Stopwatch;
use crate::sys::unwind::Defer;
use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{mem, ptr};

/// How long futures must be stuck before a blocked thread polls them. Until then we hope that some
/// thread is only waiting for a timer or a socket, and will be free again.
const STALL: Duration = duration(times::STALL);

/// How long a thread waits for a fork before it counts as blocked. Most forks end sooner, and a
/// thread for each of those would only crowd the workers that run them.
const LONG_FORK: Duration = duration(times::LONG_WAIT);

thread_local! {
    /// The pool whose standby thread this is.
    static POOL: Cell<*const Arc<Registry>> = const { Cell::new(ptr::null()) };
    static BLOCKED: Cell<Option<Blocked>> = const { Cell::new(None) };
    /// Kept from one wait to the next, since a wait above a buried call is cut short each time that call is polled.
    static STALL_SEEN: Cell<Option<Stall>> = const { Cell::new(None) };
}

pub(super) fn as_standby_thread(registry: &Arc<Registry>, body: impl FnOnce()) {
    POOL.set(registry);
    let _clear = Defer(forget_thread);
    body();
}

/// For a blocking call, whose thread counts as blocked already.
pub(super) fn as_plain_thread(body: impl FnOnce()) {
    let pool = POOL.replace(ptr::null());
    let _restore = Defer(|| POOL.set(pool));
    body();
}

/// For a forked child, in which this is no standby thread any more.
pub(crate) fn forget_thread() {
    POOL.set(ptr::null());
}

/// Waits for jobs that the workers are to run, on any thread that is no worker.
pub(crate) fn wait_for_fork(latch: &dyn Latch) {
    if POOL.get().is_null() {
        return tokio::block(latch);
    }
    if BLOCKED.get().is_none() {
        block_until(&timeout(latch, LONG_FORK));
        if latch.is_set() {
            return;
        }
    }
    Blocking::on(Awaited::Fork).wait(latch);
}

/// While this exists, a standby thread counts as blocked. On other threads it changes nothing.
pub(crate) struct Blocking<'frame> {
    pool: Option<&'frame Arc<Registry>>,
    /// `None` if an enclosing call has blocked the thread already.
    awaited: Option<Awaited>,
}

/// How long the pool's count of polls has stood still with futures queued, as one thread has seen it.
#[derive(Clone, Copy)]
struct Stall {
    polls: u64,
    length: Stopwatch,
}

impl Stall {
    /// Updates the stall after a look that found this count of polls. Any poll since the last look restarts it.
    fn after_look(last: Option<Self>, polls: u64) -> Self {
        let ongoing = last.filter(|stall| stall.polls == polls);
        let length = (ongoing.map(|stall| stall.length).unwrap_or_default()).after_look();
        Self { polls, length }
    }
}

/// When a blocked thread looks whether it is needed.
struct Ticks {
    next: Duration,
    longest: Duration,
    has_slept: bool,
}

impl Ticks {
    /// A thread past the limit looks often. One within the limit looks rarely: it steps in only if the threads past
    /// the limit are isolated, or could not be started.
    fn new(blocked: Option<Blocked>) -> Self {
        let (next, longest) = match blocked {
            Some(Blocked::Overflow) => (FIRST_TICK, LONGEST_TICK),
            _ => (STALL, STALL),
        };
        Self {
            next,
            longest,
            has_slept: false,
        }
    }

    /// Until the next look, or until `latch` is set.
    fn sleep(&mut self, latch: &dyn Latch) {
        if (STALL_SEEN.get()).is_some_and(|stall| !stall.length.watched().is_zero()) {
            self.next = self.next.min(Stopwatch::TICK);
        }
        // Hundreds of threads that spun at their ticks could themselves stall the pool.
        let timeout = timeout(latch, self.next);
        match mem::replace(&mut self.has_slept, true) {
            true => park_until(&timeout),
            false => block_until(&timeout),
        }
        self.next = self.longest.min(self.next * 2);
    }
}

impl Blocking<'_> {
    /// For a `block_on`. Keep the value within the calling frame.
    pub(crate) fn begin() -> Self {
        Self::on(Awaited::Future)
    }

    fn on(awaited: Awaited) -> Self {
        // SAFETY: the pointer is set only within `as_standby_thread`, which encloses this frame.
        let pool = unsafe { POOL.get().as_ref() };
        let newly_blocked = pool.filter(|_| BLOCKED.get().is_none());
        if let Some(registry) = newly_blocked {
            BLOCKED.set(Some(registry.standby.block(&**registry, awaited)));
        }
        Self {
            pool,
            awaited: newly_blocked.map(|_| awaited),
        }
    }

    pub(crate) fn wait(&self, latch: &dyn Latch) {
        let Some(registry) = self
            .pool
            .filter(|_| Context::of_outsider().region().is_none())
        else {
            return tokio::block(latch);
        };
        let mut ticks = Ticks::new(BLOCKED.get());
        loop {
            if is_last_resort(registry) {
                let poll = || stack::with_room(|| _ = registry.poll_one());
                PoolRef::for_outsiders(registry).enter(poll);
                latch.note_job();
                ticks.next = FIRST_TICK;
            } else {
                ticks.sleep(latch);
            }
            if latch.is_set() {
                return;
            }
        }
    }
}

fn is_last_resort(registry: &Registry) -> bool {
    let standby = &registry.standby;
    if registry.backlog() == Backlog::None
        || registry.sleep.has_idle_worker()
        || !standby.are_exhausted()
    {
        STALL_SEEN.set(None);
        return false;
    }
    // A flood of blocking futures that has stalled once would stall again at every future, so threads past the
    // limit poll without another wait. Threads within the limit do not join in, since each would bury one more
    // call.
    if standby.nesting.load(Relaxed) && BLOCKED.get() == Some(Blocked::Overflow) {
        return true;
    }
    let stall = Stall::after_look(STALL_SEEN.get(), registry.all_polls());
    STALL_SEEN.set(Some(stall));
    let has_stalled = stall.length.watched() >= STALL;
    if has_stalled {
        standby.nesting.store(true, Relaxed);
        BLOCKED.set(Some(Blocked::Overflow));
    }
    has_stalled
}

impl Drop for Blocking<'_> {
    fn drop(&mut self) {
        if let (Some(registry), Some(awaited)) = (self.pool, self.awaited)
            && !registry.is_from_parent_process()
        {
            BLOCKED.set(None);
            registry.standby.unblock(&**registry, awaited);
        }
    }
}

#[cfg(all(test, not(ts_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_stall_grows_until_a_future_is_polled() {
        let looks = std::iter::successors(Some(Stall::after_look(None, 7)), |&last| {
            Some(Stall::after_look(Some(last), 7))
        });
        let _watchdog = testkit::watchdog();
        let mut long = looks.filter(|stall| stall.length.watched() >= FIRST_TICK);
        let after_poll = Stall::after_look(long.next(), 8);
        assert_eq!(after_poll.length.watched(), Duration::ZERO);
    }
}
