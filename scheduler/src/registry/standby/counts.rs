//! How many standby threads have each role, and what the limits then allow.

use super::roles::Role;

pub(super) const WATCHED: u8 = 1;
/// A thread is polling, or has been urged to.
pub(super) const SERVED: u8 = 2;
/// Blocked threads have come back, and more are polling than the limit allows.
pub(super) const CROWDED: u8 = 4;
/// Standby threads are turned off or dismissed, or the last one could not be started.
pub(super) const UNAVAILABLE: u8 = 8;
/// Some threads have been replaced because they were stuck in a poll.
pub(super) const SOME_STUCK: u8 = 16;

#[derive(Clone, Copy, Default)]
pub(crate) struct Limits {
    /// The most threads that watch or poll.
    pub(crate) polling: usize,
    pub(crate) blocked: usize,
    /// Whether threads that are stuck in a poll count as blocked. tokio's `block_in_place` makes it
    /// legal to block there, and does not tell us. One thread more may then watch.
    pub(crate) replaces_stuck: bool,
}

#[derive(Default)]
pub(super) struct Counts {
    limits: Limits,
    pub(super) watching: bool,
    pub(super) polling: usize,
    /// Of the polling threads, as many as were found stuck. Some may have come back since.
    stuck: usize,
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

    /// The polling threads that count against their limit.
    pub(super) fn active(&self) -> usize {
        self.polling - self.stuck
    }

    pub(super) fn stop_polling(&mut self) {
        self.polling -= 1;
        self.stuck = self.stuck.min(self.polling);
    }

    /// For when no future has been polled for a long time, although some are ready.
    pub(super) fn note_stall(&mut self) {
        if self.limits.replaces_stuck {
            self.stuck = self.polling;
        }
    }

    /// Whether the watcher may begin to poll. Mostly there would be no watcher otherwise.
    pub(super) fn has_room_for_poller(&self) -> bool {
        self.active() < self.limits.polling || !self.limits.replaces_stuck
    }

    pub(super) fn has_room_for_watcher(&self) -> bool {
        self.polling < self.limits.polling || self.limits.replaces_stuck && self.limits.polling > 0
    }

    /// Whether a watcher is there, or none can be.
    pub(super) fn is_watched(&self) -> bool {
        let most_threads = self.limits.polling.saturating_add(self.limits.blocked);
        self.watching
            || !self.has_room_for_watcher()
            || self.idle == 0 && self.threads() >= most_threads
    }

    pub(super) fn is_past_limit(&self) -> bool {
        self.blocked + self.stuck > self.limits.blocked
    }

    /// Blocked futures may fill the limit and all wait for calls, so one call may always run. Those
    /// that wait for forks take no room from calls, as they would take none in tokio beside rayon.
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
    }
}
