//! Gives each thread a pool of its own, and lets every thread see them all.
//!
//! The pools are listed in a roster that never changes: adding or removing a pool swaps in a copy.
//! A scan so works on a plain slice, and learns from one load whether that is still current.

use crate::reclaim::retire_box;
use crate::seat::{Claim, Seat};
use crate::sync::{AtomicBool, AtomicPtr, Guard, MODEL, Relaxed, SeqCst, pin, thread_local};
use crossbeam_utils::CachePadded;
use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr::{self, NonNull};

/// How many pools without a thread are kept for threads to come.
const SPARE_POOLS: usize = if MODEL { 0 } else { 4 };

/// How many registries a thread finds its pool in without a search.
const SHORTCUTS: usize = 8;

pub(crate) struct Registry<P> {
    /// Never used again, unlike an address, so a shortcut into a dropped registry matches nothing.
    id: u64,
    /// Null until the first pool. Ordering: always `SeqCst`, because a scan that misses a pool must
    /// come before every push into it.
    roster: AtomicPtr<Entries<P>>,
    owns: PhantomData<P>,
}

/// Sorted by seat number.
type Entries<P> = Vec<NonNull<Entry<P>>>;

struct Entry<P> {
    seat: &'static Seat,
    /// Whether the seat's holder is within `with_own`. Nobody else touches it, and the padding
    /// keeps those writes off the line that scans read.
    in_use: CachePadded<AtomicBool>,
    pool: P,
}

/// The pools of a registry at one moment.
pub(crate) struct Roster<'g, P>(&'g [NonNull<Entry<P>>]);

/// A thread's seat, and the entries that it used last.
struct Tenant {
    claim: Claim,
    shortcuts: [Cell<(u64, *const ())>; SHORTCUTS],
}

thread_local! {
    static TENANT: Tenant = Tenant {
        claim: Seat::claim_any(),
        shortcuts: [const { Cell::new((0, ptr::null())) }; SHORTCUTS],
    };
}

impl<P: Default> Registry<P> {
    /// Calls `work` with a pool that no other call of this function has meanwhile.
    #[inline]
    pub(crate) fn with_own<R>(&self, work: impl FnOnce(&P) -> R) -> R {
        let borrowed;
        let entry = match TENANT.try_with(|tenant| self.entry_of_tenant(tenant)) {
            Ok(entry) if !entry.in_use.load(Relaxed) => entry,
            // The thread is ending and has left its seat, or `work` has called back in.
            _ => {
                borrowed = Seat::claim_any();
                self.entry_of(&borrowed)
            }
        };
        entry.in_use.store(true, Relaxed);
        let _in_use = ClearOnDrop(&entry.in_use);
        work(&entry.pool)
    }

    #[inline]
    fn entry_of_tenant(&self, tenant: &Tenant) -> &Entry<P> {
        let shortcut = &tenant.shortcuts[self.id as usize % SHORTCUTS];
        if shortcut.get().0 != self.id {
            let entry = self.entry_of(&tenant.claim);
            shortcut.set((self.id, ptr::from_ref(entry).cast()));
        }
        // SAFETY: the id shows that the entry is this registry's. It stays while its seat is held,
        // and the tenant holds that until the thread ends.
        unsafe { &*shortcut.get().1.cast() }
    }

    /// The entry of a seat, made if need be. It must not be used once `claim` is gone.
    #[cold]
    fn entry_of(&self, claim: &Claim) -> &Entry<P> {
        let (seat, guard) = (claim.seat(), &pin());
        let entry = match self.roster(guard).search(seat) {
            Ok(entry) => entry,
            Err(_) => {
                let entry = NonNull::from(Box::leak(Box::new(Entry {
                    seat,
                    in_use: CachePadded::default(),
                    pool: P::default(),
                })));
                self.revise(guard, |roster| {
                    let place = roster
                        .search(seat)
                        .expect_err("only its holder adds a seat");
                    [&roster.0[..place], &[entry], &roster.0[place..]].concat()
                });
                entry
            }
        };
        // SAFETY: only `prune` frees an entry before the registry is dropped, and it needs the seat.
        unsafe { entry.as_ref() }
    }
}

impl<P> Registry<P> {
    pub(crate) fn new() -> Self {
        static NEXT_ID: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(1);
        Self {
            id: NEXT_ID.fetch_add(1, Relaxed),
            roster: AtomicPtr::default(),
            owns: PhantomData,
        }
    }

    #[inline]
    pub(crate) fn roster<'g>(&'g self, guard: &'g Guard) -> Roster<'g, P> {
        self.load(guard).1
    }

