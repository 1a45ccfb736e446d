//! The specifications of a stack, a queue and a deque.

use crate::action::{Action, End, group_by_value};
use crate::calls::{Call, DequeCall, Reply};
use crate::history::History;
use crate::lookahead::Lookahead;
use crate::specification::Specification;
use crate::verdict::Verdict;
use crate::{check_queue, check_stack};
use std::collections::VecDeque;
use std::hash::Hash;

/// Defines a specification from the [`Action`] that each of its calls stands for, and its fast
/// checker if it has one.
macro_rules! collection {
    ($(#[$doc:meta])* $name:ident, $call:ident, $action:ident $(, $fast:ident)?) => {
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
                $action(call).apply(&mut self.0)
            }

            fn heap_words(&self) -> usize {
                self.0.len() * size_of::<T>().div_ceil(size_of::<usize>()).max(1)
            }

            fn separable_groups(&self, history: &History<$call<T>, Reply<T>>) -> Vec<Vec<usize>> {
                group_by_value(&self.0, history, $action)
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
                let lookahead = Lookahead::new(&self.0, history, $action);
                move |state, call| lookahead.is_dead_end(&state.0, $action(call))
            }
        }
    };
}

collection! {
    /// Last in, first out.
    Stack, Call, stack_action, check_stack
}

collection! {
    /// First in, first out.
    Queue, Call, queue_action, check_queue
}

collection! {
    /// In and out at both ends.
    Deque, DequeCall, deque_action
}

fn stack_action<T>(call: &Call<T>) -> Action<'_, T> {
    match call {
        Call::Push(value) => Action::Push(End::Right, value),
        Call::Pop => Action::Pop(End::Right),
    }
}

fn queue_action<T>(call: &Call<T>) -> Action<'_, T> {
    match call {
        Call::Push(value) => Action::Push(End::Right, value),
        Call::Pop => Action::Pop(End::Left),
    }
}

fn deque_action<T>(call: &DequeCall<T>) -> Action<'_, T> {
    match call {
        DequeCall::PushLeft(value) => Action::Push(End::Left, value),
        DequeCall::PushRight(value) => Action::Push(End::Right, value),
        DequeCall::PopLeft => Action::Pop(End::Left),
        DequeCall::PopRight => Action::Pop(End::Right),
    }
}
