//! Keeps a `fork()` apart from the starts and exits of the pool's threads.
//!
//! The standard library takes a lock when a thread starts and when it exits, to record the stack's guard page. A
//! child that inherited that lock while it was held could start no thread. Users cannot avoid this themselves,
//! since they do not see when our threads start and exit.
//!
//! Ordering: each side raises its own count and then reads the other's, all `SeqCst`, so one of the two
//! waits. Both waits are bounded, since another `pthread_atfork` handler may be using the pool.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};
use std::{io, thread};

const FORK_WAITS_FOR: Duration = Duration::from_secs(1);
/// Shorter, since whoever starts a standby thread holds the pool's locks.
const PASSAGE_WAITS_FOR: Duration = Duration::from_millis(100);

static FORKING: AtomicUsize = AtomicUsize::new(0);
static PASSING: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// Thread-locals are dropped after the standard library has given up its lock.
    static EXIT: Cell<Option<Passage>> = const { Cell::new(None) };
    /// Whether this thread is forking. If another `pthread_atfork` handler then starts a thread, it must not wait
    /// for the fork.
    static IS_FORKING: Cell<bool> = const { Cell::new(false) };
}

/// A start or an exit that is under way.
struct Passage;

impl Passage {
    fn begin() -> Self {
        let count = || {
            PASSING.fetch_add(1, SeqCst);
            Self
        };
        let may_pass = || FORKING.load(SeqCst) == 0 || IS_FORKING.get();
        wait_for(PASSAGE_WAITS_FOR, || Some(count()).filter(|_| may_pass())).unwrap_or_else(count)
    }
}

impl Drop for Passage {
    fn drop(&mut self) {
        // In a child that this thread has forked, the count has been reset.
        _ = PASSING.fetch_update(SeqCst, SeqCst, |count| count.checked_sub(1));
    }
}

fn wait_for<T>(longest: Duration, attempt: impl Fn() -> Option<T>) -> Option<T> {
    let began = Instant::now();
    loop {
        let outcome = attempt();
        if outcome.is_some() || began.elapsed() >= longest {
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
    if !IS_FORKING.replace(true) {
        wait_for(FORK_WAITS_FOR, || (PASSING.load(SeqCst) == 0).then_some(()));
    }
}

/// After it, in the parent.
pub(super) extern "C" fn open() {
    IS_FORKING.set(false);
    FORKING.fetch_sub(1, SeqCst);
}

/// After it, in the child.
pub(super) fn reset() {
    IS_FORKING.set(false);
    FORKING.store(0, SeqCst);
    PASSING.store(0, SeqCst);
}

#[cfg(all(test, not(ts_loom)))]
mod tests {
    use super::*;
    use std::sync::mpsc;

    #[test]
    fn an_exit_waits_for_a_fork_but_not_for_ever() {
        testkit::in_own_process(|| {
            let (release, released) = mpsc::channel::<()>();
            let thread = spawn_thread(thread::Builder::new(), move || _ = released.recv()).unwrap();
            close();
            let closed = Instant::now();
            drop(release);
            thread.join().unwrap();
            assert!(closed.elapsed() >= PASSAGE_WAITS_FOR);
            assert_eq!(PASSING.load(SeqCst), 0);
        });
    }
}
