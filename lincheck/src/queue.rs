//! The fast queue checker.
//!
//! A complete queue history with distinct values is linearizable exactly if it has none of four
//! patterns (Henzinger, Sezgin and Vafeiadis; Bouajjani, Emmi, Enea and Hamza): a value popped
//! before it is pushed, a value popped twice, a value that overtakes another, and an empty pop
//! during all of which some value is present. Each takes one sort to find.
//!
//! A pending push returns at the end of time. So does a pending pop, and it takes a value that no
//! other pop returned: the earliest such pop takes the value whose push returned first, and so on.
//! Both of the last two patterns only ever need the values that were in by some moment to be on
//! their way out by some other, and no other assignment does that sooner.

use crate::calls::{Call, Reply};
use crate::collections::Queue;
use crate::history::{History, Operation};
use crate::shrink::shrink;
use crate::verdict::{Cause, Verdict, Violation};
use std::collections::HashMap;
use std::error::Error;
use std::fmt::{self, Display};
use std::hash::Hash;

/// How many operations may be looked at again while a violation is shrunk.
const SHRINK_BUDGET: usize = 1_000_000;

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

/// Decides in O(n log n) whether `history` is linearizable for a queue that starts empty.
///
/// It is as exact as [`check`](crate::check), pending operations included.
///
/// ```
/// use lincheck::{Call, History, Operation, Reply, check_queue};
///
/// let overtaking = History::from_iter([
///     Operation::completed(Call::Push('a'), 0, Reply::Done, 1),
///     Operation::completed(Call::Push('b'), 2, Reply::Done, 3),
///     Operation::completed(Call::Pop, 4, Reply::Value('b'), 5),
/// ]);
/// assert!(!check_queue(&overtaking)?.is_linearizable());
/// # Ok::<(), lincheck::RepeatedValue>(())
/// ```
///
/// # Errors
///
/// [`RepeatedValue`] unless each push has a value of its own.
pub fn check_queue<T: Clone + Eq + Hash>(
    history: &History<Call<T>, Reply<T>>,
) -> Result<Verdict<Call<T>, Reply<T>>, RepeatedValue> {
    let Some(Finding { cause, mut indices }) = find_pattern(history.operations())? else {
        return Ok(Verdict::Linearizable);
    };
    indices.sort_unstable();
    indices.dedup();
    let mut violation = Violation {
        cause,
        witness: history.select(&indices),
        indices,
    };
    let mut budget = SHRINK_BUDGET;
    shrink(&Queue::new(), &mut violation, |part| {
        budget = budget.checked_sub(part.operations().len())?;
        let found = find_pattern(part.operations()).ok()?;
        Some(found.is_some_and(|finding| finding.cause == cause))
    });
    Ok(Verdict::Violation(violation))
}

type Operations<T> = [Operation<Call<T>, Reply<T>>];

struct Finding {
    cause: Cause,
    indices: Vec<usize>,
}

/// One value's time in the queue. It is certainly there strictly between `from` and `until`.
#[derive(Clone, Copy)]
struct Stay {
    push: usize,
    pop: Option<usize>,
    from: u64,
    /// Wider than a time, so that a value that is never popped outlasts every operation.
    until: u128,
}

impl Stay {
    fn end_with(&mut self, pop: usize, called_at: u64) {
        self.pop = Some(pop);
        self.until = called_at.into();
    }

