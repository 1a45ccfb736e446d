//! The owner's fast path: linking and unlinking a frame, and reading the gate.

use crate::job::Frame;
use crate::sys::sync::atomic::{AtomicPtr, AtomicU32, AtomicUsize, fence};
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Relaxed, Release, SeqCst};
use std::thread;
use tscore::hint;
use tsdeque::work::barrier;

// An unlink is complete if its frame's link, as an address, is greater than the gate's value. That one comparison
// fails in all three slow cases: the gate is shut, a fence is owed, or the frame was published.
pub(super) const GATE_BIASED: usize = 0;
pub(super) const GATE_FENCED: usize = usize::MAX - 3;
/// Added to either of those. Linking tests this bit, which a shut gate has too.
const WATCHFUL: usize = 1;
pub(super) const GATE_SHUT: usize = usize::MAX;
/// The link of a frame that has left the list.
pub(super) const PUBLISHED: *mut Frame = ptr::null_mut();
/// The link of the oldest frame.
pub(super) const END: *mut Frame = ptr::dangling_mut();
/// Set in a pointer to a frame whose join has passed a watchful gate, and so can no longer be withdrawn.
const PASSED: usize = 1;

pub(super) fn has_passed(link: *mut Frame) -> bool {
    link.addr() & PASSED != 0
}

/// The frame that the top or a link leads to.
#[inline]
pub(super) fn frame_of(link: *mut Frame) -> Option<NonNull<Frame>> {
    NonNull::new(link.map_addr(|address| address & !PASSED)).filter(|_| link != END)
}

/// Whether a join may simply go on.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Gate {
    Stop,
    Pass,
}

impl Gate {
    #[inline(always)]
    fn pass_if(may_pass: bool) -> Self {
        if may_pass { Self::Pass } else { Self::Stop }
    }
}

/// All that a join touches. It is a thread-local, so that reaching it takes no pointer.
pub(crate) struct ListHead {
    /// Only the owner writes it. Every store releases, so a thief sees the frames that it leads to.
    pub(super) top: AtomicPtr<Frame>,
    /// Written only under the lock. It is always shut on a thread that is not acting as a worker.
    pub(super) gate: AtomicUsize,
    /// How many more joins a watchful gate lets pass. Only the owner uses it.
    pub(super) passes: AtomicU32,
}

#[cfg(not(ts_loom))]
thread_local! {
    pub(super) static HEAD: ListHead = const {
        ListHead { top: AtomicPtr::new(END), gate: AtomicUsize::new(GATE_SHUT), passes: AtomicU32::new(0) }
    };
}

#[cfg(ts_loom)]
loom::thread_local! {
    pub(super) static HEAD: ListHead = ListHead { top: AtomicPtr::new(END), gate: AtomicUsize::new(GATE_SHUT), passes: AtomicU32::new(0) };
}

impl ListHead {
    /// The link for a new frame.
    #[inline(always)]
    pub(crate) fn top() -> *mut Frame {
        HEAD.with(|head| head.top.load(Relaxed))
    }

    #[inline]
    pub(crate) fn is_empty() -> bool {
        Self::top() == END
    }

    pub(crate) fn is_gate_open() -> bool {
        HEAD.with(|head| head.gate.load(Relaxed) != GATE_SHUT)
    }

    /// Links `frame` into the list. After a [`Gate::Stop`] the caller must do one of three things: find that the
    /// gate is only watchful, publish the list, or withdraw the frame.
    ///
    /// # Safety
    ///
    /// The link of `frame` is [`top`](Self::top). It stays in place until it has been unlinked, or
    /// else until its job has been run or taken back.
    #[inline(always)]
    pub(crate) unsafe fn link(frame: NonNull<Frame>) -> Gate {
        HEAD.with(|head| {
            head.top.store(frame.as_ptr(), Release);
            barrier::light();
            let gate = head.gate.load(Relaxed);
            Gate::pass_if(
                gate & WATCHFUL == 0 || {
                    hint::cold_path();
                    gate != GATE_SHUT && head.pass(frame)
                },
            )
        })
    }

