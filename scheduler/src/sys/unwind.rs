//! Keeping users' panics out of the scheduler's frames.

use std::any::Any;
use std::mem;
use std::panic::{self, AssertUnwindSafe};
use std::thread;

pub(crate) type Payload = Box<dyn Any + Send>;

/// False under `panic = "abort"`.
pub(crate) const CAN_UNWIND: bool = cfg!(panic = "unwind");

/// The payload with which cancelled work unwinds.
struct Cancellation;

pub(crate) fn cancellation() -> Payload {
    Box::new(Cancellation)
}

/// Whether an unwind with this payload is a cancellation, and no panic.
pub fn is_cancellation(payload: &(dyn Any + Send)) -> bool {
    payload.is::<Cancellation>()
}

/// Unwinds without calling the panic hook.
#[cold]
pub(crate) fn cancel() -> ! {
    panic::resume_unwind(cancellation())
}

/// Runs `body`. Each caller passes a panic on to whoever could see the state that it left.
#[inline(always)]
pub(crate) fn catch<R>(body: impl FnOnce() -> R) -> thread::Result<R> {
    panic::catch_unwind(AssertUnwindSafe(body))
}

#[inline]
pub(crate) fn resume<R>(outcome: thread::Result<R>) -> R {
    outcome.unwrap_or_else(|payload| panic::resume_unwind(payload))
}

/// Drops a value that nobody will receive. The panic hook reports a panic in its drop.
#[inline]
pub(crate) fn discard<T>(value: T) {
    if let Err(payload) = catch(|| drop(value)) {
        discard_payload(payload);
    }
}

/// Each payload's drop may throw another. An endless chain is cut by leaking one.
#[cold]
fn discard_payload(mut payload: Payload) {
    for _ in 0..8 {
        match catch(|| drop(payload)) {
            Ok(()) => return,
            Err(next) => payload = next,
        }
    }
    mem::forget(payload);
}

/// Runs scheduler code during which other threads point into the stack. If a bug makes it unwind,
/// that must not free those frames.
#[inline(always)]
pub(crate) fn abort_on_unwind<R>(body: impl FnOnce() -> R) -> R {
    struct Abort;
    impl Drop for Abort {
        fn drop(&mut self) {
            std::process::abort();
        }
    }
    let abort = Abort;
    let result = body();
    mem::forget(abort);
    result
}

/// Runs a closure when dropped, also in a panic.
pub(crate) struct Defer<F: FnMut()>(pub(crate) F);

impl<F: FnMut()> Drop for Defer<F> {
    #[inline]
    fn drop(&mut self) {
        (self.0)();
    }
}
