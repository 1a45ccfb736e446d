//! Stack segments, so that waits can nest without limit.
//!
//! A waiting thread runs other jobs on top of its stack. Once it has used an eighth of that stack,
//! it runs them on a new segment, where each has at least a whole stack's worth of room. Frames
//! still end in order, and on the thread where they began.
//!
//! The segments come from the stacker crate. A user's recursion may ask stacker how much stack is left, and stacker
//! would give a wrong answer on a segment that it had not made.

use super::unwind::{self, Defer};
use std::cell::Cell;
use std::ops::Range;

/// The standard library's default, for a stack of unknown size.
pub(crate) const DEFAULT_SIZE: usize = 2 << 20;

/// The part of a segment in which jobs start. The thread's stack size is added below it.
const SEGMENT_WINDOW: usize = DEFAULT_SIZE;
const FRAME_SLACK: usize = 4096;

/// The addresses at which a job may start.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Window {
    low: usize,
    len: usize,
}

impl Window {
    const EVERYWHERE: Self = Self {
        low: 0,
        len: usize::MAX,
    };
}

/// Whether a thread may leave its own stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Segments {
    Allowed,
    Forbidden,
}

thread_local! {
    static WINDOW: Cell<Window> = const { Cell::new(Window { low: 0, len: 0 }) };
    /// The stack that a job may count on, mostly the thread's own. Zero until that has been measured.
    static SIZE: Cell<usize> = const { Cell::new(0) };
}

/// Measures the calling thread's stack and returns its size. `expected` serves where the platform does
/// not tell.
pub(crate) fn measure(expected: Option<usize>, segments: Segments) -> usize {
    let here = address();
    let (top, size) = match os_bounds().filter(|bounds| bounds.contains(&here)) {
        // A main thread's stack can be unlimited.
        Some(bounds) => (bounds.end, bounds.len().min(1 << 30)),
        None => (here, expected.unwrap_or(DEFAULT_SIZE)),
    };
    SIZE.set(size.max(1));
    WINDOW.set(match segments {
        Segments::Allowed => Window {
            low: top.saturating_sub(size / 8),
            len: size / 8,
        },
        Segments::Forbidden => Window::EVERYWHERE,
    });
    size
}

/// Runs `body` here if the stack has room for a job, and else on a new segment.
#[inline(always)]
pub(crate) fn with_room(body: impl FnOnce()) {
    if has_room() { body() } else { grow(body) }
}

/// Like `with_room`, for a job that was meant for a worker. That worker's stack of `size` may be larger than ours,
/// and its pool may forbid segments.
pub(crate) fn with_room_for(size: usize, segments: Segments, body: impl FnOnce()) {
    measure_once();
    let (own, window) = (SIZE.get(), WINDOW.get());
    let _restore = Defer(|| {
        SIZE.set(own);
        WINDOW.set(window);
    });
    if segments == Segments::Forbidden || window == Window::EVERYWHERE {
        WINDOW.set(Window::EVERYWHERE);
        body();
    } else if size <= own {
        with_room(body);
    } else {
        SIZE.set(size);
        on_segment(body);
    }
}

/// Whether a job may start here. Within [`with_room`], one may.
#[inline(always)]
pub(crate) fn has_room() -> bool {
    let window = WINDOW.get();
    address().wrapping_sub(window.low) < window.len
}

#[cold]
#[inline(never)]
fn grow(body: impl FnOnce()) {
    measure_once();
    if has_room() { body() } else { on_segment(body) }
}

fn measure_once() {
    if SIZE.get() == 0 {
        measure(None, Segments::Allowed);
    }
}

fn on_segment(body: impl FnOnce()) {
    let mut body = Some(body);
    let outer = WINDOW.get();
    let restore = Defer(|| WINDOW.set(outer));
    let outcome = unwind::catch(|| {
        switch(SIZE.get() + SEGMENT_WINDOW, &mut || {
            // The top of the segment is a few frames above us.
            let low = address().saturating_sub(SEGMENT_WINDOW - FRAME_SLACK);
            let len = SEGMENT_WINDOW;
            WINDOW.set(Window { low, len });
            body.take().expect("it is called once")();
        });
    });
    drop(restore);
    match body {
        None => unwind::resume(outcome),
        // There is no segment to be had, which stacker reports by a panic. The stack that we are on may
        // still be enough, and asking again would panic again.
        Some(body) => {
            WINDOW.set(Window::EVERYWHERE);
            body();
        }
    }
}

#[cfg(any(unix, windows))]
fn switch(size: usize, body: &mut dyn FnMut()) {
    stacker::grow(size, body);
}

#[cfg(not(any(unix, windows)))]
fn switch(_size: usize, _body: &mut dyn FnMut()) {}

#[inline(always)]
fn address() -> usize {
    let local = std::mem::MaybeUninit::<u8>::uninit();
    local.as_ptr().addr()
}

#[cfg(target_os = "linux")]
fn os_bounds() -> Option<Range<usize>> {
    let mut attributes = std::mem::MaybeUninit::uninit();
    let (mut low, mut size) = (std::ptr::null_mut(), 0);
    // SAFETY: the attributes are read and destroyed only if the first call has initialised them.
    unsafe {
        if libc::pthread_getattr_np(libc::pthread_self(), attributes.as_mut_ptr()) != 0 {
            return None;
        }
        let status = libc::pthread_attr_getstack(attributes.as_ptr(), &mut low, &mut size);
        libc::pthread_attr_destroy(attributes.as_mut_ptr());
        (status == 0).then(|| low.addr()..low.addr() + size)
    }
}

#[cfg(target_os = "macos")]
fn os_bounds() -> Option<Range<usize>> {
    // SAFETY: both calls only read the record of a live thread.
    let (top, size) = unsafe {
        let this = libc::pthread_self();
        let top = libc::pthread_get_stackaddr_np(this);
        (top.addr(), libc::pthread_get_stacksize_np(this))
    };
    Some(top.checked_sub(size)?..top)
}

#[cfg(windows)]
fn os_bounds() -> Option<Range<usize>> {
    #[link(name = "kernel32")]
    unsafe extern "system" {
        fn GetCurrentThreadStackLimits(low: *mut usize, high: *mut usize);
    }
    let (mut low, mut high) = (0, 0);
    // SAFETY: the call only writes the two words.
    unsafe { GetCurrentThreadStackLimits(&mut low, &mut high) };
    Some(low..high)
}

#[cfg(not(any(target_os = "linux", target_os = "macos", windows)))]
fn os_bounds() -> Option<Range<usize>> {
    None
}
