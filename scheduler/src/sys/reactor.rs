//! tokio's reactor, driven by our threads. Without the feature `tokio` there is none, and every
//! question about it has a constant answer.

#[cfg(feature = "tokio")]
mod budget;
#[cfg(feature = "tokio")]
mod on;

#[cfg(feature = "tokio")]
pub(crate) use {
    budget::{with_budget, without_budget},
    on::Reactor,
};

/// The kind of thread that has the reactor.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Driver {
    Worker = 1,
    Standby = 2,
}

#[cfg(not(feature = "tokio"))]
pub(crate) use off::{Reactor, with_budget, without_budget};

#[cfg(not(feature = "tokio"))]
mod off {
    use super::Driver;
    use crate::sys::park::Parker;
    use std::io;
    use std::time::Duration;

    pub(crate) enum Reactor {}

    impl Reactor {
        pub(crate) fn new(_: impl Fn(), _: impl Fn()) -> io::Result<Self> {
            Err(io::ErrorKind::Unsupported.into())
        }

        pub(crate) fn enter<R>(&self, _: impl FnOnce() -> R) -> R {
            match *self {}
        }

        pub(crate) fn has_started_this_thread(&self) -> bool {
            false
        }

        pub(crate) fn enter_for_good(&self) {}

        pub(crate) fn prepare_thread(&self) {}

        pub(crate) fn driver(&self) -> Option<Driver> {
            None
        }

        pub(crate) fn turns(&self) -> u64 {
            0
        }

        pub(crate) fn try_take(&self, _: Driver) -> Option<Taken> {
            None
        }

        pub(crate) fn shut_down(&self) {}
    }

    pub(crate) enum Taken {}

    impl Taken {
        pub(crate) fn park(&self, _: &Parker, _: Option<Duration>) {}

        pub(crate) fn poll(&self) {}
    }

    impl Drop for Taken {
        fn drop(&mut self) {}
    }

    #[inline(always)]
    pub(crate) fn with_budget<R>(poll: impl FnOnce() -> R) -> R {
        poll()
    }

    pub(crate) use with_budget as without_budget;
}
