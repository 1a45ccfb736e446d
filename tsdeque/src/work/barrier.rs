//! An asymmetric pair of fences.
//!
//! A [`light`] and a heavy fence order memory between them as two sequentially consistent fences
//! would, but the heavy side pays for both: the kernel interrupts every core that is running this
//! process, and runs a full barrier there.

use super::sync::or_in_models;
use std::cell::Cell;

pub use platform::{is_available, light};

/// How long a thief spins for an answer before it runs a heavy fence: about 4 µs. The fence takes
/// four times that while another core is busy.
const ANSWER_SPINS: usize = or_in_models(128, 1);

thread_local! {
    static HEAVY_FENCES: Cell<u64> = const { Cell::new(0) };
}

/// For a thief that has asked an owner to end its bias. Waits until the owner has `answered`, or
/// until a heavy fence has made the answer unnecessary. Returns `true` if the fence ended the wait.
///
/// [`is_available`] must have been true at some time.
pub fn heavy_unless(answered: impl Fn() -> bool) -> bool {
    for _ in 0..ANSWER_SPINS {
        if answered() {
            return false;
        }
        std::hint::spin_loop();
    }
    platform::heavy_unless(answered)
}

/// How many heavy fences the calling thread has run since it last asked.
pub fn take_heavy_count() -> u64 {
    HEAVY_FENCES.take()
}

#[cfg(all(target_os = "linux", not(ts_loom), not(miri)))]
#[path = "barrier/linux.rs"]
mod platform;

#[cfg(all(any(not(target_os = "linux"), miri), not(ts_loom)))]
mod platform {
    /// Whether this process has heavy fences.
    pub fn is_available() -> bool {
        false
    }

    /// The cheap side of the pair.
    #[inline(always)]
    pub fn light() {}

    pub(super) fn heavy_unless(_: impl Fn() -> bool) -> bool {
        unreachable!("nobody takes a bias without heavy fences")
    }
}

/// In a model, the light and the heavy fence both update one word. Those updates are ordered among
/// themselves and with nothing else. So, as in reality, a light fence does not pair with an
/// ordinary one.
#[cfg(ts_loom)]
mod platform {
    use loom::sync::atomic::{AtomicUsize, Ordering};

    loom::lazy_static! {
        static ref ORDER: AtomicUsize = AtomicUsize::new(0);
    }

    /// Always true. Reading the word creates it before a model's threads start.
    pub fn is_available() -> bool {
        ORDER.load(Ordering::Relaxed) == 0
    }

    /// The cheap side of the pair.
    pub fn light() {
        ORDER.fetch_add(0, Ordering::AcqRel);
    }

    pub(super) fn heavy_unless(_: impl Fn() -> bool) -> bool {
        light();
        true
    }
}
