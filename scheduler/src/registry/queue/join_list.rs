//! The newest end of a worker's lane: a list through the stack frames of its joins.
//!
//! A join links its frame into the list, runs its first closure, and unlinks the frame. After each
//! of those two stores it reads the *gate*. While the gate is open, that is all that a join costs.
//! While it is shut, the owner *publishes* each frame: it moves it to the lane's deque.
//!
//! A thief that finds the deque empty and the gate open shuts the gate. A running owner notices at
//! its next join and publishes the list. A blocked owner does not, so the thief takes from the list
//! itself, under a lock.
//!
//! The gate has a second use. An [`Alert`] shuts it too, so that the owner's next join takes the slow
//! path and looks for more urgent work there (`worker/forks.rs`).
//!
//! An open gate may be *watchful*. It then counts joins, so that the owner reads its clock now and then. It also
//! sends every join of an unwinding thread down the slow path. A token shuts a watchful gate when it is cancelled.
//! The slow path may *withdraw* such a join, to run it in another context. So a join marks its frame once it has
//! passed a watchful gate, and until then thieves leave that frame alone.
//!
//! # Why no frame is taken twice
//!
//! The owner stores the top of the list, fences, and reads the gate. The thief stores the gate,
//! fences, and reads the top. So either the thief sees the frame unlinked, or the owner sees the
//! gate shut. The owner then takes the lock before it goes on, and learns what was stolen. Since
//! only the owner opens the gate again, every frame that a thief reaches is alive.
//!
//! With heavy fences the owner has a *bias*: its fence is a light one, which costs nothing, and
//! the thief's is heavy. Without them both run ordinary fences, as they do for a while after each heavy one.
//!
//! # Why no frame is overlooked
//!
//! An open gate counts as a queued job, so no worker sleeps before it has shut the gate and looked at the list.
//! Under a bias that look misses nothing, by the same pair of fences. Without a bias, the owner skips the fence
//! after linking, so a frame may become visible late. The list is then *unconfirmed* until the owner answers, and
//! each scan looks at it again. Sleepers wake now and then to scan. The same goes for a frame whose mark is not in
//! sight yet.

mod head;

pub(crate) use head::{Gate, ListHead};

use crate::job::{Frame, Job};
use crate::registry::Fences;
use crate::sys::sync::Mutex;
use crate::sys::sync::atomic::{AtomicU8, AtomicU64, fence};
use crossbeam_utils::CachePadded;
use head::{GATE_BIASED, GATE_FENCED, GATE_SHUT, HEAD, PUBLISHED, frame_of, has_passed};
use std::cell::Cell;
use std::iter;
use std::ops::RangeInclusive;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
use tsdeque::work::barrier;

/// The joins that are published after a thief has asked, before the gate opens again.
const PUBLISHED_JOINS: usize = if cfg!(ts_loom) { 1 } else { 32 };

/// How many joins run without a bias after a thief has needed a heavy fence. About two thousand such joins cost as
/// much as one heavy fence, so the upper bound keeps heavy fences a small share of the cost.
const UNBIASED_JOINS: RangeInclusive<u32> = 256..=16_384;

/// Where the protocol stands. It changes only under the lock.
///
/// | from | to | when |
/// | --- | --- | --- |
/// | `Shut` | `Open` | the owner has published enough joins |
/// | `Open` | `ShutRemotely` | a thief or an alert shuts the gate |
/// | `ShutRemotely` | `Stealable` | a thief has fenced |
/// | `Stealable` | `Drained`, or `Unconfirmed` if a frame may be late | thieves have taken every frame |
/// | `Unconfirmed` | `Stealable` | a late frame has come into sight |
/// | any | `Shut` | the owner publishes the list |
mod state {
    pub(super) const SHUT: u8 = 0;
    pub(super) const DRAINED: u8 = 1;
    pub(super) const UNCONFIRMED: u8 = 2;
    // From here on, the list may hold a job.
    pub(super) const OPEN: u8 = 3;
    pub(super) const SHUT_REMOTELY: u8 = 4;
    pub(super) const STEALABLE: u8 = 5;
}

/// What a worker sees of join lists. Of several, the greatest counts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum LateJoins {
    None,
    /// A list looks empty, but its owner may have linked a frame that is not in sight yet.
    Unconfirmed,
    /// A list may hold a job.
    Some,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Opening {
    Plain,
    Watchful,
}

