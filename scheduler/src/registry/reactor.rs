//! Seeing to it that some thread drives the reactor, in a pool that has one.
//!
//! An idle worker sleeps in it if it can. A reactor that nobody drives is *unattended*, and counts for
//! the standby protocol as a ready future would: a standby thread watches it, and takes over if no
//! worker comes.

use super::{Backlog, Registry};
use crate::sys::reactor::{Driver, Reactor};

impl Registry {
    #[inline]
    pub(crate) fn reactor(&self) -> Option<&Reactor> {
        self.reactor.as_ref()
    }

    #[inline]
    pub(crate) fn is_reactor_unattended(&self) -> bool {
        self.reactor()
            .is_some_and(|reactor| reactor.driver().is_none())
    }

    /// Lets `body` use the reactor.
    pub(crate) fn with_reactor<R>(&self, body: impl FnOnce() -> R) -> R {
        match self.reactor() {
            Some(reactor) => reactor.enter(body),
            None => body(),
        }
    }

    /// The same, for the whole life of a thread that polls futures.
    pub(crate) fn as_own_thread(&self, body: impl FnOnce()) {
        self.reactor().into_iter().for_each(Reactor::prepare_thread);
        self.with_reactor(body);
    }

    /// For a worker that has left the reactor, and will probably be back in a moment.
    pub(crate) fn watch_reactor(&self) {
        if self.standby.are_unavailable() {
            self.sleep.notify_future(Backlog::More);
        }
        self.standby.ensure_watcher(self);
    }

    /// Call this after queueing a future or becoming idle, and fencing.
    #[inline]
    pub(crate) fn wake_standby_driver(&self) {
        if self.reactor().and_then(Reactor::driver) == Some(Driver::Standby) {
            self.standby.driver.unpark();
        }
    }
}
