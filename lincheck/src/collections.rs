//! The specifications of a stack, a queue and a deque.

use crate::calls::{Call, DequeCall, Reply};
use crate::history::History;
use crate::specification::Specification;
use crate::steps::{End, Exits, Step, group_by_value};
use crate::verdict::Verdict;
use crate::{check_queue, check_stack};
use std::collections::VecDeque;
use std::hash::Hash;

/// Defines a specification from the [`Step`] that each of its calls stands for, and its fast
/// checker if it has one.
macro_rules! collection {
    ($(#[$doc:meta])* $name:ident, $call:ident, $step:ident $(, $fast:ident)?) => {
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
                $step(call).apply(&mut self.0)
            }

            fn heap_words(&self) -> usize {
                self.0.len() * size_of::<T>().div_ceil(size_of::<usize>()).max(1)
            }

            fn separable_groups(&self, history: &History<$call<T>, Reply<T>>) -> Vec<Vec<usize>> {
                group_by_value(&self.0, history, $step)
            }

            $(fn fast_verdict(
                &self,
                history: &History<$call<T>, Reply<T>>,
            ) -> Option<Verdict<$call<T>, Reply<T>>> {
                self.0.is_empty().then(|| $fast(history).ok())?
            })?

            fn dead_ends<'a>(
                &'a self,
                history: &'a History<$call<T>, Reply<T>>,
            ) -> impl Fn(&Self, &$call<T>) -> bool {
                let exits = Exits::new(&self.0, history, $step);
                move |state, call| exits.is_dead_end(&state.0, $step(call))
            }
        }
    };
}

collection! {
    /// Last in, first out.
    Stack, Call, stack_step, check_stack
}

collection! {
    /// First in, first out.
    Queue, Call, queue_step, check_queue
}

collection! {
    /// In and out at both ends.
    Deque, DequeCall, deque_step
}

fn stack_step<T>(call: &Call<T>) -> Step<'_, T> {
    match call {
        Call::Push(value) => Step::Push(End::Right, value),
        Call::Pop => Step::Pop(End::Right),
    }
}

fn queue_step<T>(call: &Call<T>) -> Step<'_, T> {
    match call {
        Call::Push(value) => Step::Push(End::Right, value),
        Call::Pop => Step::Pop(End::Left),
    }
}

fn deque_step<T>(call: &DequeCall<T>) -> Step<'_, T> {
    match call {
        DequeCall::PushLeft(value) => Step::Push(End::Left, value),
        DequeCall::PushRight(value) => Step::Push(End::Right, value),
        DequeCall::PopLeft => Step::Pop(End::Left),
        DequeCall::PopRight => Step::Pop(End::Right),
    }
}
