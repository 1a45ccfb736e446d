//! Keeps a `fork()` apart from the starts and exits of the pool's threads.
//!
//! The standard library takes a lock at both, to record each stack's guard page. A child that
//! inherited it held could start no thread. Our threads come and go unseen, so users cannot avoid that.
//!
//! Ordering: each side raises its own count and then reads the other's, all `SeqCst`, so one of the two
//! waits. Neither waits for long, since another `pthread_atfork` handler may be using the pool.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};
use std::{io, thread};

const LONGEST_WAIT: Duration = Duration::from_secs(1);

static FORKING: AtomicUsize = AtomicUsize::new(0);
static PASSING: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// Thread-locals are dropped after the standard library has given up its lock.
    static EXIT: Cell<Option<Passage>> = const { Cell::new(None) };
}

/// A start or an exit that is under way.
struct Passage;

impl Passage {
    fn begin() -> Self {
        let count = || {
            PASSING.fetch_add(1, SeqCst);
            Self
        };
        let unless_forking = || Some(count()).filter(|_| FORKING.load(SeqCst) == 0);
        wait_for(unless_forking).unwrap_or_else(count)
    }
}

impl Drop for Passage {
    fn drop(&mut self) {
        // In a child that this thread has forked, the count has been reset.
        _ = PASSING.fetch_update(SeqCst, SeqCst, |count| count.checked_sub(1));
    }
}

fn wait_for<T>(attempt: impl Fn() -> Option<T>) -> Option<T> {
    let began = Instant::now();
    loop {
        let outcome = attempt();
        if outcome.is_some() || began.elapsed() >= LONGEST_WAIT {
            return outcome;
        }
        thread::sleep(Duration::from_micros(50));
    }
}

/// Starts a thread of a pool.
pub(crate) fn spawn_thread(
    builder: thread::Builder,
    body: impl FnOnce() + Send + 'static,
) -> io::Result<thread::JoinHandle<()>> {
    let start = Passage::begin();
    builder.spawn(move || {
        drop(start);
        body();
        EXIT.set(Some(Passage::begin()));
    })
}

/// Before a fork.
pub(super) extern "C" fn close() {
    FORKING.fetch_add(1, SeqCst);
    wait_for(|| (PASSING.load(SeqCst) == 0).then_some(()));
}

/// After it, in the parent.
pub(super) extern "C" fn open() {
    FORKING.fetch_sub(1, SeqCst);
}

/// After it, in the child.
pub(super) fn reset() {
    FORKING.store(0, SeqCst);
    PASSING.store(0, SeqCst);
}
