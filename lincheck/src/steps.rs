//! What stacks, queues and deques share, once each is seen as a row of values with two ends.

use crate::calls::Reply;
use crate::history::History;
use std::collections::{HashMap, HashSet, VecDeque};
use std::hash::Hash;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum End {
    Left,
    Right,
}

pub(crate) enum Step<'a, T> {
    Push(End, &'a T),
    Pop(End),
}

impl<T: Clone> Step<'_, T> {
    pub(crate) fn apply(self, row: &mut VecDeque<T>) -> Reply<T> {
        match self {
            Self::Push(End::Left, value) => row.push_front(value.clone()),
            Self::Push(End::Right, value) => row.push_back(value.clone()),
            Self::Pop(End::Left) => return row.pop_front().into(),
            Self::Pop(End::Right) => return row.pop_back().into(),
        }
        Reply::Done
    }
}

/// A group for each value, and one for each pop that found nothing. A pending pop is in no group,
/// because it may be what removed a value that stays. Nor is a value that is there from the start.
pub(crate) fn group_by_value<C, T: Eq + Hash>(
    initial: &VecDeque<T>,
    history: &History<C, Reply<T>>,
    step: fn(&C) -> Step<'_, T>,
) -> Vec<Vec<usize>> {
    let mut groups: Vec<Vec<usize>> = Vec::new();
    let initial: HashSet<_> = initial.iter().collect();
    let mut group_of = HashMap::new();
    for (index, operation) in history.operations().iter().enumerate() {
        let group = match (step(operation.call()), operation.reply()) {
            (Step::Push(_, value), _) | (Step::Pop(_), Some(Reply::Value(value))) => {
                if initial.contains(value) {
                    continue;
                }
                *group_of.entry(value).or_insert(groups.len())
            }
            (Step::Pop(_), Some(_)) => groups.len(),
            (Step::Pop(_), None) => continue,
        };
        match groups.get_mut(group) {
            Some(members) => members.push(index),
            None => groups.push(vec![index]),
        }
    }
    // Values that only pending pops can have taken are needed together or not at all. Keeping
    // them next to each other lets the rest be left out in long runs.
    groups.sort_by_key(Vec::len);
    groups
}

/// How many values a push is compared with. Pushes that overlap land close together, and a bound
/// keeps the cost of a step constant.
const NEIGHBOURS: usize = 8;

/// When and where each value leaves. Without this a search learns that it ordered two pushes
/// wrongly only when their values are popped, and first tries every order of all that lies between.
pub(crate) struct Exits<'a, T> {
    popped: HashMap<&'a T, Exit>,
    /// For a value that no pop returned: only a pending one can take it.
    otherwise: Exit,
    /// Values that only a pending push and no reply shows. That push need never take effect.
    needless: HashSet<&'a T>,
}

#[derive(Clone, Copy)]
struct Exit {
    not_before: u64,
    /// The end at which the value must leave, and by when.
    due: Option<(End, u64)>,
}

impl<'a, T: Eq + Hash> Exits<'a, T> {
    pub(crate) fn new<C>(
        initial: &'a VecDeque<T>,
        history: &'a History<C, Reply<T>>,
        step: fn(&C) -> Step<'_, T>,
    ) -> Self {
        let leaving_from = |not_before| Exit {
            not_before,
            due: None,
        };
        let (mut pushed, mut repeated) = (HashSet::new(), Vec::from_iter(initial));
        let mut popped = HashMap::new();
        let mut needless = HashSet::new();
        let mut first_pending = u64::MAX;
        for operation in history.operations() {
            match (step(operation.call()), operation.reply()) {
                (Step::Push(_, value), reply) => {
                    repeated.extend(pushed.replace(value));
                    needless.extend(reply.is_none().then_some(value));
                }
                (Step::Pop(end), Some(Reply::Value(value))) => {
                    let not_before = operation.called_at();
                    let due = Some((end, operation.deadline()));
                    popped.insert(value, Exit { not_before, due });
                }
                (Step::Pop(_), None) => first_pending = first_pending.min(operation.called_at()),
                (Step::Pop(_), Some(_)) => {}
            }
        }
        // Copies of a value cannot be told apart, so nothing is known of any one. Values that
        // are there from the start may be copies.
        popped.extend(repeated.into_iter().map(|value| (value, leaving_from(0))));
        let otherwise = leaving_from(first_pending);
        needless.retain(|value| !popped.contains_key(value));
        Self {
            popped,
            otherwise,
            needless,
        }
    }

    /// Whether `step` is needless, or puts a value in the way of another, or behind one, past the
    /// time when the blocked one is due out.
    pub(crate) fn is_dead_end(&self, row: &VecDeque<T>, step: Step<'_, T>) -> bool {
        let Step::Push(entry, value) = step else {
            return false;
        };
        if self.needless.contains(value) {
            return true;
        }
        let exit = |value| *self.popped.get(value).unwrap_or(&self.otherwise);
        let outer = exit(value);
        let near = match entry {
            End::Left => 0..row.len().min(NEIGHBOURS),
            End::Right => row.len().saturating_sub(NEIGHBOURS)..row.len(),
        };
        row.range(near).map(exit).any(|inner| {
            matches!(inner.due, Some((end, due)) if end == entry && due < outer.not_before)
                || matches!(outer.due, Some((end, due)) if end != entry && due < inner.not_before)
        })
    }
}