/// Whether a worker must look for more urgent work at its forks. While it must, its gate is shut or watchful.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Alert {
    None,
    /// It has looked since the alert was last raised.
    Seen,
    New,
}

/// The thieves' side.
#[derive(Default)]
pub(crate) struct RemoteJoinList {
    state: AtomicU8,
    alert: AtomicU8,
    /// When the gate opened. All frames in the list share the interval that starts there.
    opened_at: AtomicU64,
    locked: CachePadded<Mutex<Locked>>,
}

#[derive(Default)]
struct Locked {
    /// The owner's thread-local, unless the state is `Shut`.
    head: Option<NonNull<ListHead>>,
    is_biased: bool,
    is_watchful: bool,
    /// Whether `stealable` lacks the newest frame, which had not passed the watchful gate.
    has_left_out_top: bool,
    /// Tells one opening of the gate from the next.
    openings: u64,
    newest_stolen: Option<NonNull<Frame>>,
    /// The frames newer than `newest_stolen`, newest first, so that each steal need not walk the list.
    stealable: Vec<NonNull<Frame>>,
}

// SAFETY: the head holds only atomics, and a frame stands for a job, which is `Send`.
unsafe impl Send for Locked {}

/// The owner's side.
pub(crate) struct JoinList {
    remote: Arc<RemoteJoinList>,
    may_take_bias: bool,
    /// Whether the owner has opened the gate and not yet shut it or seen it shut.
    is_open: Cell<bool>,
    published: Cell<usize>,
    /// How many joins had to run without a bias after the last heavy fence. It shrinks while thieves need no heavy
    /// fence.
    penalty: Cell<u32>,
    /// How many of those are still to come, while the gate counts them.
    unbiased_joins: Cell<Option<u32>>,
}

impl JoinList {
    pub(crate) fn new(remote: Arc<RemoteJoinList>, fences: Fences) -> Self {
        Self {
            remote,
            may_take_bias: fences.are_heavy(),
            is_open: Cell::new(false),
            published: Cell::new(0),
            penalty: Cell::new(0),
            unbiased_joins: Cell::new(None),
        }
    }

    pub(crate) fn remote(&self) -> &Arc<RemoteJoinList> {
        &self.remote
    }

    #[inline]
    pub(crate) fn is_open(&self) -> bool {
        self.is_open.get()
    }

    /// Counts a join that met a shut gate.
    #[inline]
    pub(crate) fn count_published(&self) {
        self.published.set(self.published.get().saturating_add(1));
    }

    #[inline]
    pub(crate) fn is_time_to_open(&self) -> bool {
        self.published.get() >= PUBLISHED_JOINS
    }

    /// Lets the new join pass a watchful gate, and up to `joins` more. Returns `Stop` instead when it is time to
    /// take a bias again.
    #[inline]
    pub(crate) fn let_pass(&self, mut joins: u32) -> Gate {
        if let Some(left) = self.unbiased_joins.get() {
            self.unbiased_joins.set(None);
            let Some(after_this) = left.checked_sub(1) else {
                return Gate::Stop;
            };
            // In small steps, since a gate that shuts for another reason loses the rest of its step.
            joins = joins.min(after_this).min(*UNBIASED_JOINS.start());
            self.unbiased_joins.set(Some(after_this - joins));
        }
        ListHead::let_pass(joins);
        Gate::Pass
    }

    #[inline(always)]
    pub(crate) fn is_alerted(&self) -> bool {
        self.remote.alert.load(Relaxed) != Alert::None as u8
    }

    pub(crate) fn alert(&self) -> Alert {
        match self.remote.alert.load(Relaxed) {
            0 => Alert::None,
            1 => Alert::Seen,
            _ => Alert::New,
        }
    }

    /// Call this before looking for urgent work.
    pub(crate) fn mark_alert_seen(&self) {
        // Pairs with `raise_alert`, so that the look sees the work that the alert was raised for.
        let _ = (self.remote.alert).compare_exchange(
            Alert::New as u8,
            Alert::Seen as u8,
            Acquire,
            Relaxed,
        );
    }

