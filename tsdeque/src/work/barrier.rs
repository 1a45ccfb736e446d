//! An asymmetric pair of fences.
//!
//! A [`light`] and a [`heavy`] fence order memory between them as two sequentially consistent
//! fences would, but the heavy side pays for both: the kernel runs a full barrier on every core
//! that is running this process.

pub(super) use platform::{heavy, is_available, light};

#[cfg(all(target_os = "linux", not(ts_loom), not(miri)))]
mod platform {
    use rustix::thread::{MembarrierCommand, membarrier};
    use std::sync::LazyLock;
    use std::sync::atomic::{AtomicBool, Ordering, compiler_fence};

    /// The first use registers the process. A sandbox may still forbid the call later.
    static AVAILABLE: LazyLock<AtomicBool> = LazyLock::new(|| {
        AtomicBool::new(membarrier(MembarrierCommand::RegisterPrivateExpedited).is_ok())
    });

    pub(crate) fn is_available() -> bool {
        AVAILABLE.load(Ordering::Relaxed)
    }

    #[inline(always)]
    pub(crate) fn light() {
        compiler_fence(Ordering::SeqCst);
    }

    /// Returns whether the fence took place.
    pub(crate) fn heavy() -> bool {
        let fenced = membarrier(MembarrierCommand::PrivateExpedited).is_ok();
        if !fenced {
            AVAILABLE.store(false, Ordering::Relaxed);
        }
        fenced
    }
}

#[cfg(all(any(not(target_os = "linux"), miri), not(ts_loom)))]
mod platform {
    pub(crate) fn is_available() -> bool {
        false
    }

    #[inline(always)]
    pub(crate) fn light() {}

    pub(crate) fn heavy() -> bool {
        false
    }
}

/// Updates of one word are ordered among themselves and with nothing else. So in a model, as in
/// reality, a light fence does not pair with an ordinary one.
#[cfg(ts_loom)]
mod platform {
    use loom::sync::atomic::{AtomicUsize, Ordering};

    loom::lazy_static! {
        static ref ORDER: AtomicUsize = AtomicUsize::new(0);
    }

    pub(crate) fn is_available() -> bool {
        ORDER.load(Ordering::Relaxed) == 0
    }

    pub(crate) fn light() {
        ORDER.fetch_add(0, Ordering::AcqRel);
    }

    pub(crate) fn heavy() -> bool {
        light();
        true
    }
}
