//! Lets an owner that nobody steals from work without fences.
//!
//! A deque is *fenced* while its owner uses fences, *biased* while the owner does not, and
//! *revoking* on its way from biased to fenced. The owner's fast paths do not read that state. They
//! read the *gate*: the lowest index that the owner may pop without a fence. To *shut* the gate is
//! to set it to an index far ahead. One comparison with the gate thus covers the bias, the last
//! item and a full ring.
//!
//! Thieves take only from a fenced deque, so a thief that finds a deque biased first shuts the
//! gate:
//!
//! - A busy owner runs into the gate at its next push or pop, and answers by storing "fenced". That
//!   store releases all that it did while biased.
//! - An owner that is blocked or preempted does not answer, so the thief runs a heavy fence. The
//!   owner moves `right`, runs a light fence and reads the gate. Either the thief now sees that
//!   move, or the owner saw the gate shut and takes its fenced path.
//!
//! A thief may have seen "fenced" just before the owner took the bias. The thief reads `left`,
//! fences and reads the state. The owner stores "biased", fences and reads `left`. So if the thief
//! missed the bias, the owner's `left` is at least the index that the thief is about to take, and
//! the owner opens the gate only above its `left`.

use super::barrier;
use super::sync::{AtomicUsize, fence, or_in_models};
use std::cell::Cell;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

const BIASED: usize = 0b01;
const REVOKING: usize = 0b10;
const STATE: usize = BIASED | REVOKING;
/// The upper bits count biases, so that a slow thief cannot complete a later revocation.
const GENERATION: usize = STATE + 1;

/// How far ahead of `left` a shut gate lies. No ring is that large.
const FAR: usize = 1 << (usize::BITS - 2);

/// Bounds on how many pushes with no steal an owner waits for before it takes the bias. One heavy
/// fence costs as much as the ordinary fences of about a thousand joins. So at the upper bound,
/// even if every bias ends by a heavy fence, those cost a small share of what fencing throughout
/// would.
const MIN_THRESHOLD: usize = or_in_models(32, 0);
const MAX_THRESHOLD: usize = or_in_models(8192, 0);

/// The state that the owner and its thieves share.
#[derive(Debug)]
pub(super) struct Bias {
    state: AtomicUsize,
    gate: AtomicUsize,
}

impl Bias {
    pub(super) fn new(left: usize) -> Self {
        Self {
            state: AtomicUsize::new(0),
            gate: AtomicUsize::new(left.wrapping_add(FAR)),
        }
    }

    /// How far above the gate the owner has just moved `right`. Negative if the gate is shut.
    #[inline(always)]
    pub(super) fn above_gate(&self, right: usize) -> isize {
        // Pairs with the heavy fence in `revoke`.
        barrier::light();
        right.wrapping_sub(self.gate.load(Relaxed)).cast_signed()
    }

    /// Whether the owner is using fences, so that a thief can trust the `right` that it reads.
    #[inline]
    pub(super) fn is_fenced(&self) -> bool {
        // Pairs with the stores that end a bias, in `BiasPolicy::release` and `revoke`.
        self.state.load(Acquire) & STATE == 0
    }

    /// Shuts the gate. A shut gate is only an index far ahead, so the owner must repeat this now
    /// and then, or its growing indices would reach the gate.
    pub(super) fn shut(&self, left: &AtomicUsize) {
        // A store would do, but loom does not order a store after a racing `keep_above`.
        self.gate
            .swap(left.load(Relaxed).wrapping_add(FAR), Relaxed);
    }

    /// Moves an open gate past the item at `left`, which the owner has just claimed. Otherwise a
    /// pop without a fence could take that item again.
    #[inline]
    pub(super) fn keep_above(&self, left: usize) {
        // A failure means that the gate is higher already, or shut.
        let _ = (self.gate).compare_exchange(left, left.wrapping_add(1), Relaxed, Relaxed);
    }

    /// Ends the current bias, without depending on the owner.
    #[cold]
    pub(super) fn revoke(&self, left: &AtomicUsize) {
        let seen = self.state.load(Relaxed);
        let request = seen & !STATE | REVOKING;
        // A failure means that someone else has asked, or that the bias is over.
        let asked = self
            .state
            .compare_exchange(seen & !STATE | BIASED, request, AcqRel, Acquire);
        if asked.is_err_and(|state| state != request) {
            return;
        }
        // Pairs with the second fence in `BiasPolicy::take`: the owner sees the request, or its opening
        // of the gate comes before our shutting.
        fence(SeqCst);
        self.shut(left);
        if barrier::heavy_unless(|| self.state.load(Acquire) != request) {
            // Passes on to `is_fenced` what the heavy fence made visible here.
            let _ = (self.state).compare_exchange(request, request & !STATE, Release, Relaxed);
        }
    }
}

/// The owner's side: when to take the bias, learnt from how earlier ones ended.
#[derive(Debug)]
pub(super) struct BiasPolicy {
    /// Whether the owner took the bias and has not yet noticed its end.
    taken: Cell<bool>,
    undisturbed_pushes: Cell<usize>,
    /// The undisturbed pushes after which it takes the bias.
    threshold: Cell<usize>,
}

impl BiasPolicy {
    /// Without heavy fences there is no way to revoke a bias, and so none is ever taken.
    pub(super) fn if_available() -> Option<Self> {
        barrier::is_available().then(|| Self {
            taken: Cell::new(false),
            undisturbed_pushes: Cell::new(0),
            threshold: Cell::new(MIN_THRESHOLD),
        })
    }

    #[inline]
    pub(super) fn is_taken(&self) -> bool {
        self.taken.get()
    }

    /// Starts the count of undisturbed pushes again.
    #[inline]
    pub(super) fn note_steal(&self) {
        self.undisturbed_pushes.set(0);
    }

    /// Counts a push of a fenced deque, and may take the bias.
    #[inline]
    pub(super) fn count_push(&self, bias: &Bias, left: &AtomicUsize) {
        let pushes = self.undisturbed_pushes.get() + 1;
        self.undisturbed_pushes.set(pushes);
        if pushes > self.threshold.get() && barrier::is_available() {
            self.take(bias, left);
        }
    }

    #[cold]
    fn take(&self, bias: &Bias, left: &AtomicUsize) {
        self.taken.set(true);
        // Thieves leave a fenced state alone, so this overwrites nothing of theirs.
        let biased = bias.state.load(Relaxed).wrapping_add(GENERATION) | BIASED;
        bias.state.store(biased, Relaxed);
        owner_fence();
        // Acquires the thieves' reads of the slots that we may now reuse without looking again.
        bias.gate.store(left.load(Acquire).wrapping_add(1), Relaxed);
        fence(SeqCst);
        if bias.state.load(Relaxed) != biased {
            self.release(bias, left);
        }
    }

    /// Makes the deque fenced, which also answers a thief's request.
    #[inline]
    pub(super) fn release(&self, bias: &Bias, left: &AtomicUsize) {
        if self.taken.replace(false) {
            bias.shut(left);
            // Pairs with `Bias::is_fenced`.
            let forced = bias.state.fetch_and(!STATE, Release) & STATE == 0;
            let needed = self.threshold.get();
            let needed = if forced {
                needed * 8
            } else {
                needed - needed / 4
            };
            self.threshold
                .set(needed.clamp(MIN_THRESHOLD, MAX_THRESHOLD));
            self.undisturbed_pushes.set(0);
        }
    }
}

/// The fence of a fenced push or pop. It pairs with the one in `Thief::steal_if`.
#[inline]
pub(super) fn owner_fence() {
    fence(SeqCst);
}
