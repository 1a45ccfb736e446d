//! Runs a test's code inside a destructor.

use std::cell::Cell;

/// Calls a closure when it is dropped.
#[derive(Debug)]
pub struct OnDrop<F: FnOnce()>(Option<F>);

impl<F: FnOnce()> OnDrop<F> {
    /// A guard that runs `call` when it is dropped.
    pub fn new(call: F) -> Self {
        Self(Some(call))
    }
}

impl<F: FnOnce()> Drop for OnDrop<F> {
    fn drop(&mut self) {
        if let Some(call) = self.0.take() {
            call();
        }
    }
}

/// Calls `call` in the destructor of one of this thread's thread-locals. Use it once on a thread.
pub fn at_thread_exit(call: impl FnOnce() + 'static) {
    type Call = OnDrop<Box<dyn FnOnce()>>;
    thread_local!(static AT_EXIT: Cell<Option<Call>> = const { Cell::new(None) });
    AT_EXIT.set(Some(OnDrop::new(Box::new(call))));
}
