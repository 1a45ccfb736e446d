//! Turns a hang into a failure.

use std::io::Write;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

/// Aborts the process unless it is dropped in time.
#[derive(Debug)]
#[must_use = "the watchdog stops when it is dropped"]
pub struct Watchdog {
    _alive: mpsc::Sender<()>,
}

impl Watchdog {
    /// Prints `label` and aborts once `limit` has passed. For slow targets, `TESTKIT_SLOWDOWN`
    /// multiplies the limit.
    pub fn new(label: impl Into<String>, limit: Duration) -> Self {
        let label = label.into();
        let slowdown = std::env::var("TESTKIT_SLOWDOWN").map_or(Ok(1), |factor| factor.parse());
        let limit = limit * slowdown.expect("TESTKIT_SLOWDOWN is a whole number");
        let (alive, dropped) = mpsc::channel();
        thread::spawn(move || {
            if dropped.recv_timeout(limit) == Err(RecvTimeoutError::Timeout) {
                // Not `eprintln!`: the harness would capture that, and lose it in the abort.
                let _ = writeln!(std::io::stderr(), "watchdog: {label} hung for {limit:?}");
                std::process::abort();
            }
        });
        Self { _alive: alive }
    }
}

/// A watchdog for the current test, with a limit that only a hang reaches.
pub fn watchdog() -> Watchdog {
    let test = thread::current();
    Watchdog::new(test.name().unwrap_or("a test"), Duration::from_secs(120))
}

/// Yields until `condition` holds. Use it under a [`watchdog`].
pub fn wait_until(mut condition: impl FnMut() -> bool) {
    while !condition() {
        thread::yield_now();
    }
}