    /// Has no effect if the alert was raised again since it was marked as seen.
    pub(crate) fn end_alert(&self) {
        let _ = (self.remote.alert).compare_exchange(
            Alert::Seen as u8,
            Alert::None as u8,
            Relaxed,
            Relaxed,
        );
    }

    /// Opens the gate of the calling thread, whose list is empty, unless an alert forbids it. The
    /// caller must then fence and wake a sleeper, as if it had queued a job.
    ///
    /// # Safety
    ///
    /// The same thread calls [`shut_and_drain`](Self::shut_and_drain) before it exits or uses another list.
    pub(crate) unsafe fn open(&self, opening: Opening, now: u64) {
        let mut locked = self.remote.locked.lock();
        // `raise_alert` takes the lock too: either we see the alert, or it sees the gate open and shuts it.
        if self.alert() == Alert::New || self.is_alerted() && opening == Opening::Plain {
            return;
        }
        let counts_joins = self.unbiased_joins.get().is_some();
        locked.is_biased = self.may_take_bias && !counts_joins && barrier::is_available();
        locked.is_watchful = counts_joins || opening == Opening::Watchful;
        locked.openings += 1;
        HEAD.with(|head| {
            locked.head = Some(NonNull::from(head));
            let gate = if locked.is_biased {
                GATE_BIASED
            } else {
                GATE_FENCED
            };
            (head.gate).store(gate | usize::from(locked.is_watchful), Relaxed);
            head.passes.store(0, Relaxed);
        });
        self.remote.opened_at.store(now, Relaxed);
        // Pairs with `look`, so that a thief that sees the list open also sees the lane's context.
        self.remote.state.store(state::OPEN, Release);
        self.is_open.set(true);
    }

    /// Shuts the gate and empties the list. Returns the jobs that were not stolen, oldest first,
    /// which the caller must all queue.
    #[inline]
    pub(crate) fn shut_and_drain(&self) -> impl Iterator<Item = Job> + use<> {
        let newest_stolen = self.is_open().then(|| self.lock_thieves_out()).flatten();
        let mut next = frame_of(ListHead::top());
        ListHead::cancel_link();
        // Reverses the links of the frames to publish, and marks the others as gone.
        let (mut oldest, mut is_stolen) = (PUBLISHED, false);
        while let Some(frame) = next {
            is_stolen |= newest_stolen == next;
            // SAFETY: a linked frame is in place, and no thief reads links any more.
            let link = unsafe { &frame.as_ref().link };
            next = frame_of(link.load(Relaxed));
            link.store(if is_stolen { PUBLISHED } else { oldest }, Relaxed);
            if !is_stolen {
                oldest = frame.as_ptr();
            }
        }
        iter::from_fn(move || {
            let frame = NonNull::new(oldest)?;
            // SAFETY: the frame was linked and not stolen, so nobody has made a job of it.
            unsafe {
                oldest = frame.as_ref().link.load(Relaxed);
                frame.as_ref().link.store(PUBLISHED, Relaxed);
                Some(Frame::into_job(frame))
            }
        })
    }

    /// Returns the newest frame that was stolen.
    #[cold]
    fn lock_thieves_out(&self) -> Option<NonNull<Frame>> {
        let mut locked = self.remote.locked.lock();
        HEAD.with(|head| head.gate.store(GATE_SHUT, Relaxed));
        let state = self.remote.state.swap(state::SHUT, Relaxed);
        // If no thief has asked, the next join may open the gate again.
        if state != state::OPEN {
            let penalty = self.penalty.get();
            if locked.is_biased && state != state::SHUT_REMOTELY {
                (self.penalty)
                    .set((penalty * 8).clamp(*UNBIASED_JOINS.start(), *UNBIASED_JOINS.end()));
                self.unbiased_joins.set(Some(self.penalty.get()));
            } else if locked.is_biased {
                self.penalty.set(penalty - penalty / 4);
            }
            self.published.set(0);
        }
        self.is_open.set(false);
        (locked.head, locked.stealable) = (None, Vec::new());
        locked.newest_stolen.take()
    }
}

impl RemoteJoinList {
    #[inline]
    pub(crate) fn may_have_jobs(&self) -> bool {
        self.look() == LateJoins::Some
    }

    pub(crate) fn opened_at(&self) -> u64 {
        self.opened_at.load(Relaxed)
    }

