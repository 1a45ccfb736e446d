//! The pops that sleep on a cooperative queue, each until the push with its number.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, PoisonError};

#[cfg(ts_shuttle)]
use shuttle::sync::{Condvar, Mutex, MutexGuard, atomic::AtomicUsize};
#[cfg(not(ts_shuttle))]
use std::sync::{Condvar, Mutex, MutexGuard, atomic::AtomicUsize};

type ByNumber = BTreeMap<u64, Arc<Condvar>>;

#[derive(Default)]
pub(crate) struct Sleepers {
    by_number: Mutex<ByNumber>,
    /// The length of the map, so that a push takes no lock while nobody sleeps.
    ///
    /// Ordering: a pop raises `len` and then scans. A push links its element and then reads `len`.
    /// All four are `SeqCst`, so the pop finds the element or the push finds the sleeper.
    len: AtomicUsize,
}

impl Sleepers {
    /// Sleeps until `take` gives a value, and returns that. `take` must succeed once `wake` has
    /// been called with `number`.
    #[cold]
    pub(crate) fn sleep_until<T>(&self, number: u64, mut take: impl FnMut() -> Option<T>) -> T {
        let signal = Arc::new(Condvar::new());
        self.edit(|map| map.insert(number, Arc::clone(&signal)));
        loop {
            if let Some(value) = take() {
                self.edit(|map| map.remove(&number));
                return value;
            }
            // If the number is gone, the push has come since that scan.
            let map = self.lock();
            if map.contains_key(&number) {
                drop(signal.wait(map));
            }
        }
    }

    /// Wakes the pop with `number`, if it sleeps.
    #[inline]
    pub(crate) fn wake(&self, number: u64) {
        if self.len() > 0
            && let Some(signal) = self.edit(|map| map.remove(&number))
        {
            signal.notify_one();
        }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len.load(SeqCst)
    }

    #[cold]
    fn edit<R>(&self, edit: impl FnOnce(&mut ByNumber) -> R) -> R {
        let mut map = self.lock();
        let result = edit(&mut map);
        self.len.store(map.len(), SeqCst);
        result
    }

    fn lock(&self) -> MutexGuard<'_, ByNumber> {
        // No code of a user's runs under the lock.
        (self.by_number.lock()).unwrap_or_else(PoisonError::into_inner)
    }
}
