//! Pinning workers to cores.

use core_affinity::CoreId;

/// The cores that the calling thread may use, or none if the platform does not say.
pub(crate) fn allowed_cores() -> Vec<CoreId> {
    core_affinity::get_core_ids().unwrap_or_default()
}

pub(crate) use platform::{pin, unpinned};

/// Here a new thread inherits the mask of the thread that starts it.
#[cfg(target_os = "linux")]
mod platform {
    use crate::unwind::Defer;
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

    /// Runs `body` with the mask that this thread had before it was pinned, so that the threads
    /// which `body` counts or starts are not confined to one core.
    pub(crate) fn unpinned<R>(body: impl FnOnce() -> R) -> R {
        let Some(wide) = MASK_BEFORE_PINNING.get() else {
            return body();
        };
        let narrow = sched_getaffinity(None).unwrap_or(wide);
        let _ = sched_setaffinity(None, &wide);
        let _restore = Defer(|| _ = sched_setaffinity(None, &narrow));
        body()
    }
}

#[cfg(not(target_os = "linux"))]
mod platform {
    pub(crate) fn pin(core: core_affinity::CoreId) {
        core_affinity::set_for_current(core);
    }

    pub(crate) fn unpinned<R>(body: impl FnOnce() -> R) -> R {
        body()
    }
}