    #[inline]
    pub(crate) fn look(&self) -> LateJoins {
        // Pairs with the store in `JoinList::open`.
        match self.state.load(Acquire) {
            state::OPEN.. => LateJoins::Some,
            state::UNCONFIRMED => self.look_again(),
            _ => LateJoins::None,
        }
    }

    /// Looks for frames that have come into sight since the last steal.
    #[cold]
    fn look_again(&self) -> LateJoins {
        let mut locked = self.locked.lock();
        if self.state.load(Relaxed) == state::UNCONFIRMED {
            locked.list_stealable();
            if locked.stealable.is_empty() {
                return LateJoins::Unconfirmed;
            }
            self.state.store(state::STEALABLE, Relaxed);
        }
        LateJoins::Some
    }

    /// Sends the owner's next join down its slow path. That needs no fence, since nothing is taken.
    pub(crate) fn raise_alert(&self) {
        // Pairs with `JoinList::mark_alert_seen`.
        if self.alert.swap(Alert::New as u8, Release) != Alert::New as u8 {
            self.interrupt();
        }
    }

    /// The same without an alert.
    pub(crate) fn interrupt(&self) {
        self.shut_gate(&self.locked.lock());
    }

    fn shut_gate(&self, locked: &Locked) {
        if let Some(head) = locked
            .head
            .filter(|_| self.state.load(Relaxed) == state::OPEN)
        {
            // SAFETY: the owner clears `head`, under the lock, before its thread exits.
            unsafe { head.as_ref() }.gate.store(GATE_SHUT, Relaxed);
            self.state.store(state::SHUT_REMOTELY, Relaxed);
        }
    }

    /// Takes the oldest frame, unless the owner publishes the list first.
    ///
    /// If a job is taken, the gate was not opened again since `wanted` was called. So `wanted` can
    /// rely on whatever the owner changes only with the list shut.
    pub(crate) fn steal(&self, wanted: impl FnOnce() -> bool) -> Option<Job> {
        let mut locked = self.locked.lock();
        locked.head.filter(|_| wanted())?;
        self.shut_gate(&locked);
        if self.state.load(Relaxed) == state::SHUT_REMOTELY {
            if locked.is_biased {
                // The owner needs the lock to answer.
                let opening = locked.openings;
                drop(locked);
                // Pairs with the light fences in `ListHead`.
                if !barrier::heavy_unless(|| self.state.load(Relaxed) != state::SHUT_REMOTELY) {
                    return None;
                }
                locked = self.locked.lock();
                locked.head.filter(|_| locked.openings == opening)?;
            } else {
                // Pairs with the fence in `ListHead::confirm_unlink`.
                fence(SeqCst);
            }
        }
        if locked.stealable.is_empty() {
            locked.list_stealable();
        }
        let frame = locked.stealable.pop();
        let may_be_late = !locked.is_biased || locked.has_left_out_top;
        let state = match (locked.stealable.is_empty(), may_be_late) {
            (false, _) => state::STEALABLE,
            (true, false) => state::DRAINED,
            (true, true) => state::UNCONFIRMED,
        };
        self.state.store(state, Relaxed);
        locked.newest_stolen = Some(frame?);
        // SAFETY: the frame is alive, as the module says, and `newest_stolen` keeps the owner and
        // other thieves from taking it too.
        frame.map(|frame| unsafe { Frame::into_job(frame) })
    }
}

impl Locked {
    /// For a thief, after the gate was shut and a fence has followed.
    fn list_stealable(&mut self) {
        let Some(head) = self.head else { return };
        // SAFETY: the owner clears `head`, under the lock, before its thread exits.
        let top = unsafe { head.as_ref() }.top.load(Acquire);
        let mut next = frame_of(top);
        while let Some(frame) = next.filter(|_| next != self.newest_stolen) {
            self.stealable.push(frame);
            // SAFETY: the frame is alive, as the module says.
            next = frame_of(unsafe { frame.as_ref() }.link.load(Relaxed));
        }
        // The owner has unlinked the newest stolen frame, so we walked over older stolen ones.
        if next != self.newest_stolen {
            self.stealable.clear();
        }
        self.has_left_out_top = self.is_watchful && !has_passed(top) && !self.stealable.is_empty();
        if self.has_left_out_top {
            self.stealable.remove(0);
        }
    }
}
