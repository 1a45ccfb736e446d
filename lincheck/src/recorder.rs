//! Records what threads do to an object.

use crate::history::{History, Operation};
use std::fmt::{self, Debug};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

/// Collects a [`History`] from any number of threads, each writing to a [`Log`] of its own.
///
/// All that threads share while they record is one tick of a clock before each operation and one
/// after it. That makes an operation happen before those that the history shows as later, which is
/// the premise of linearizability, and leaves the steps of overlapping operations unordered.
///
/// The [crate's front page](crate) has an example. Under shuttle use [`new`](Self::new), and under
/// loom [`with_clock`](Self::with_clock).
pub struct Recorder<C, R>(Arc<Shared<C, R>>);

struct Shared<C, R> {
    tick: Box<dyn Fn() -> u64 + Send + Sync>,
    /// Locked only when a log is dropped, and never across a tick. So a model checker that runs all
    /// its threads on one real thread cannot deadlock here.
    collected: Mutex<Vec<Operation<C, R>>>,
}

impl<C, R> Recorder<C, R> {
    /// A recorder whose clock is an atomic counter.
    pub fn new() -> Self {
        let counter = AtomicU64::new(0);
        // Ordering: the tick after one operation releases to the tick before any later one. With
        // `Relaxed`, a correct object could miss an operation that the history says was over.
        Self::with_clock(move || counter.fetch_add(1, Ordering::AcqRel))
    }

    /// A recorder that reads the time from `tick`, which must never run backward, and must order
    /// memory so that a smaller reading happens before a greater one.
    ///
    /// Loom does not see the standard library's atomics. With the default clock it would let an
    /// operation miss the writes of another that had already returned. Give the recorder a counter
    /// that loom sees:
    ///
    /// ```
    /// # use std as loom;
    /// use lincheck::{Call, Recorder, Reply};
    /// use loom::sync::atomic::{AtomicU64, Ordering};
    ///
    /// let counter = AtomicU64::new(0);
    /// let recorder: Recorder<Call<u32>, Reply<u32>> =
    ///     Recorder::with_clock(move || counter.fetch_add(1, Ordering::AcqRel));
    /// ```
    pub fn with_clock(tick: impl Fn() -> u64 + Send + Sync + 'static) -> Self {
        Self(Arc::new(Shared {
            tick: Box::new(tick),
            collected: Mutex::default(),
        }))
    }

    /// A log for one thread. It borrows nothing, so it can move into any kind of thread.
    pub fn log(&self) -> Log<C, R> {
        Log {
            shared: Arc::clone(&self.0),
            operations: Vec::new(),
        }
    }

    /// Everything that the logs recorded.
    ///
    /// # Panics
    ///
    /// If a log has not been dropped: a history with a thread missing would get a wrong verdict.
    #[track_caller]
    pub fn finish(self) -> History<C, R> {
        let shared = Arc::into_inner(self.0).expect("drop every `Log` before `Recorder::finish`");
        let operations = shared.collected.into_inner();
        History::from_iter(operations.unwrap_or_else(PoisonError::into_inner))
    }
}

impl<C, R> Default for Recorder<C, R> {
    fn default() -> Self {
        Self::new()
    }
}

impl<C, R> Debug for Recorder<C, R> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Recorder").finish_non_exhaustive()
    }
}

/// One thread's part of a history. Dropping it hands that part to its [`Recorder`].
pub struct Log<C, R> {
    shared: Arc<Shared<C, R>>,
    operations: Vec<Operation<C, R>>,
}

impl<C, R> Log<C, R> {
    /// Runs `operation`, records it as `call`, and returns the reply that it recorded.
    ///
    /// `()` and `Option<T>` both convert to a [`Reply`](crate::Reply), so the closure can be a
    /// bare push or pop. An operation that panics stays in the history as pending.
    pub fn record<O: Into<R>>(&mut self, call: C, operation: impl FnOnce() -> O) -> &R {
        // Allocate before the tick: the tighter the interval, the more the checker can refute.
        self.operations.reserve(1);
        let pending = Operation::pending(call, (self.shared.tick)());
        let entry = self.operations.push_mut(pending);
        let outcome = operation();
        let returned_at = (self.shared.tick)();
        entry.complete(outcome.into(), returned_at);
        entry.reply().expect("it has just been completed")
    }
}

impl<C, R> Drop for Log<C, R> {
    fn drop(&mut self) {
        let collected = self.shared.collected.lock();
        let mut collected = collected.unwrap_or_else(PoisonError::into_inner);
        collected.append(&mut self.operations);
    }
}

impl<C, R> Debug for Log<C, R> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("Log")
            .field("recorded", &self.operations.len())
            .finish_non_exhaustive()
    }
}
