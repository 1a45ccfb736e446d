//! Noticing that the process has forked. A child has none of its parent's other threads.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// Written only in a new child, which has one thread.
static FORKS: AtomicUsize = AtomicUsize::new(0);

/// How many forks lie between this process and the first one that built a pool.
#[inline]
pub(crate) fn generation() -> usize {
    FORKS.load(Relaxed)
}

/// Starts counting forks, and has `in_child` called in each child. Only the first call counts.
#[cfg(unix)]
pub(crate) fn watch_forks(in_child: fn()) {
    static IN_CHILD: std::sync::OnceLock<fn()> = std::sync::OnceLock::new();

    extern "C" fn handler() {
        FORKS.fetch_add(1, Relaxed);
        if let Some(in_child) = IN_CHILD.get() {
            in_child();
        }
    }

    IN_CHILD.get_or_init(|| {
        // SAFETY: the handler only writes an atomic and thread-locals, which is allowed in a child.
        // The call fails only for want of memory, and forks then go unnoticed.
        unsafe { libc::pthread_atfork(None, None, Some(handler)) };
        in_child
    });
}

#[cfg(not(unix))]
pub(crate) fn watch_forks(_in_child: fn()) {}
