//! The specifications of a stack, a queue and a deque.

use crate::history::History;
use crate::specification::Specification;
use std::collections::{HashMap, VecDeque};
use std::fmt::{self, Display};
use std::hash::Hash;

/// An operation on a [`Stack`] or a [`Queue`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Call<T> {
    /// Inserts a value.
    Push(T),
    /// Removes a value.
    Pop,
}

/// An operation on a [`Deque`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum DequeCall<T> {
    /// Inserts at the left end.
    PushLeft(T),
    /// Inserts at the right end.
    PushRight(T),
    /// Removes from the left end.
    PopLeft,
    /// Removes from the right end.
    PopRight,
}

/// What an operation on a collection returns. It converts from `()` and from `Option<T>`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Reply<T> {
    /// A push is done.
    Done,
    /// A pop removed this value.
    Value(T),
    /// A pop found nothing.
    Empty,
}

impl<T> From<()> for Reply<T> {
    fn from((): ()) -> Self {
        Self::Done
    }
}

impl<T> From<Option<T>> for Reply<T> {
    fn from(popped: Option<T>) -> Self {
        popped.map_or(Self::Empty, Self::Value)
    }
}

impl<T: Display> Display for Call<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Push(value) => write!(out, "push({value})"),
            Self::Pop => out.write_str("pop"),
        }
    }
}

impl<T: Display> Display for DequeCall<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::PushLeft(value) => write!(out, "push_left({value})"),
            Self::PushRight(value) => write!(out, "push_right({value})"),
            Self::PopLeft => out.write_str("pop_left"),
            Self::PopRight => out.write_str("pop_right"),
        }
    }
}

impl<T: Display> Display for Reply<T> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Done => Ok(()),
            Self::Value(value) => value.fmt(out),
            Self::Empty => out.write_str("empty"),
        }
    }
}

/// Defines a specification from what its calls do to a `VecDeque`, and which calls insert.
macro_rules! collection {
    ($(#[$doc:meta])* $name:ident, $call:ident, $apply:ident, $value:ident in $push:pat) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, Hash)]
        pub struct $name<T>(VecDeque<T>);

        impl<T> $name<T> {
            /// The empty state.
            pub fn new() -> Self {
                Self(VecDeque::new())
            }
        }

        impl<T> Default for $name<T> {
            fn default() -> Self {
                Self::new()
            }
        }

        impl<T: Clone + Eq + Hash> Specification for $name<T> {
            type Call = $call<T>;
            type Reply = Reply<T>;

            fn apply(&mut self, call: &$call<T>) -> Reply<T> {
                $apply(&mut self.0, call.clone())
            }

            fn heap_words(&self) -> usize {
                self.0.len() * size_of::<T>().div_ceil(size_of::<usize>()).max(1)
            }

            fn separable_groups(history: &History<$call<T>, Reply<T>>) -> Vec<Vec<usize>> {
                group_by_value(history, |call| match call {
                    $push => Some($value),
                    _ => None,
                })
            }
        }
    };
}

collection! {
    /// Last in, first out.
    Stack, Call, apply_to_stack, value in Call::Push(value)
}

collection! {
    /// First in, first out.
    Queue, Call, apply_to_queue, value in Call::Push(value)
}

collection! {
    /// In and out at both ends.
    Deque, DequeCall, apply_to_deque,
    value in DequeCall::PushLeft(value) | DequeCall::PushRight(value)
}

fn apply_to_stack<T>(values: &mut VecDeque<T>, call: Call<T>) -> Reply<T> {
    match call {
        Call::Push(value) => apply_to_deque(values, DequeCall::PushRight(value)),
        Call::Pop => values.pop_back().into(),
    }
}

fn apply_to_queue<T>(values: &mut VecDeque<T>, call: Call<T>) -> Reply<T> {
    match call {
        Call::Push(value) => apply_to_deque(values, DequeCall::PushRight(value)),
        Call::Pop => values.pop_front().into(),
    }
}

fn apply_to_deque<T>(values: &mut VecDeque<T>, call: DequeCall<T>) -> Reply<T> {
    match call {
        DequeCall::PushLeft(value) => values.push_front(value),
        DequeCall::PushRight(value) => values.push_back(value),
        DequeCall::PopLeft => return values.pop_front().into(),
        DequeCall::PopRight => return values.pop_back().into(),
    }
    Reply::Done
}

/// A group for each value, and one for each pop that found nothing. A pending pop is in no group,
/// because it may be what removed a value that stays.
fn group_by_value<C, T: Eq + Hash>(
    history: &History<C, Reply<T>>,
    pushed: impl Fn(&C) -> Option<&T>,
) -> Vec<Vec<usize>> {
    let mut groups: Vec<Vec<usize>> = Vec::new();
    let mut group_of = HashMap::new();
    for (index, operation) in history.operations().iter().enumerate() {
        let group = match (pushed(operation.call()), operation.reply()) {
            (Some(value), _) | (None, Some(Reply::Value(value))) => {
                *group_of.entry(value).or_insert(groups.len())
            }
            (None, Some(_)) => groups.len(),
            (None, None) => continue,
        };
        match groups.get_mut(group) {
            Some(members) => members.push(index),
            None => groups.push(vec![index]),
        }
    }
    groups
}
