//! Matches each push with the pop that returned its value, in a history whose values are distinct.

use crate::calls::{Call, Reply};
use crate::history::Operation;
use crate::verdict::Cause;
use std::collections::HashMap;
use std::error::Error;
use std::fmt::{self, Display};
use std::hash::Hash;

/// Two pushes carry the same value. [`check`](crate::check) takes such histories.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RepeatedValue {
    /// Where the two pushes stand in the history.
    pub indices: [usize; 2],
}

impl Display for RepeatedValue {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [first, second] = self.indices;
        write!(out, "operations {first} and {second} push the same value")
    }
}

impl Error for RepeatedValue {}

pub(crate) type Operations<T> = [Operation<Call<T>, Reply<T>>];

/// The operations that show a violation, in any order and perhaps repeated.
pub(crate) struct Counterexample {
    pub(crate) cause: Cause,
    pub(crate) indices: Vec<usize>,
}

/// The indices of one value's operations.
#[derive(Clone, Copy)]
pub(crate) struct Pair {
    pub(crate) push: usize,
    pub(crate) pop: Option<usize>,
}

impl Pair {
    pub(crate) fn indices(self) -> impl Iterator<Item = usize> {
        self.pop.into_iter().chain([self.push])
    }
}

/// Where each value is pushed.
pub(crate) fn index_pushes<T: Eq + Hash>(
    operations: &Operations<T>,
) -> Result<HashMap<&T, usize>, RepeatedValue> {
    let mut pushes = HashMap::new();
    for (index, operation) in operations.iter().enumerate() {
        if let Call::Push(value) = operation.call()
            && let Some(earlier) = pushes.insert(value, index)
        {
            let indices = [earlier, index];
            return Err(RepeatedValue { indices });
        }
    }
    Ok(pushes)
}

/// A pair for each push, or a violation that does not depend on the collection's order.
pub(crate) fn match_pops<T: Eq + Hash>(
    operations: &Operations<T>,
    pushes: HashMap<&T, usize>,
) -> Result<Vec<Pair>, Counterexample> {
    let unmatched = |(push, operation): (usize, &Operation<_, _>)| {
        matches!(operation.call(), Call::Push(_)).then_some(Pair { push, pop: None })
    };
    let mut pairs: Vec<_> = operations.iter().enumerate().map(unmatched).collect();
    for (index, operation) in operations.iter().enumerate() {
        let found = |cause, pair: Option<Pair>| {
            let others = pair.into_iter().flat_map(Pair::indices);
            let indices = others.chain([index]).collect();
            Err(Counterexample { cause, indices })
        };
        let value = match (operation.call(), operation.reply()) {
            (Call::Pop, Some(Reply::Value(value))) => value,
            (_, None) | (Call::Pop, Some(Reply::Empty)) => continue,
            (Call::Push(_), Some(Reply::Done)) => continue,
            _ => return found(Cause::WrongKindOfReply, None),
        };
        let Some(pair) = pushes.get(value).and_then(|&push| pairs[push].as_mut()) else {
            return found(Cause::NeverPushed, None);
        };
        if operation.deadline() < operations[pair.push].called_at() {
            return found(Cause::NeverPushed, Some(*pair));
        }
        if pair.pop.is_some() {
            return found(Cause::PoppedTwice, Some(*pair));
        }
        pair.pop = Some(index);
    }
    Ok(pairs.into_iter().flatten().collect())
}
