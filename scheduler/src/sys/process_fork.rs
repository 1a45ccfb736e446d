//! Noticing that the process has forked. A child has none of its parent's other threads.

#[cfg(unix)]
mod gate;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[cfg(unix)]
pub(crate) use gate::spawn_thread;

/// Written only in a new child, which has one thread.
static FORKS: AtomicUsize = AtomicUsize::new(0);

/// Grows with each fork between the first process that built a pool and this one.
#[inline]
pub(crate) fn generation() -> usize {
    FORKS.load(Relaxed)
}

/// Starts counting forks, and has `in_child` called in each child. Only the first call counts.
#[cfg(unix)]
pub(crate) fn watch_forks(in_child: fn()) {
    // Threads that race here each add the handlers, and a fork then counts several times.
    static IN_CHILD: once_cell::race::OnceBox<fn()> = once_cell::race::OnceBox::new();

    extern "C" fn handler() {
        gate::reset();
        FORKS.fetch_add(1, Relaxed);
        if let Some(in_child) = IN_CHILD.get() {
            in_child();
        }
    }

    IN_CHILD.get_or_init(|| {
        // SAFETY: the child's handler only writes an atomic and thread-locals, which is allowed in a child.
        // The call fails only for want of memory, and forks then go unnoticed.
        unsafe { libc::pthread_atfork(Some(gate::close), Some(gate::open), Some(handler)) };
        Box::new(in_child)
    });
}

#[cfg(not(unix))]
pub(crate) fn watch_forks(_in_child: fn()) {}

#[cfg(not(unix))]
pub(crate) fn spawn_thread(
    builder: std::thread::Builder,
    body: impl FnOnce() + Send + 'static,
) -> std::io::Result<std::thread::JoinHandle<()>> {
    builder.spawn(body)
}
