//! Keeps a foreign waker's panic from reaching async-task, which would abort the process.

use crate::sys::unwind::{catch, discard};
use std::cell::Cell;
use std::ptr;
use std::sync::Arc;
use std::task::{RawWakerVTable, Wake, Waker};

thread_local! {
    /// The vtable of the wakers of spawned futures, which never panic and are by far the commonest.
    static TRUSTED: Cell<*const RawWakerVTable> = const { Cell::new(ptr::null()) };
}

/// Notes that `waker` belongs to one of our futures.
#[inline]
pub(super) fn trust(waker: &Waker) {
    TRUSTED.set(waker.vtable());
}

/// Wraps `waker` so that it never panics. `None` if `waker` is trusted, and needs no wrapper.
#[inline]
pub(super) fn catch_panics(waker: &Waker) -> Option<Waker> {
    let trusted = ptr::eq(waker.vtable(), TRUSTED.get());
    (!trusted).then(|| Arc::new(CatchPanics(Some(waker.clone()))).into())
}

struct CatchPanics(Option<Waker>);

impl Wake for CatchPanics {
    fn wake(self: Arc<Self>) {
        discard(catch(|| self.0.as_ref().map(Waker::wake_by_ref)));
    }
}

impl Drop for CatchPanics {
    fn drop(&mut self) {
        discard(self.0.take());
    }
}
