//! What the workloads need from a collection.

use fastrand::Rng;
use tscore::Counts;

/// What the collections hold. It leaves room for a tag in a 64-bit slot.
pub type Element = u32;

/// One thread's private state. Counting here costs an addition and shares no cache line.
#[derive(Debug)]
pub struct Caller {
    pub(super) index: usize,
    pub(super) rng: Rng,
    pub(super) counts: Counts,
}

impl Caller {
    /// The threads that use a collection at the same time have different indices, from zero up.
    pub fn new(index: usize) -> Self {
        Self {
            index,
            rng: Rng::with_seed(index as u64),
            counts: Counts::default(),
        }
    }
}

/// Which counts mean something for a collection. The others are left out, not shown as zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Counted {
    /// Its removes cannot be looked into, or never retry.
    Nothing,
    /// Attempts to remove that lost a race and were made again.
    Retries,
    /// Also removes that took their element from an insert that ran at the same time.
    RetriesAndEliminations,
}

/// A stack, a queue, or a deque behind [`RandomEnds`].
pub trait Collection: Sync {
    /// What it counts in a [`Caller`].
    const COUNTED: Counted = Counted::Nothing;

    /// Adds `element`.
    fn insert(&self, caller: &mut Caller, element: Element);

    /// Takes an element, if it finds one.
    fn remove(&self, caller: &mut Caller) -> Option<Element>;

    /// Whether nothing is left. No other operation is running, and none follows.
    fn is_drained(&self) -> bool {
        self.remove(&mut Caller::new(0)).is_none()
    }
}

/// An end of a deque.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// The front.
    Left,
    /// The back.
    Right,
}

/// A collection with two ends.
pub trait DoubleEnded: Sync {
    /// What it counts in a [`Caller`].
    const COUNTED: Counted = Counted::Nothing;

    /// Adds `element` at `end`.
    fn insert_at(&self, caller: &mut Caller, end: End, element: Element);

    /// Takes the element at `end`.
    fn remove_at(&self, caller: &mut Caller, end: End) -> Option<Element>;
}

/// Uses a deque as the thesis does, at a random end each time.
#[derive(Debug)]
pub struct RandomEnds<D>(pub D);

fn random_end(caller: &mut Caller) -> End {
    [End::Left, End::Right][usize::from(caller.rng.bool())]
}

impl<D: DoubleEnded> Collection for RandomEnds<D> {
    const COUNTED: Counted = D::COUNTED;

    fn insert(&self, caller: &mut Caller, element: Element) {
        let end = random_end(caller);
        self.0.insert_at(caller, end, element);
    }

    fn remove(&self, caller: &mut Caller) -> Option<Element> {
        let end = random_end(caller);
        self.0.remove_at(caller, end)
    }
}
