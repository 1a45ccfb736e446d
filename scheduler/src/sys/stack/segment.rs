//! Running a closure on a new stack segment.

use super::{DEFAULT_SIZE, SIZE, WINDOW, Window};
use crate::sys::unwind::Defer;
use corosensei::stack::{DefaultStack, Stack};
use std::cell::Cell;

/// The part of a segment in which jobs start. The thread's stack size is added below it.
const WINDOW_LEN: usize = DEFAULT_SIZE;

thread_local! {
    /// The last segment used, so that waits at the edge of a window do not each map one.
    static SPARE: Cell<Option<DefaultStack>> = const { Cell::new(None) };
}

pub(super) fn run(body: &mut dyn FnMut()) {
    let size = SIZE.get() + WINDOW_LEN;
    let fits = |spare: &DefaultStack| spare.base().get() - spare.limit().get() >= size;
    let spare = SPARE.try_with(Cell::take).ok().flatten().filter(fits);
    let Some(mut segment) = spare.or_else(|| DefaultStack::new(size).ok()) else {
        // The stack that we are on may still be enough.
        return body();
    };
    let outer = WINDOW.replace(Window {
        low: segment.base().get() - WINDOW_LEN,
        len: WINDOW_LEN,
    });
    let _restore = Defer(|| WINDOW.set(outer));
    corosensei::on_stack(&mut segment, body);
    // This fails only in a thread-local's destructor, and the segment is then freed.
    let _ = SPARE.try_with(|spare| spare.set(Some(segment)));
}

/// Gives the spare segment back to the system.
pub(crate) fn free_spare() {
    let _ = SPARE.try_with(Cell::take);
}
