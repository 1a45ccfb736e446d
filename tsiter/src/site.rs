//! Remembers how long each of a program's loops took.
//!
//! Timing a loop's first items is not enough: the very first may be slow, and the other threads should not
//! wait for its end. So a loop is shared from the start unless it is known to be short.
//!
//! All of this is a hint. The accesses are relaxed, and a lost update costs one call some time.

use crate::pace::WORTH_SHARING;
use std::panic::Location;
use std::ptr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A key may be in any entry of one set, so that two keys with the same set do not keep evicting each other.
const WAYS: usize = 4;
const SETS: usize = 1024;

/// Each quick call divides the remembered time of a slow call by this. So a loop whose calls are slow and quick by
/// turns stays shared, and a loop that was once preempted for milliseconds runs unshared again after a few calls.
const FORGETTING: u64 = 8;

/// An entry is 0, or a tag in its upper half and microseconds in its lower.
static TABLE: [[AtomicU64; WAYS]; SETS] = [const { [const { AtomicU64::new(0) }; WAYS] }; SETS];

/// One loop in the source, with one set of types, at lengths between two powers of two.
pub(crate) struct Site {
    entry: &'static AtomicU64,
    tag: u32,
    micros: Option<u32>,
}

impl Site {
    /// `code` is the address of a function that is generic over the loop's types.
    #[inline]
    pub(crate) fn find(location: &'static Location<'static>, code: usize, len: usize) -> Self {
        let key = [ptr::from_ref(location).addr(), code, len.ilog2() as usize];
        let mix = |hash: u64, word| (hash.rotate_left(26) ^ word as u64).wrapping_mul(GOLDEN_RATIO);
        let hash = key.into_iter().fold(0, mix);
        let (set, tag) = (
            &TABLE[(hash >> 48) as usize % SETS],
            (hash >> 16) as u32 | 1,
        );
        for entry in set {
            let word = entry.load(Relaxed);
            let micros = ((word >> 32) as u32 == tag).then_some(word as u32);
            if micros.is_some() || word == 0 {
                return Self { entry, tag, micros };
            }
        }
        Self {
            entry: &set[(hash >> 32) as usize % WAYS],
            tag,
            micros: None,
        }
    }

    /// The nanoseconds of work to expect, on all threads together. A new site may take any time.
    #[inline]
    pub(crate) fn expected_work(&self) -> u64 {
        (self.micros).map_or(u64::MAX, |micros| u64::from(micros) * 1000)
    }

    #[inline]
    pub(crate) fn record(&self, work: u64) {
        let remembered = self.micros.map_or(0, |_| self.expected_work() / FORGETTING);
        // All short times are stored as 0. The entry of a short loop then never changes, and its cache line stays
        // shared among the threads that run the loop.
        let micros = match work.max(remembered) {
            ..WORTH_SHARING => 0,
            work => u32::try_from(work / 1000).unwrap_or(u32::MAX),
        };
        if self.micros != Some(micros) {
            let word = u64::from(self.tag) << 32 | u64::from(micros);
            self.entry.store(word, Relaxed);
        }
    }
}

/// The multiplier of Fibonacci hashing.
const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