    /// Under a token, a join in a destructor that runs during an unwind must take the slow path.
    #[inline(always)]
    fn pass(&self, frame: NonNull<Frame>) -> bool {
        let passes = self.passes.load(Relaxed);
        self.passes.store(passes.wrapping_sub(1), Relaxed);
        let may_pass = passes > 0 && !thread::panicking();
        if may_pass {
            self.mark_passed(frame.as_ptr());
        }
        may_pass
    }

    #[inline(always)]
    fn mark_passed(&self, top: *mut Frame) {
        (self.top).store(top.map_addr(|address| address | PASSED), Release);
    }

    pub(crate) fn is_gate_watchful() -> bool {
        let gate = HEAD.with(|head| head.gate.load(Relaxed));
        gate != GATE_SHUT && gate & WATCHFUL != 0
    }

    /// Lets the join that has just linked its frame pass, and `joins` more.
    pub(super) fn let_pass(joins: u32) {
        HEAD.with(|head| {
            head.passes.store(joins, Relaxed);
            head.mark_passed(head.top.load(Relaxed));
        });
    }

    /// Takes back a frame that was linked while the gate was shut. Such a frame is the only one in the list.
    pub(crate) fn cancel_link() {
        HEAD.with(|head| head.top.store(END, Relaxed));
    }

    /// Runs `body` as if the newest frame had not been linked yet.
    ///
    /// # Safety
    ///
    /// The owner shut the gate before it linked that frame, so the frame is the only one in the list and no thief
    /// can see it. `body` does not unwind, and leaves the list empty and the gate shut by the owner.
    pub(crate) unsafe fn while_unlinked(body: impl FnOnce()) {
        let frame = Self::top();
        Self::cancel_link();
        body();
        HEAD.with(|head| head.top.store(frame, Release));
    }

    /// Unlinks `frame`. After `Pass` the frame is the caller's again. After `Stop` the caller must call
    /// [`confirm_unlink`](Self::confirm_unlink).
    ///
    /// # Safety
    ///
    /// Every frame that this thread linked after `frame` has been unlinked.
    #[inline(always)]
    pub(crate) unsafe fn unlink(frame: NonNull<Frame>) -> Gate {
        // SAFETY: the frame is still in place.
        let link = unsafe { frame.as_ref() }.link.load(Relaxed);
        HEAD.with(|head| {
            head.top.store(link, Release);
            // Pairs with the heavy fence in `RemoteJoinList::steal`.
            barrier::light();
            Gate::pass_if(link.addr() > head.gate.load(Relaxed))
        })
    }

    /// After `Pass` the frame is the caller's again. After `Stop` the frame has either been published already, or
    /// is back in the list, which the caller must then publish.
    ///
    /// # Safety
    ///
    /// [`unlink`](Self::unlink) has just stopped at `frame`.
    #[inline]
    pub(crate) unsafe fn confirm_unlink(frame: NonNull<Frame>) -> Gate {
        HEAD.with(|head| {
            if head.top.load(Relaxed) == PUBLISHED {
                // Frames are published oldest first, so there is none below.
                head.top.store(END, Relaxed);
                return Gate::Stop;
            }
            // Pairs with the ordinary fence in `RemoteJoinList::steal`.
            fence(SeqCst);
            let is_open = head.gate.load(Relaxed) & !WATCHFUL == GATE_FENCED;
            if !is_open {
                head.top.store(frame.as_ptr(), Release);
            }
            Gate::pass_if(is_open)
        })
    }

    /// For a forked child, in which this thread's worker no longer exists.
    pub(crate) fn reset() {
        HEAD.with(|head| head.gate.store(GATE_SHUT, Relaxed));
        Self::cancel_link();
    }
}
