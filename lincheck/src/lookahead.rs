//! Prunes the search of a collection's history by looking at how each value will leave.

use crate::action::{Action, End};
use crate::calls::Reply;
use crate::history::History;
use std::collections::{HashMap, HashSet, VecDeque};
use std::hash::Hash;

/// How many values a push is compared with. Pushes that overlap land close together, and a bound
/// keeps the cost of a step constant.
const NEIGHBOURS: usize = 8;

/// When and where each value leaves. Without this a search learns that it ordered two pushes
/// wrongly only when their values are popped, and first tries every order of all that lies between.
pub(crate) struct Lookahead<'a, T> {
    popped: HashMap<&'a T, Removal>,
    /// How a value leaves if no pop returned it: only a pending pop can take it.
    leftover: Removal,
    /// Values whose push is pending and which no pop returned. That push need never take effect.
    unobserved: HashSet<&'a T>,
}

#[derive(Clone, Copy)]
struct Removal {
    not_before: u64,
    /// The end at which the value must leave, and by when.
    deadline: Option<(End, u64)>,
}

impl Removal {
    /// Whether this value must leave at `end` before `other` can leave, where `other` lies nearer
    /// to `end` and so is in the way.
    fn is_blocked_by(self, other: Self, end: End) -> bool {
        matches!(self.deadline, Some((at, time)) if at == end && time < other.not_before)
    }
}

impl<'a, T: Eq + Hash> Lookahead<'a, T> {
    pub(crate) fn new<C>(
        initial: &'a VecDeque<T>,
        history: &'a History<C, Reply<T>>,
        action: fn(&C) -> Action<'_, T>,
    ) -> Self {
        let no_deadline = |not_before| Removal {
            not_before,
            deadline: None,
        };
        let (mut pushed, mut repeated) = (HashSet::new(), Vec::from_iter(initial));
        let mut popped = HashMap::new();
        let mut unobserved = HashSet::new();
        let mut first_pending = u64::MAX;
        for operation in history.operations() {
            match (action(operation.call()), operation.reply()) {
                (Action::Push(_, value), reply) => {
                    repeated.extend(pushed.replace(value));
                    unobserved.extend(reply.is_none().then_some(value));
                }
                (Action::Pop(end), Some(Reply::Value(value))) => {
                    let removal = Removal {
                        not_before: operation.called_at(),
                        deadline: Some((end, operation.deadline())),
                    };
                    popped.insert(value, removal);
                }
                (Action::Pop(_), None) => first_pending = first_pending.min(operation.called_at()),
                (Action::Pop(_), Some(_)) => {}
            }
        }
        // Copies of a value cannot be told apart, so nothing is known of any one. Values that
        // are there from the start may be copies.
        popped.extend(repeated.into_iter().map(|value| (value, no_deadline(0))));
        let leftover = no_deadline(first_pending);
        unobserved.retain(|value| !popped.contains_key(value));
        Self {
            popped,
            leftover,
            unobserved,
        }
    }

    /// Whether `action` is a push that the search can skip. Either nothing observes its value, or
    /// the value would land near another so that one of the two blocks the other's removal past its
    /// deadline.
    pub(crate) fn is_dead_end(&self, values: &VecDeque<T>, action: Action<'_, T>) -> bool {
        let Action::Push(side, value) = action else {
            return false;
        };
        if self.unobserved.contains(value) {
            return true;
        }
        let removal = |value| *self.popped.get(value).unwrap_or(&self.leftover);
        let outer = removal(value);
        let near = match side {
            End::Left => 0..values.len().min(NEIGHBOURS),
            End::Right => values.len().saturating_sub(NEIGHBOURS)..values.len(),
        };
        values.range(near).map(removal).any(|inner| {
            inner.is_blocked_by(outer, side) || outer.is_blocked_by(inner, side.opposite())
        })
    }
}