    fn indices(&self) -> impl Iterator<Item = usize> + use<> {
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

fn find_pattern<T: Eq + Hash>(
    operations: &Operations<T>,
) -> Result<Option<Finding>, RepeatedValue> {
    let mut stays = match match_pops(operations, &index_pushes(operations)?) {
        Ok(stays) => stays,
        Err(finding) => return Ok(Some(finding)),
    };
    stays.sort_by_key(|stay| stay.from);
    let guessed = assign_pending_pops(operations, &mut stays);
    let presence = Presence::new(&stays);
    let finding = find_overtaking(operations, &stays, &presence)
        .or_else(|| find_false_empty(operations, &presence));
    // A reader must see the pending pops, and the values that keep them from being the excuse.
    Ok(finding.map(|mut finding| {
        finding.indices.extend(guessed);
        finding
    }))
}

/// Gives each value the pop that returned it.
fn match_pops<T: Eq + Hash>(
    operations: &Operations<T>,
    pushes: &HashMap<&T, usize>,
) -> Result<Vec<Stay>, Finding> {
    let begin = |(push, operation): (usize, &Operation<_, _>)| {
        matches!(operation.call(), Call::Push(_)).then(|| Stay {
            push,
            pop: None,
            from: operation.deadline(),
            until: u128::MAX,
        })
    };
    let mut stays: Vec<_> = operations.iter().enumerate().map(begin).collect();
    for (index, operation) in operations.iter().enumerate() {
        let found = |cause, stay: Option<&Stay>| {
            let others = stay.into_iter().flat_map(Stay::indices);
            let indices = others.chain([index]).collect();
            Err(Finding { cause, indices })
        };
        let value = match (operation.call(), operation.reply()) {
            (Call::Pop, Some(Reply::Value(value))) => value,
            (_, None) | (Call::Pop, Some(Reply::Empty)) => continue,
            (Call::Push(_), Some(Reply::Done)) => continue,
            _ => return found(Cause::WrongKindOfReply, None),
        };
        let Some(stay) = pushes.get(value).and_then(|&push| stays[push].as_mut()) else {
            return found(Cause::NeverPushed, None);
        };
        if operation.deadline() < operations[stay.push].called_at() {
            return found(Cause::NeverPushed, Some(stay));
        }
        if stay.pop.is_some() {
            return found(Cause::PoppedTwice, Some(stay));
        }
        stay.end_with(index, operation.called_at());
    }
    Ok(stays.into_iter().flatten().collect())
}

/// Pairs pending pops with the values left over, both oldest first, and returns the indices of
/// all pending pops and of the pushes paired with them.
fn assign_pending_pops<T>(operations: &Operations<T>, stays: &mut [Stay]) -> Vec<usize> {
    let mut left_over = stays.iter_mut().filter(|stay| stay.pop.is_none());
    let mut involved = Vec::new();
    for (index, operation) in operations.iter().enumerate() {
        if let (Call::Pop, None) = (operation.call(), operation.reply()) {
            involved.push(index);
            if let Some(stay) = left_over.next() {
                stay.end_with(index, operation.called_at());
                involved.push(stay.push);
            }
        }
    }
    involved
}

/// The stays that no earlier one outlasts, so that both `from` and `until` ascend.
struct Presence(Vec<Stay>);

impl Presence {
    fn new(stays_by_start: &[Stay]) -> Self {
        let mut longest = stays_by_start.to_vec();
        longest.dedup_by(|later, kept| later.until <= kept.until);
        Self(longest)
    }

    /// Of the values that were in before `time`, the place of the one that stays longest.
    fn last_to_leave(&self, time: u128) -> Option<usize> {
        let entered = self.0.partition_point(|stay| u128::from(stay.from) < time);
        entered.checked_sub(1)
    }

    /// The place of the value that is certainly there at `time` and stays longest.
    fn present_at(&self, time: u128) -> Option<usize> {
        let place = self.last_to_leave(time)?;
        (time < self.0[place].until).then_some(place)
    }
}

fn find_overtaking<T>(
    operations: &Operations<T>,
    stays: &[Stay],
    presence: &Presence,
) -> Option<Finding> {
    stays.iter().find_map(|younger| {
        let left_by = operations[younger.pop?].returned_at()?;
        let pushed_at = operations[younger.push].called_at();
        let older = presence.0[presence.last_to_leave(pushed_at.into())?];
        (u128::from(left_by) < older.until).then(|| Finding {
            cause: Cause::Overtaken,
            indices: older.indices().chain(younger.indices()).collect(),
        })
    })
}

fn find_false_empty<T>(operations: &Operations<T>, presence: &Presence) -> Option<Finding> {
    let stays = &presence.0;
    let successor = |place: usize| presence.present_at(stays[place].until);
    // For each stay, the first moment from its end on at which the queue may be empty.
    let mut gap = vec![0; stays.len()];
    for place in (0..stays.len()).rev() {
        gap[place] = successor(place).map_or(stays[place].until, |next| gap[next]);
    }

    let mut empties = operations.iter().enumerate();
    empties.find_map(|(index, operation)| {
        let Reply::Empty = operation.reply()? else {
            return None;
        };
        let returned_at = u128::from(operation.deadline());
        let first = presence.present_at(operation.called_at().into())?;
        (returned_at < gap[first]).then(|| {
            let cover = std::iter::successors(Some(first), |&place| {
                successor(place).filter(|_| stays[place].until <= returned_at)
            });
            let cover = cover.flat_map(|place| stays[place].indices());
            Finding {
                cause: Cause::NotEmpty,
                indices: cover.chain([index]).collect(),
            }
        })
    })
}
