//! Histories on both sides of the line between linearizable and not.

use lincheck::{Call, DequeCall, History, Operation, Reply, Specification, Stack};
use proptest::prelude::*;
use std::fmt::Debug;

pub(crate) type Plain = History<Call<u32>, Reply<u32>>;

pub(crate) fn push(value: u32, from: u64, to: u64) -> Operation<Call<u32>, Reply<u32>> {
    Operation::completed(Call::Push(value), from, Reply::Done, to)
}

pub(crate) fn pop(value: Option<u32>, from: u64, to: u64) -> Operation<Call<u32>, Reply<u32>> {
    Operation::completed(Call::Pop, from, value.into(), to)
}

pub(crate) fn plain_call(kind: u8, value: u32) -> Call<u32> {
    [Call::Push(value), Call::Pop][usize::from(kind % 2)]
}

pub(crate) fn deque_call(kind: u8, value: u32) -> DequeCall<u32> {
    use DequeCall::*;
    [PushLeft(value), PushRight(value), PopLeft, PopRight][usize::from(kind % 4)]
}

/// A sequential run whose operations are stretched, which keeps it linearizable, and some of
/// which are moved, left pending or given another reply, which may not. Times often tie.
pub(crate) fn histories<S>(
    most: usize,
    call: fn(u8, u32) -> S::Call,
) -> impl Strategy<Value = History<S::Call, S::Reply>>
where
    S: Specification<Reply = Reply<u32>, Call: Debug> + Default,
{
    let step = (0..4u8, 0..4u64, 0..4u64, 0..24u8, 0..2 * most as u64);
    prop::collection::vec(step, 0..=most).prop_map(move |steps| {
        let mut state = S::default();
        let operation = |(index, (kind, before, after, twist, other))| {
            let call = call(kind, index as u32);
            let mut reply = state.apply(&call);
            let mut instant = 2 * index as u64;
            match twist {
                0..3 => return Operation::pending(call, instant.saturating_sub(before)),
                3 => return Operation::pending(call, other),
                4..8 => instant = other,
                8 if reply != Reply::Done => reply = Reply::Empty,
                9 if reply != Reply::Done => reply = Reply::Value(other as u32 / 2),
                _ => {}
            }
            Operation::completed(call, instant.saturating_sub(before), reply, instant + after)
        };
        steps.into_iter().enumerate().map(operation).collect()
    })
}

/// Threads that take turns at random on a correct stack. An operation takes three turns: its call,
/// its effect and its return.
pub(crate) struct Simulation {
    pub(crate) threads: usize,
    pub(crate) operations: usize,
    /// One in this many operations that change the stack never returns. As every pending pop has
    /// taken a value, a checker has none to spare.
    pub(crate) pending_one_in: u32,
}

impl Simulation {
    pub(crate) fn run(&self, seed: u64) -> Vec<Operation<Call<u32>, Reply<u32>>> {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut stack = Stack::new();
        let mut running = vec![None; self.threads];
        let mut operations = Vec::new();
        let mut now = 0;
        while operations.len() < self.operations || running.iter().any(Option::is_some) {
            now += 1;
            // Low threads get few turns, so that their operations span many others.
            let mut any_thread = || random.usize(..self.threads);
            let thread = &mut running[any_thread().max(any_thread())];
            *thread = match *thread {
                None if operations.len() >= self.operations => None,
                None => Some((plain_call(random.u8(..), now as u32), now, None)),
                Some((call, called_at, None)) => Some((call, called_at, Some(stack.apply(&call)))),
                Some((call, called_at, Some(reply))) => {
                    operations.push(match random.u32(..self.pending_one_in) {
                        0 if reply != Reply::Empty => Operation::pending(call, called_at),
                        _ => Operation::completed(call, called_at, reply, now),
                    });
                    None
                }
            };
        }
        operations
    }
}
