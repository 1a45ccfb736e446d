//! The calls of stacks, queues and deques, all seen as pushes and pops at the ends of a deque.

use crate::calls::Reply;
use crate::history::History;
use std::collections::{HashMap, HashSet, VecDeque};
use std::hash::Hash;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum End {
    Left,
    Right,
}

impl End {
    pub(crate) fn opposite(self) -> Self {
        match self {
            Self::Left => Self::Right,
            Self::Right => Self::Left,
        }
    }
}

pub(crate) enum Action<'a, T> {
    Push(End, &'a T),
    Pop(End),
}

impl<T: Clone> Action<'_, T> {
    pub(crate) fn apply(self, values: &mut VecDeque<T>) -> Reply<T> {
        match self {
            Self::Push(End::Left, value) => values.push_front(value.clone()),
            Self::Push(End::Right, value) => values.push_back(value.clone()),
            Self::Pop(End::Left) => return values.pop_front().into(),
            Self::Pop(End::Right) => return values.pop_back().into(),
        }
        Reply::Done
    }
}

/// Groups the operations for shrinking: a group for each value, and one for each pop that found
/// nothing. A pending pop is in no group, because it may have removed a value whose group is kept.
/// Operations on a value that is in `initial` are in no group either.
pub(crate) fn group_by_value<C, T: Eq + Hash>(
    initial: &VecDeque<T>,
    history: &History<C, Reply<T>>,
    action: fn(&C) -> Action<'_, T>,
) -> Vec<Vec<usize>> {
    let mut groups: Vec<Vec<usize>> = Vec::new();
    let initial: HashSet<_> = initial.iter().collect();
    let mut group_of = HashMap::new();
    for (index, operation) in history.operations().iter().enumerate() {
        let group = match (action(operation.call()), operation.reply()) {
            (Action::Push(_, value), _) | (Action::Pop(_), Some(Reply::Value(value))) => {
                if initial.contains(value) {
                    continue;
                }
                *group_of.entry(value).or_insert(groups.len())
            }
            (Action::Pop(_), Some(_)) => groups.len(),
            (Action::Pop(_), None) => continue,
        };
        match groups.get_mut(group) {
            Some(members) => members.push(index),
            None => groups.push(vec![index]),
        }
    }
    // A violation may need many values that no pop returned, to use up the pending pops. Shrinking
    // drops neighbouring groups together, so sort those values' groups, which hold only a push,
    // away from the rest.
    groups.sort_by_key(Vec::len);
    groups
}
