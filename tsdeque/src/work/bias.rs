//! Lets an owner that nobody steals from work without fences.
//!
//! A deque is *fenced*, *biased*, or *revoking* on its way from biased to fenced. Thieves take only
//! from a fenced deque, so one that finds it biased revokes the bias first:
//!
//! - A busy owner sees the request at its next push or pop, and answers by storing "fenced". That
//!   store releases all that it did while biased.
//! - An owner that is blocked or preempted does not answer, so the thief runs a heavy fence. The
//!   owner moves `right`, runs a light fence and reads the state. Either the thief now sees that
//!   move, or the owner saw the request and takes its fenced path.
//!
//! A thief may have seen "fenced" just before the owner took the bias. Each fences between its
//! first access and its second, so the owner then sees the `left` that this thief is about to take,
//! and races for that item as it does for any last one.

use super::barrier;
use super::sync::{AtomicUsize, fence, or_in_models};
use std::cell::Cell;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

const BIASED: usize = 0b01;
const REVOKING: usize = 0b10;
const STATE: usize = BIASED | REVOKING;
/// The upper bits count biases, so that a slow thief cannot complete a later revocation.
const GENERATION: usize = STATE + 1;

/// Spins before a thief forces the issue: about 4 µs, a quarter of what a heavy fence takes while
/// another core is busy.
const ANSWER_SPINS: usize = or_in_models(128, 1);

/// The fewest and the most undisturbed pushes before an owner takes the bias. The fences of about
/// a thousand joins cost as much as one heavy fence, so the most keeps forced revocations a small
/// share of what fencing would have cost.
const MIN_CALM: usize = or_in_models(32, 0);
const MAX_CALM: usize = or_in_models(8192, 0);

/// The state that the owner and its thieves share.
#[derive(Debug)]
pub(super) struct Bias(AtomicUsize);

impl Bias {
    pub(super) fn new() -> Self {
        Self(AtomicUsize::new(0))
    }

    /// Whether the owner, having just moved `right`, may skip its fence.
    #[inline(always)]
    pub(super) fn holds(&self) -> bool {
        // Pairs with the heavy fence in `revoke`.
        barrier::light();
        self.0.load(Relaxed) & BIASED != 0
    }

    /// Whether `right` can be believed.
    #[inline]
    pub(super) fn is_fenced(&self) -> bool {
        // Pairs with the stores that end a bias, in `Habit::give_up` and `revoke`.
        self.0.load(Acquire) & STATE == 0
    }

    /// Ends the current bias, without depending on the owner.
    #[cold]
    pub(super) fn revoke(&self) {
        let seen = self.0.load(Relaxed);
        let request = seen & !STATE | REVOKING;
        if seen & BIASED != 0 {
            // Failure means that someone else has asked, or that the bias is over.
            let _ = self.0.compare_exchange(seen, request, AcqRel, Relaxed);
        }
        for _ in 0..ANSWER_SPINS {
            if self.0.load(Acquire) != request {
                return;
            }
            std::hint::spin_loop();
        }
        if barrier::heavy() {
            // Passes on to `is_fenced` what the heavy fence made visible here.
            let _ = (self.0).compare_exchange(request, request & !STATE, Release, Relaxed);
        }
    }
}

/// The owner's side: when to take the bias, learnt from how earlier ones ended.
#[derive(Debug)]
pub(super) struct Habit {
    /// Whether the owner took the bias and has not yet noticed its end.
    taken: Cell<bool>,
    calm_pushes: Cell<usize>,
    calm_needed: Cell<usize>,
    last_left: Cell<usize>,
}

impl Habit {
    /// Without heavy fences there is no way to revoke a bias, and so no habit.
    pub(super) fn if_available(left: usize) -> Option<Self> {
        barrier::is_available().then(|| Self {
            taken: Cell::new(false),
            calm_pushes: Cell::new(0),
            calm_needed: Cell::new(MIN_CALM),
            last_left: Cell::new(left),
        })
    }

    pub(super) fn is_taken(&self) -> bool {
        self.taken.get()
    }

    /// Counts a fenced push, and may take the bias. The caller fences afterwards.
    #[inline]
    pub(super) fn count_push(&self, bias: &Bias, left: usize) {
        self.give_up(bias);
        let undisturbed = self.last_left.replace(left) == left;
        let calm = if undisturbed {
            self.calm_pushes.get() + 1
        } else {
            0
        };
        self.calm_pushes.set(calm);
        if calm > self.calm_needed.get() && barrier::is_available() {
            // Thieves leave a fenced state alone, so this overwrites nothing of theirs.
            let generation = bias.0.load(Relaxed).wrapping_add(GENERATION);
            bias.0.store(generation | BIASED, Relaxed);
            self.taken.set(true);
        }
    }

    /// Makes the deque fenced, which also answers a thief's request.
    #[inline]
    pub(super) fn give_up(&self, bias: &Bias) {
        if self.taken.replace(false) {
            // Pairs with `Bias::is_fenced`.
            let forced = bias.0.fetch_and(!STATE, Release) & STATE == 0;
            let needed = self.calm_needed.get();
            let needed = if forced {
                needed * 8
            } else {
                needed - needed / 4
            };
            self.calm_needed.set(needed.clamp(MIN_CALM, MAX_CALM));
            self.calm_pushes.set(0);
        }
    }
}

/// The fence of a fenced push or pop. It pairs with the one in `Thief::steal_if`.
#[inline]
pub(super) fn owner_fence() {
    fence(SeqCst);
}