    #[inline]
    fn load<'g>(&'g self, _guard: &'g Guard) -> (*mut Entries<P>, Roster<'g, P>) {
        let entries = self.roster.load(SeqCst);
        // SAFETY: a roster and its entries are retired only once replaced, and we are pinned.
        let roster = Roster(unsafe { entries.as_ref() }.map_or(&[], Vec::as_slice));
        (entries, roster)
    }

    fn revise(&self, guard: &Guard, revised: impl Fn(&Roster<'_, P>) -> Entries<P>) {
        loop {
            let (old, roster) = self.load(guard);
            let new = Box::into_raw(Box::new(revised(&roster)));
            match self.roster.compare_exchange(old, new, SeqCst, SeqCst) {
                Ok(_) if old.is_null() => return,
                // SAFETY: our exchange made `old` unreachable, and it holds only pointers.
                Ok(_) => return unsafe { retire_box(old, size_of_val(roster.0), guard) },
                // SAFETY: `new` came from a box and was never shared.
                Err(_) => drop(unsafe { Box::from_raw(new) }),
            }
        }
    }

    /// The current roster, after removing pools if they far outnumber the live threads.
    ///
    /// A pool goes only if `is_spent` says so while no thread can own it.
    ///
    /// # Safety
    ///
    /// Dropping a spent pool must be sound on any thread and at any later time.
    #[inline]
    pub(crate) unsafe fn pruned_roster<'g>(
        &'g self,
        guard: &'g Guard,
        is_spent: impl Fn(&P) -> bool,
    ) -> Roster<'g, P> {
        let roster = self.roster(guard);
        if roster.len() <= SPARE_POOLS || roster.len() <= SPARE_POOLS + Seat::held_count() {
            return roster;
        }
        // SAFETY: the caller's promise.
        unsafe { self.prune(guard, is_spent) };
        self.roster(guard)
    }

    /// # Safety
    ///
    /// As for `pruned_roster`.
    #[cold]
    unsafe fn prune(&self, guard: &Guard, is_spent: impl Fn(&P) -> bool) {
        // Holding its seat makes us a pool's owner. A thread that starts meanwhile takes another
        // seat, and so never waits for us.
        let claims: Vec<Claim> = (self.roster(guard).entries())
            .filter(|entry| !entry.seat.is_held() && is_spent(&entry.pool))
            .filter_map(|entry| entry.seat.try_claim())
            .collect();
        // Look again: before the claim, a pool may have been filled, or pruned and made anew.
        let roster = self.roster(guard);
        let mut spent: Entries<P> = (claims.iter())
            .filter_map(|claim| roster.search(claim.seat()).ok())
            // SAFETY: the entry is on a roster that we loaded while pinned.
            .filter(|entry| is_spent(unsafe { &entry.as_ref().pool }))
            .collect();
        if spent.is_empty() {
            return;
        }
        spent.sort_unstable();
        self.revise(guard, |roster| {
            let stays = |entry: &_| spent.binary_search(entry).is_err();
            roster.0.iter().copied().filter(stays).collect()
        });
        for entry in spent {
            // SAFETY: the entry is off the roster, and only we, with its seat, could take it off.
            // A shortcut to it went with the last tenant. The caller vouches for the late drop.
            unsafe { retire_box(entry.as_ptr(), size_of::<Entry<P>>(), guard) };
        }
    }
}

impl<P> Drop for Registry<P> {
    fn drop(&mut self) {
        let entries = *self.roster.get_mut();
        if entries.is_null() {
            return;
        }
        // SAFETY: the current roster came from a box, and nobody else can reach it any more.
        let entries = unsafe { Box::from_raw(entries) };
        // SAFETY: so did its entries, each of which it lists once.
        let owned = |entry: NonNull<_>| unsafe { Box::<Entry<P>>::from_raw(entry.as_ptr()) };
        // A vector goes on to drop the rest if one pool's drop panics.
        drop(entries.into_iter().map(owned).collect::<Vec<_>>());
    }
}

// SAFETY: the registry owns its pools. A thread's shortcut is used only through `&self`.
unsafe impl<P: Send> Send for Registry<P> {}
// SAFETY: threads share the pools, and one thread may drop a pool that another made.
unsafe impl<P: Send + Sync> Sync for Registry<P> {}

impl<P> Clone for Roster<'_, P> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<P> Copy for Roster<'_, P> {}

impl<'g, P> Roster<'g, P> {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    #[inline]
    pub(crate) fn pool(&self, index: usize) -> &'g P {
        &self.entry(index).pool
    }

    #[inline]
    pub(crate) fn pools(&self) -> impl Iterator<Item = &'g P> {
        self.entries().map(|entry| &entry.pool)
    }

    /// Whether no pool came or went between the two. The pin keeps an address from being reused.
    #[inline]
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        ptr::eq(self.0, other.0)
    }

    #[inline]
    fn entry(&self, index: usize) -> &'g Entry<P> {
        // SAFETY: the roster was loaded under a pin that lasts for `'g`.
        unsafe { self.0[index].as_ref() }
    }

    #[inline]
    fn entries(&self) -> impl Iterator<Item = &'g Entry<P>> {
        (0..self.len()).map(|index| self.entry(index))
    }

    /// The seat's entry, or else its place in the order.
    fn search(&self, seat: &Seat) -> Result<NonNull<Entry<P>>, usize> {
        // SAFETY: as in `entry`.
        let number = |entry: &NonNull<Entry<P>>| unsafe { entry.as_ref() }.seat.number();
        let index = self.0.binary_search_by_key(&seat.number(), number)?;
        Ok(self.0[index])
    }
}

struct ClearOnDrop<'a>(&'a AtomicBool);

impl Drop for ClearOnDrop<'_> {
    #[inline]
    fn drop(&mut self) {
        self.0.store(false, Relaxed);
    }
}
