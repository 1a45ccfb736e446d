//! Rayon's rule for a panic that nothing receives: the process aborts.

use std::io::{self, Write};
use std::panic::{self, AssertUnwindSafe};
use std::process;
use ts_scheduler::stand_in::{has_panic_handler, is_cancellation};

/// Runs `body` on a worker. Its panic goes on to the pool's panic handler, or aborts if there is
/// none.
#[inline]
pub(crate) fn unless_handled(body: impl FnOnce()) {
    if let Err(payload) = panic::catch_unwind(AssertUnwindSafe(body)) {
        if !is_cancellation(&*payload) && !has_panic_handler() {
            abort("a panic in a pool with no panic handler");
        }
        panic::resume_unwind(payload);
    }
}

/// Runs the panic handler, whose own panic has nowhere to go.
pub(crate) fn if_handler_panics(handler: impl FnOnce()) {
    if let Err(_payload) = panic::catch_unwind(AssertUnwindSafe(handler)) {
        abort("a panic in the panic handler");
    }
}

#[cold]
fn abort(reason: &str) -> ! {
    // One write, so that another thread's backtrace cannot split it. `eprintln!` would also panic if
    // the stream is closed, and the scheduler would catch that.
    _ = io::stderr().write_all(format!("rayon-core: aborting after {reason}\n").as_bytes());
    process::abort()
}
