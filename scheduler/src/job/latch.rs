//! Latches: how a finished job tells the frame that waits for it.

use crate::sys::backoff::Backoff;
use crate::sys::park::Parker;
use crate::sys::sync::atomic::AtomicPtr;
use std::cell::{Cell, OnceCell};
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
use std::time::{Duration, Instant};
use tscore::time::HAS_CLOCK;

/// A hint at what will set a latch.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Awaited {
    /// The waiter's own join or scope, whose jobs have its context.
    Fork,
    /// A job of the waiter's context that the waiter has sent to other threads, perhaps of another pool.
    Submission,
    Anything,
}

/// What a thread waits for.
pub(crate) trait Latch {
    /// Once true, the waiter sees all that was done before the latch was set. Asking changes nothing.
    fn is_set(&self) -> bool;

    /// The waiter calls this after each job, for a latch that must watch the clock while its waiter is busy.
    fn note_job(&self) {
        if let Some(inner) = self.inner() {
            inner.note_job();
        }
    }

    /// The latch that this one wraps and adds a condition to, if any. By default, the other methods forward to it.
    fn inner(&self) -> Option<&dyn Latch> {
        None
    }

    /// Arranges for `parker` to be unparked when the latch is set, in place of any earlier parker. The waiter must
    /// check the latch again before it parks.
    fn register(&self, parker: &Arc<Parker>) {
        if let Some(inner) = self.inner() {
            inner.register(parker);
        }
    }

    /// How long the waiter may park before it must call this again.
    fn time_left(&self) -> Option<Duration> {
        self.inner()?.time_left()
    }

    fn awaited(&self) -> Awaited {
        self.inner().map_or(Awaited::Submission, Latch::awaited)
    }

    /// A hint: the worker of the waiter's pool that is running the awaited job.
    fn thief(&self) -> Option<usize> {
        self.inner()?.thief()
    }
}

/// Blocks a thread that has no jobs to run until `latch` is set.
pub(crate) fn block_until(latch: &(impl Latch + ?Sized)) {
    thread_local!(static BACKOFF: Backoff = const { Backoff::new() });
    let rounds = BACKOFF.with(Backoff::rounds);
    let is_set_after = |&round: &u32| {
        BACKOFF.with(|backoff| backoff.pause_until(round, || latch.is_set()));
        latch.is_set()
    };
    match (0..rounds).find(is_set_after) {
        // The latch was set at once, which does not tell whether spinning pays.
        Some(0) => return,
        Some(round) => return BACKOFF.with(|backoff| backoff.succeeded(round + 1)),
        None => BACKOFF.with(Backoff::slept_briefly),
    }
    park_until(latch);
}

/// The same without spinning, for a wait that has proved long.
pub(crate) fn park_until(latch: &(impl Latch + ?Sized)) {
    let parker = Arc::default();
    latch.register(&parker);
    while let timeout = latch.time_left()
        && !latch.is_set()
    {
        parker.park(timeout);
    }
}

/// No parker has this address, since parkers are aligned.
const SET: *mut Parker = ptr::without_provenance_mut(1);

/// A latch that one thread sets, once.
///
/// The latch lives in the waiter's frame, which may end the moment the latch is set. So setting is one atomic swap
/// through a raw pointer, and that swap also fetches the waiter's parker. The word is null, then perhaps an
/// `Arc<Parker>` as a raw pointer, then [`SET`].
#[derive(Debug)]
pub(crate) struct OnceLatch(AtomicPtr<Parker>);

impl OnceLatch {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    /// # Safety
    ///
    /// `this` is valid until it is set, and is set only once.
    pub(crate) unsafe fn set(this: *const Self) {
        // Releases the job's effects to `is_set`, and acquires the parker of `register`.
        // SAFETY: the latch is valid up to this swap, and not touched after it.
        let waiter = unsafe { (*this).0.swap(SET, AcqRel) };
        if !waiter.is_null() {
            // SAFETY: the word was neither null nor `SET`, so it was a count that is now ours.
            unsafe { Arc::from_raw(waiter) }.unpark();
        }
    }

    /// Drops the waiter's parker from a latch that nobody will set.
    #[inline]
    pub(crate) fn forget_waiter(&self) {
        if !self.0.load(Relaxed).is_null() {
            // SAFETY: we borrow the latch, and nobody else sets it.
            unsafe { Self::set(self) };
        }
    }
}

impl Latch for OnceLatch {
    #[inline]
    fn is_set(&self) -> bool {
        self.0.load(Acquire) == SET
    }

    fn register(&self, parker: &Arc<Parker>) {
        let new = Arc::into_raw(Arc::clone(parker)).cast_mut();
        // Releases the parker to the swap in `set`.
        let stored = (self.0).fetch_update(Release, Relaxed, |old| (old != SET).then_some(new));
        let unused = stored.unwrap_or(new);
        if !unused.is_null() {
            // SAFETY: it is a count that this thread made, and that the latch does not hold.
            drop(unsafe { Arc::from_raw(unused) });
        }
    }
}

/// A latch that also counts as set once its waiter, about to park, has found no time left.
pub(crate) struct Timeout<'a, F> {
    latch: &'a dyn Latch,
    time_left: F,
    expired: Cell<bool>,
}

impl<'a, F: Fn() -> Duration> Timeout<'a, F> {
    pub(crate) fn new(latch: &'a dyn Latch, time_left: F) -> Self {
        let expired = Cell::new(false);
        Self {
            latch,
            time_left,
            expired,
        }
    }

    pub(crate) fn has_expired(&self) -> bool {
        self.expired.get()
    }
}

/// A [`Timeout`] that counts `limit` from when its waiter first has to park. Without a clock it expires at once.
pub(crate) fn timeout(latch: &dyn Latch, limit: Duration) -> impl Latch + '_ {
    let first_park = OnceCell::new();
    Timeout::new(latch, move || match HAS_CLOCK {
        true => limit.saturating_sub(first_park.get_or_init(Instant::now).elapsed()),
        false => Duration::ZERO,
    })
}

impl<F: Fn() -> Duration> Latch for Timeout<'_, F> {
    fn is_set(&self) -> bool {
        self.expired.get() || self.latch.is_set()
    }

    fn inner(&self) -> Option<&dyn Latch> {
        Some(self.latch)
    }

    fn time_left(&self) -> Option<Duration> {
        let left = (self.time_left)();
        self.expired.set(left.is_zero());
        Some(park_limit(self.latch, left))
    }
}

/// A latch that also counts as set from a given moment, even if its waiter is too busy to park.
pub(crate) struct Deadline<'a>(pub(crate) &'a dyn Latch, pub(crate) Instant);

impl Latch for Deadline<'_> {
    fn is_set(&self) -> bool {
        self.0.is_set() || Instant::now() >= self.1
    }

    fn inner(&self) -> Option<&dyn Latch> {
        Some(self.0)
    }

    fn time_left(&self) -> Option<Duration> {
        let left = self.1.saturating_duration_since(Instant::now());
        Some(park_limit(self.0, left))
    }
}

/// `left`, or less if `latch` has a limit of its own.
fn park_limit(latch: &dyn Latch, left: Duration) -> Duration {
    latch.time_left().map_or(left, |own| own.min(left))
}
