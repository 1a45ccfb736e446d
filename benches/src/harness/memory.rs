//! Peak memory.

use std::alloc::{GlobalAlloc, Layout, System};
use std::fs;
use std::hint::black_box;
use std::sync::atomic::{AtomicBool, AtomicIsize, Ordering::Relaxed};

// Ordering: these are statistics and guard no other memory.
static METERING: AtomicBool = AtomicBool::new(false);
static GROWTH: AtomicIsize = AtomicIsize::new(0);
static PEAK: AtomicIsize = AtomicIsize::new(0);

/// The system allocator, with a meter that is off in timed runs, where it costs one load.
/// Install it with `#[global_allocator]`.
#[derive(Debug)]
pub struct HeapMeter;

impl HeapMeter {
    /// Runs `work` and says by how many bytes the heap grew at most, if the meter is installed.
    pub(super) fn peak_during<T>(work: impl FnOnce() -> T) -> (T, Option<usize>) {
        PEAK.store(0, Relaxed);
        GROWTH.store(0, Relaxed);
        METERING.store(true, Relaxed);
        drop(black_box(Box::new(0_u8)));
        let installed = PEAK.swap(0, Relaxed) > 0;
        let outcome = work();
        METERING.store(false, Relaxed);
        (outcome, installed.then(|| PEAK.load(Relaxed) as usize))
    }

    #[inline]
    fn record(change: isize) {
        if METERING.load(Relaxed) {
            PEAK.fetch_max(GROWTH.fetch_add(change, Relaxed) + change, Relaxed);
        }
    }
}

// SAFETY: every call goes to `System` unchanged, and the meter allocates nothing.
unsafe impl GlobalAlloc for HeapMeter {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        Self::record(layout.size() as isize);
        // SAFETY: the caller's promises are the ones that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        Self::record(layout.size() as isize);
        // SAFETY: as for `alloc`.
        unsafe { System.alloc_zeroed(layout) }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        Self::record(new_size as isize - layout.size() as isize);
        // SAFETY: `block` came from `System`, and the caller vouches for the sizes.
        unsafe { System.realloc(block, layout, new_size) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        Self::record(-(layout.size() as isize));
        // SAFETY: `block` came from `System` with this layout.
        unsafe { System.dealloc(block, layout) }
    }
}

/// The most memory that this process has had resident, stacks included. Linux only.
pub fn peak_resident_bytes() -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    let line = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))?;
    let kibibytes: u64 = line.split_whitespace().next()?.parse().ok()?;
    Some(kibibytes * 1024)
}
