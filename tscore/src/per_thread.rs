//! Gives each thread a value of its own, and lets every thread see those that are in use.
//!
//! A thread finds its value in a table, by the number of its [`Producer`]. Readers see the values in
//! a list. So that a reader's cost does not grow with the threads that ever wrote, readers now and
//! then remove idle values, in two steps:
//!
//! 1. A value that has not been used since the last check is *detached*: taken out of the table.
//!    Its thread makes a new one if it comes back.
//! 2. A detached value leaves the list, if its thread is not writing and it is still idle.
//!
//! Ordering: a writer marks its producer as [`Writing`] and then reads the table. A reader clears
//! the value's place in the table and then reads that mark. All four accesses are `SeqCst`, so
//! either the writer finds the value gone, or the reader sees the mark and leaves the value on the
//! list.

mod list;
mod table;

use crate::producer::{Producer, Writing};
use crate::sync::{AtomicPtr, AtomicU64, Guard, MODEL, Relaxed, SeqCst};
use crate::sync::{free_backlog, random_below};
use list::{Items, List};
use std::ptr::{self, NonNull};
use table::Table;

/// A list this short is never checked for idle values.
const SHORT_LIST: usize = if MODEL { 0 } else { 4 };

/// A longer list is checked by one read in this many. With 300 threads taking turns to push, a push
/// and a pop cost half as much at 16 as at 64, and 8 gained nothing more.
const READS_PER_CHECK: usize = if MODEL { 4 } else { 16 };

pub(crate) struct PerThread<V> {
    list: List<Entry<V>>,
    table: Table<AtomicPtr<Entry<V>>>,
}

struct Entry<V> {
    value: V,
    producer: &'static Producer,
    /// [`Idle::uses`] at the last check that found the value idle. It only steers choices.
    uses: AtomicU64,
}

/// Describes an idle value: one that readers do not need unless it is written to again.
pub(crate) struct Idle {
    /// A number that each use of the value raises.
    pub(crate) uses: u64,
    /// The heap memory that dropping the value frees.
    pub(crate) bytes: usize,
}

/// The values that were in use at one moment.
pub(crate) struct Snapshot<'g, V>(Items<'g, Entry<V>>);

impl<V> PerThread<V> {
    pub(crate) fn new() -> Self {
        let (list, table) = (List::new(), Table::new());
        Self { list, table }
    }

    /// Calls `write` with this thread's value, which no other call of `with_own` gets meanwhile.
    /// This does not pin, because each thread that has ever pinned makes the collector's rounds
    /// longer.
    #[inline]
    pub(crate) fn with_own<R>(&self, write: impl FnOnce(&V) -> R) -> R
    where
        V: Default,
    {
        let writing = Writing::begin(self.address());
        let producer = writing.producer();
        let place = self.table.get_or_default(producer.number());
        let entry = NonNull::new(place.load(SeqCst)).unwrap_or_else(|| self.add(producer, place));
        // SAFETY: the entry was in the table after `writing` began, so no reader removes it from
        // the list before `writing` is dropped.
        write(unsafe { &entry.as_ref().value })
    }

    #[cold]
    fn add(&self, producer: &'static Producer, place: &AtomicPtr<Entry<V>>) -> NonNull<Entry<V>>
    where
        V: Default,
    {
        let entry = NonNull::from(Box::leak(Box::new(Entry {
            value: V::default(),
            producer,
            uses: AtomicU64::new(0),
        })));
        // The entry goes into the table before the list. A reader would take an entry that is only
        // in the list for a detached one.
        place.store(entry.as_ptr(), SeqCst);
        // SAFETY: it came from a box, and the table only borrows it.
        unsafe { self.list.add(entry) };
        entry
    }

    /// The values in use. Some calls first remove those that have stayed `idle`.
    ///
    /// # Safety
    ///
    /// Dropping an idle value must be sound on any thread and at any later time.
    #[inline]
    pub(crate) unsafe fn snapshot<'g>(
        &'g self,
        guard: &'g Guard,
        idle: impl Fn(&V) -> Option<Idle>,
    ) -> Snapshot<'g, V> {
        let items = self.list.items(guard);
        if !is_check_due(items.len()) {
            return Snapshot(items);
        }
        // SAFETY: the caller's promise.
        unsafe { self.remove_idle(guard, idle) };
        Snapshot(self.list.items(guard))
    }

    /// Whether no value has come or gone since the snapshot.
    #[inline]
    pub(crate) fn is_current(&self, snapshot: Snapshot<'_, V>) -> bool {
        self.list.is_current(snapshot.0)
    }

    /// # Safety
    ///
    /// As for `snapshot`.
    #[cold]
    unsafe fn remove_idle(&self, guard: &Guard, idle: impl Fn(&V) -> Option<Idle>) {
        let size_if_unwanted = |entry: &Entry<V>| {
            let Idle { uses, .. } = idle(&entry.value)?;
            if entry.producer.is_held() && entry.uses.load(Relaxed) != uses {
                entry.uses.store(uses, Relaxed);
                return None;
            }
            // If this fails, the entry is detached already.
            let place = self.table.get_or_default(entry.producer.number());
            let address = ptr::from_ref(entry).cast_mut();
            _ = place.compare_exchange(address, ptr::null_mut(), SeqCst, SeqCst);
            if entry.producer.is_writing_to(self.address()) {
                return None;
            }
            // Test again, since the value may have been written to after the first test. Now that
            // it is detached and its producer is not writing, no more writes can come.
            Some(size_of::<Entry<V>>() + idle(&entry.value)?.bytes)
        };
        // SAFETY: an unwanted entry is out of the table for good, and its producer has let go of
        // it. The caller vouches for the late drop.
        unsafe { self.list.remove(guard, size_if_unwanted) };
    }

    #[inline]
    fn address(&self) -> *mut () {
        ptr::from_ref(self).cast_mut().cast()
    }
}

/// A check is due at once if values far outnumber threads, so that one read cleans up after many
/// threads have ended.
#[inline]
fn is_check_due(values: usize) -> bool {
    values > SHORT_LIST
        && (values > SHORT_LIST + Producer::held_count() || random_below(READS_PER_CHECK) == 0)
}

impl<V> Drop for PerThread<V> {
    /// If this was the program's last collection, nothing else would free its garbage.
    fn drop(&mut self) {
        if self.list.was_ever_used() {
            free_backlog();
        }
    }
}

// SAFETY: it owns its values.
unsafe impl<V: Send> Send for PerThread<V> {}
// SAFETY: threads share the values, and one thread may drop a value that another made.
unsafe impl<V: Send + Sync> Sync for PerThread<V> {}

impl<V> Clone for Snapshot<'_, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<V> Copy for Snapshot<'_, V> {}

impl<'g, V> Snapshot<'g, V> {
    #[inline]
    pub(crate) fn len(self) -> usize {
        self.0.len()
    }

    #[inline]
    pub(crate) fn get(self, index: usize) -> &'g V {
        &self.0.get(index).value
    }

    #[inline]
    pub(crate) fn iter(self) -> impl Iterator<Item = &'g V> {
        (0..self.len()).map(move |index| self.get(index))
    }
}
