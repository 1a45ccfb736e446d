//! A thread that reports a pool in which some job takes too long.

use crate::metrics::longest_job;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{io, thread};
use ts_scheduler::{Handle, Stats};

/// Watches until it is dropped.
#[derive(Debug)]
pub struct Watchdog {
    _alive: mpsc::Sender<()>,
}

impl Watchdog {
    /// Looks at `pool` once in each `limit`, and calls `report` if a job has run or been queued for longer than that.
    ///
    /// It has a thread of its own, since a future or a timer could be stuck with the pool.
    pub fn start(
        pool: Handle,
        limit: Duration,
        report: impl Fn(&Stats) + Send + 'static,
    ) -> io::Result<Self> {
        let (alive, dropped) = mpsc::channel();
        thread::Builder::new()
            .name("watchdog".into())
            .spawn(move || {
                while dropped.recv_timeout(limit) == Err(RecvTimeoutError::Timeout) {
                    let stats = pool.stats();
                    if longest_job(&stats) > limit || stats.oldest_wait > Some(limit) {
                        report(&stats);
                    }
                }
            })?;
        Ok(Self { _alive: alive })
    }
}
