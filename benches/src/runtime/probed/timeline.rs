//! Collects the stamps, and works out waits, queue depth and order from them.

use std::mem;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use lincheck::OrderDeviation;

/// When a job was queued and when it started.
type Log = Mutex<Vec<(Instant, Instant)>>;

/// Jobs carry no context to keep a log in, so each thread has one, and all are listed here.
static LOGS: Mutex<Vec<Arc<Log>>> = Mutex::new(Vec::new());
/// Held for a recording, since recordings share the logs.
static RECORDING: Mutex<()> = Mutex::new(());

thread_local! {
    static LOG: Arc<Log> = {
        let log = Arc::default();
        LOGS.lock().unwrap().push(Arc::clone(&log));
        log
    };
}

/// The stamp of a job that has not started yet.
pub(super) struct Queued(Instant);

impl Queued {
    pub(super) fn now() -> Self {
        Self(Instant::now())
    }

    pub(super) fn start(self) {
        let started = Instant::now();
        LOG.with(|log| log.lock().unwrap().push((self.0, started)));
    }
}

/// When each job of a run was queued and started, in nanoseconds from the start of the run.
#[derive(Debug)]
pub struct Timeline(Vec<(u64, u64)>);

impl Timeline {
    /// Runs `work`, and collects the jobs that it queued on [`Probed`](super::Probed) runtimes.
    pub fn record<T>(work: impl FnOnce() -> T) -> (T, Self) {
        let _recording = RECORDING.lock().unwrap_or_else(PoisonError::into_inner);
        let origin = Instant::now();
        let outcome = work();

        let offset = |time: Instant| Some(time.checked_duration_since(origin)?.as_nanos() as u64);
        let mut jobs = Vec::new();
        LOGS.lock().unwrap().retain(|log| {
            let stamps = mem::take(&mut *log.lock().unwrap()).into_iter();
            jobs.extend(stamps.filter_map(|(queued, started)| offset(queued).zip(offset(started))));
            // Only a live thread holds a second reference.
            Arc::strong_count(log) > 1
        });
        (outcome, Self(jobs))
    }

    /// How long each job waited.
    pub fn waits(&self) -> Vec<Duration> {
        let wait = |&(queued, started): &(u64, u64)| Duration::from_nanos(started - queued);
        self.0.iter().map(wait).collect()
    }

    /// The most jobs that waited at once.
    pub fn peak_queued(&self) -> usize {
        let (mut queued, mut started): (Vec<u64>, Vec<u64>) = self.0.iter().copied().unzip();
        queued.sort_unstable();
        started.sort_unstable();
        let mut gone = 0;
        let depth_after = |(index, &time): (usize, &u64)| {
            gone += started[gone..]
                .iter()
                .take_while(|&&start| start < time)
                .count();
            index + 1 - gone
        };
        queued
            .iter()
            .enumerate()
            .map(depth_after)
            .max()
            .unwrap_or(0)
    }

    /// How many older jobs a job overtook, on average. 0 is first come, first served.
    pub fn order_deviation(&self) -> f64 {
        OrderDeviation::of_pairs(self.0.iter().copied()).mean()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn depth_and_order_follow_from_the_stamps() {
        // Three jobs wait together and run newest first; then one runs alone.
        let timeline = Timeline(vec![(2, 3), (0, 5), (8, 9), (1, 4)]);
        assert_eq!(timeline.waits(), [1, 5, 1, 3].map(Duration::from_nanos));
        assert_eq!(timeline.peak_queued(), 3);
        assert_eq!(timeline.order_deviation(), 3.0 / 4.0);
    }
}
