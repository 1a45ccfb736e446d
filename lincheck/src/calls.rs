//! What is asked of a collection, and what it answers.

use std::fmt::{self, Display};

/// An operation on a [`Stack`](crate::Stack) or a [`Queue`](crate::Queue).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Call<T> {
    /// Inserts a value.
    Push(T),
    /// Removes a value.
    Pop,
}

/// An operation on a [`Deque`](crate::Deque).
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
