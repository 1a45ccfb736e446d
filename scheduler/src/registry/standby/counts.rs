//! How many standby threads have each role, and what the limits then allow.

use super::roles::Role;
use std::cell::Cell;
use std::time::Duration;

pub(super) const WATCHED: u8 = 1;
/// A thread is polling, or has been urged to.
pub(super) const SERVED: u8 = 2;
/// Blocked threads have come back, and more are polling than the limit allows.
pub(super) const CROWDED: u8 = 4;
/// Standby threads are turned off or dismissed, or the last one could not be started.
pub(super) const UNAVAILABLE: u8 = 8;
/// Some threads have been replaced because they were stuck in a poll.
pub(super) const SOME_STUCK: u8 = 16;
/// Unlike [`WATCHED`], this says that a thread really is watching.
pub(super) const WATCHING: u8 = 32;

thread_local! {
    /// [`Counts::stalls`] when this thread last began to poll, or came back from being stuck.
    static STALLS_SEEN: Cell<u64> = const { Cell::new(0) };
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Limits {
    /// The most threads that watch or poll. `replaces_stuck` allows more.
    pub(crate) polling: usize,
    pub(crate) blocked: usize,
    /// Whether threads that are stuck in a poll count as blocked. A future may legally block inside tokio's
    /// `block_in_place`, which does not tell us. If this is set, the watcher does not count against `polling`.
    pub(crate) replaces_stuck: bool,
    /// How long an idle thread stays once it has run a blocking call.
    pub(crate) keep_alive: Duration,
}

/// What [`Stats`](crate::Stats) reports.
pub(crate) struct Census {
    pub(crate) threads: usize,
    pub(crate) calling: usize,
    pub(crate) waiting_calls: usize,
    pub(crate) is_at_limit: bool,
}

#[derive(Default)]
pub(super) struct Counts {
    pub(super) limits: Limits,
    pub(super) watching: bool,
    polling: usize,
    /// Of the polling threads, those that have been in one poll since the last stall.
    stuck: usize,
    stalls: u64,
    pub(super) blocked: usize,
    /// Of the blocked threads, those in a blocking call.
    pub(super) calling: usize,
    /// Of the blocked threads, those that wait for a fork.
    pub(super) forking: usize,
    pub(super) idle: usize,
    /// The watcher should look now, and not at its next tick.
    pub(super) urged: bool,
    /// Blocking calls that no thread has been given.
    pub(super) waiting_calls: usize,
    /// Roles that have been given to idle threads, which have not noticed yet.
    pub(super) assigned: Vec<Role>,
    pub(super) start_failed: bool,
    pub(super) dismissed: bool,
}

impl Counts {
    pub(super) fn new(limits: Limits) -> Self {
        Self {
            limits,
            ..Self::default()
        }
    }

    pub(super) fn threads(&self) -> usize {
        usize::from(self.watching) + self.polling + self.blocked + self.idle
    }

    pub(super) fn census(&self) -> Census {
        Census {
            threads: self.threads(),
            calling: self.calling,
            waiting_calls: self.waiting_calls,
            is_at_limit: self.blocked + self.stuck >= self.limits.blocked.max(1),
        }
    }

    /// The polling threads that count against their limit.
    pub(super) fn active(&self) -> usize {
        self.polling - self.stuck
    }

    /// Counts the calling thread as polling. `note_return` and `stop_polling` also act for the calling thread.
    pub(super) fn start_polling(&mut self) {
        self.polling += 1;
        STALLS_SEEN.set(self.stalls);
    }

    pub(super) fn note_return(&mut self) {
        self.stuck -= usize::from(STALLS_SEEN.replace(self.stalls) != self.stalls);
    }

    pub(super) fn stop_polling(&mut self) {
        self.note_return();
        self.polling -= 1;
    }

    /// For when no future has been polled for a long time, although some are ready.
    pub(super) fn note_stall(&mut self) {
        if self.limits.replaces_stuck {
            self.stuck = self.polling;
            self.stalls += 1;
        }
    }

    /// Whether the watcher may begin to poll. Without `replaces_stuck`, a watcher exists only while
    /// there is room.
    pub(super) fn has_room_for_poller(&self) -> bool {
        self.active() < self.limits.polling || !self.limits.replaces_stuck
    }

    pub(super) fn has_room_for_watcher(&self) -> bool {
        self.polling < self.limits.polling || self.limits.replaces_stuck && self.limits.polling > 0
    }

    /// Whether a watcher is there, or none can be.
    pub(super) fn is_watched(&self) -> bool {
        let most_threads = self.limits.polling.saturating_add(self.limits.blocked);
        // Blocking calls start without counting the threads that wait for forks, and so can exceed the limit. That
        // excess must not use up the room for polling threads.
        let threads = self.threads() - self.forking.min(self.calling);
        self.watching || !self.has_room_for_watcher() || self.idle == 0 && threads >= most_threads
    }

    pub(super) fn is_past_limit(&self) -> bool {
        self.blocked + self.stuck > self.limits.blocked
    }

    /// Whether a waiting blocking call may start. One call may always run, because blocked futures could fill the
    /// limit and all be waiting for calls. Threads that wait for forks do not count here, as they would not in a
    /// program that uses tokio beside rayon.
    pub(super) fn has_room_for_call(&self) -> bool {
        let taken = self.blocked + self.stuck - self.forking;
        self.waiting_calls > 0 && (taken < self.limits.blocked || self.calling == 0)
    }

    /// A summary, for looking without the lock.
    pub(super) fn flags(&self) -> u8 {
        let are_off = self.limits.polling == 0;
        (u8::from(self.is_watched()) * WATCHED)
            | (u8::from(self.urged || self.active() > 0 || are_off) * SERVED)
            | (u8::from(self.active() > self.limits.polling) * CROWDED)
            | (u8::from(self.start_failed || self.dismissed || are_off) * UNAVAILABLE)
            | (u8::from(self.stuck > 0) * SOME_STUCK)
            | (u8::from(self.watching) * WATCHING)
    }
}

#[cfg(all(test, not(ts_loom)))]
mod tests {
    use super::*;

    fn counts() -> Counts {
        Counts::new(Limits {
            polling: 2,
            blocked: 4,
            replaces_stuck: true,
            ..Limits::default()
        })
    }

    #[test]
    fn a_thread_is_stuck_from_a_stall_until_it_comes_back_itself() {
        let mut counts = counts();
        counts.start_polling();
        counts.note_stall();
        assert_eq!(counts.active(), 0);
        let on_another_thread = |counts: &mut Counts, step: fn(&mut Counts)| {
            std::thread::scope(|threads| _ = threads.spawn(|| step(counts)));
        };
        on_another_thread(&mut counts, |c| (c.start_polling(), c.stop_polling()).1);
        on_another_thread(&mut counts, Counts::start_polling);
        assert_eq!((counts.stuck, counts.active()), (1, 1));
        counts.stop_polling();
        assert_eq!((counts.stuck, counts.active()), (0, 1));
    }

    #[test]
    fn calls_on_top_of_forks_leave_room_for_a_watcher() {
        let mut counts = counts();
        (counts.forking, counts.calling, counts.blocked) = (2, 4, 6);
        assert!(!counts.is_watched());
    }
}
