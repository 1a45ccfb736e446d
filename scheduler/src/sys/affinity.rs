//! Which CPUs a pool's threads may use.

use core_affinity::CoreId;

/// The cores that the calling thread may use, or none if the platform does not say.
pub(crate) fn allowed_cores() -> Vec<CoreId> {
    core_affinity::get_core_ids().unwrap_or_default()
}

pub(crate) use platform::{CpuMask, pin};

/// Here a new thread inherits the mask of the thread that starts it.
#[cfg(target_os = "linux")]
mod platform {
    use crate::sys::unwind::Defer;
    use core_affinity::CoreId;
    use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
    use std::cell::Cell;

    thread_local! {
        static MASK_BEFORE_PINNING: Cell<Option<CpuSet>> = const { Cell::new(None) };
    }

    /// Pinning is only a hint, so a refusal is not an error.
    pub(crate) fn pin(core: CoreId) {
        MASK_BEFORE_PINNING.set(sched_getaffinity(None).ok());
        core_affinity::set_for_current(core);
    }

    pub(crate) struct CpuMask(Option<CpuSet>);

    impl CpuMask {
        /// The calling thread's mask, or the one that it had before a pool pinned it.
        pub(crate) fn of_this_thread() -> Self {
            Self((MASK_BEFORE_PINNING.get()).or_else(|| sched_getaffinity(None).ok()))
        }

        pub(crate) fn set_for_this_thread(&self) {
            _ = self.0.map(|mask| sched_setaffinity(None, &mask));
        }

        /// Runs `body` under this mask, which the threads that it starts inherit.
        pub(crate) fn apply<R>(&self, body: impl FnOnce() -> R) -> R {
            match self.0.zip(sched_getaffinity(None).ok()) {
                Some((wanted, own)) if wanted != own => {
                    self.set_for_this_thread();
                    let _restore = Defer(|| _ = sched_setaffinity(None, &own));
                    body()
                }
                _ => body(),
            }
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod platform {
    pub(crate) fn pin(core: core_affinity::CoreId) {
        core_affinity::set_for_current(core);
    }

    pub(crate) struct CpuMask;

    impl CpuMask {
        pub(crate) fn of_this_thread() -> Self {
            Self
        }

        pub(crate) fn set_for_this_thread(&self) {}

        pub(crate) fn apply<R>(&self, body: impl FnOnce() -> R) -> R {
            body()
        }
    }
}
