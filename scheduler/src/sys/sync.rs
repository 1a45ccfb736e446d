//! The primitives under the scheduler: the standard ones, a browser's, or loom's.

use std::sync::PoisonError;
use std::time::Duration;

#[cfg(ts_loom)]
use loom::sync as locks;
#[cfg(all(not(ts_loom), not(feature = "web_spin_lock")))]
use std::sync as locks;
#[cfg(all(not(ts_loom), feature = "web_spin_lock"))]
use wasm_sync as locks;

#[cfg(ts_loom)]
pub(crate) use loom::sync::{MutexGuard, atomic};
#[cfg(not(ts_loom))]
pub(crate) use std::sync::{MutexGuard, atomic};

/// A mutex that ignores poison. None is held while a user's code runs.
#[derive(Debug, Default)]
pub(crate) struct Mutex<T>(locks::Mutex<T>);

impl<T> Mutex<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(locks::Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[derive(Debug, Default)]
pub(crate) struct Condvar(locks::Condvar);

impl Condvar {
    /// Waits once, so it may return for no reason. The flag says that `timeout` passed.
    pub(crate) fn wait<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        timeout: Option<Duration>,
    ) -> (MutexGuard<'a, T>, bool) {
        let Some(timeout) = timeout else {
            let guard = self.0.wait(guard);
            return (guard.unwrap_or_else(PoisonError::into_inner), false);
        };
        let waited = self.0.wait_timeout(guard, timeout);
        let (guard, outcome) = waited.unwrap_or_else(PoisonError::into_inner);
        (guard, outcome.timed_out())
    }

    pub(crate) fn notify_one(&self) {
        self.0.notify_one();
    }

    pub(crate) fn notify_all(&self) {
        self.0.notify_all();
    }
}
