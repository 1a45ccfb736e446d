//! The abstract queue and stack of Bouajjani, Emmi, Enea and Mutluergil (*Proving linearizability
//! using forward simulations*, sections 4 and 5), run as monitors.
//!
//! The paper keeps the values present as a partial order. Here each push has an interval of time in
//! which it can have taken effect, and one push precedes another if its interval ends before the
//! other's starts. That is the same order, in constant space for each value.
//!
//! The stack monitor goes beyond the paper. A value is certainly on the stack from the return of
//! its push to the start of its pop. Another value pushed in that span would lie above it, and
//! would have to leave first. So when a pop commits, no value that is still present was pushed in
//! the span, and the monitor moves every interval that starts in the span to start at the span's
//! end. The paper's rules forget this, and accept Figure 1.5 of Haas's thesis, which is not
//! linearizable.

mod contents;
mod rejection;

pub use rejection::Rejection;

use crate::calls::{Call, Reply};
use contents::Contents;
use std::collections::BTreeMap;
use std::hash::Hash;

/// Checks a queue or a stack one event at a time, given the commit point of each pop.
///
/// A pop's *commit point* is the step that fixes its result, such as the compare-and-swap that
/// takes an element. Pushes need none. Knowing these points, a monitor never searches: it rejects
/// the very event at which a run goes wrong, and a run with no rejection is linearizable.
///
/// - Report events in the order in which they happened. No other thread may act between a commit
///   point and its report, so use a model checker that runs one thread at a time, or a lock.
/// - `id` is any number that no other running operation has, such as the thread's.
/// - The values present at one time must be distinct. The collection starts empty.
/// - A rejected event changes nothing.
///
/// Memory grows with the values present and the operations running. An event takes time logarithmic
/// in the number of values, and a stack's commit also visits the operations that overlap its pop.
///
/// ```
/// use lincheck::{Call, Monitor, Rejection, Reply};
///
/// let mut queue = Monitor::queue();
/// for value in ['a', 'b'] {
///     queue.on_call(0, Call::Push(value))?;
///     queue.on_return(0, Reply::Done)?;
/// }
/// queue.on_call(1, Call::Pop)?;
/// assert_eq!(queue.on_commit(1, Some('b')), Err(Rejection::Blocked { value: 'b', by: 'a' }));
/// queue.on_commit(1, Some('a'))?;
/// queue.on_return(1, Reply::Value('a'))?;
/// # Ok::<(), Rejection<char>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Monitor<T> {
    order: Order,
    /// Counts calls and returns, so no two have the same time.
    now: u64,
    running: BTreeMap<usize, Running<T>>,
    contents: Contents<T>,
}

#[derive(Clone, Copy, Debug)]
enum Order {
    Fifo,
    Lifo,
}

#[derive(Clone, Debug)]
enum Running<T> {
    Push {
        value: T,
        called_at: u64,
    },
    /// The pop cannot take effect before `earliest`, which is its call or later.
    Pop {
        earliest: u64,
    },
    Committed(Reply<T>),
}

impl<T: Clone + Eq + Hash> Monitor<T> {
    /// The monitor of a queue: AbsQ of Bouajjani and others.
    ///
    /// A commit must be the pop's linearization point. The pop may take a value `v` unless another
    /// value is present whose push returned before the push of `v` was called. The pop may find
    /// nothing only while the push of every value present is still running. So even a correct queue
    /// is rejected if it reports an empty pop's commit later than the moment at which the queue was
    /// empty.
    pub fn queue() -> Self {
        Self::new(Order::Fifo)
    }

    /// The monitor of a stack: AbsS of Bouajjani and others, made stricter so that it accepts only
    /// linearizable runs.
    ///
    /// A pop may take effect at any time from its call to its commit. A commit is accepted exactly
    /// if the pushes and the committed pops so far are linearizable in that way. So if a value lies
    /// above the one that a pop takes, the pop that removes the upper value must commit first.
    pub fn stack() -> Self {
        Self::new(Order::Lifo)
    }

    fn new(order: Order) -> Self {
        Self {
            order,
            now: 0,
            running: BTreeMap::new(),
            contents: Contents::new(),
        }
    }

    /// Operation `id` starts.
    ///
    /// # Errors
    ///
    /// [`Rejection::AlreadyPresent`] if it pushes a value that is present.
    ///
    /// # Panics
    ///
    /// If `id` is running.
    #[track_caller]
    pub fn on_call(&mut self, id: usize, call: Call<T>) -> Result<(), Rejection<T>> {
        assert!(!self.running.contains_key(&id), "{id} is already running");
        let now = self.tick();
        let operation = match call {
            Call::Push(value) if self.contents.interval(&value).is_some() => {
                return Err(Rejection::AlreadyPresent(value));
            }
            Call::Push(value) => {
                self.contents.insert(value.clone(), now);
                let called_at = now;
                Running::Push { value, called_at }
            }
            Call::Pop => Running::Pop { earliest: now },
        };
        self.running.insert(id, operation);
        Ok(())
    }

    /// Pop `id` takes a value, or settles on finding nothing.
    ///
    /// # Errors
    ///
    /// If the collection cannot give that result now, or `id` is a push or has committed before.
    ///
    /// # Panics
    ///
    /// Unless `id` is running.
    #[track_caller]
    pub fn on_commit(&mut self, id: usize, taken: Option<T>) -> Result<(), Rejection<T>> {
        let &Running::Pop { earliest } = self.operation(id) else {
            return Err(Rejection::UnexpectedCommit);
        };
        let takes_effect = match self.order {
            Order::Fifo => self.now + 1,
            Order::Lifo => earliest,
        };
        match &taken {
            Some(value) => self.take(value, takes_effect)?,
            None => {
                if let Some(present) = self.contents.pushed_before(takes_effect) {
                    return Err(Rejection::NotEmpty(present.clone()));
                }
            }
        }
        self.running.insert(id, Running::Committed(taken.into()));
        Ok(())
    }

    /// Operation `id` ends. `()` and `Option<T>` both convert to a [`Reply`].
    ///
    /// # Errors
    ///
    /// Unless it is a push that returns [`Reply::Done`], or a pop that returns what it committed.
    ///
    /// # Panics
    ///
    /// Unless `id` is running.
    #[track_caller]
    pub fn on_return(&mut self, id: usize, reply: impl Into<Reply<T>>) -> Result<(), Rejection<T>> {
        let expected = match self.operation(id) {
            Running::Push { .. } => &Reply::Done,
            Running::Pop { .. } => return Err(Rejection::MissingCommit),
            Running::Committed(reply) => reply,
        };
        if reply.into() != *expected {
            let expected = expected.clone();
            return Err(Rejection::WrongReply { expected });
        }
        let now = self.tick();
        if let Some(Running::Push { value, called_at }) = self.running.remove(&id) {
            self.contents.complete(value, called_at, now);
        }
        Ok(())
    }

    /// Removes `value` for a pop that takes effect at `popped_at` or later.
    fn take(&mut self, value: &T, popped_at: u64) -> Result<(), Rejection<T>> {
        let Some(push) = self.contents.interval(value) else {
            return Err(Rejection::NotPresent(value.clone()));
        };
        let certainly_present = push.end.min(popped_at)..popped_at;
        let blocker = match self.order {
            Order::Fifo => self.contents.pushed_before(push.start),
            Order::Lifo => self.contents.pushed_within(&certainly_present),
        };
        if let Some(blocker) = blocker {
            let (value, by) = (value.clone(), blocker.clone());
            return Err(Rejection::Blocked { value, by });
        }
        self.contents.remove(value);
        if let Order::Lifo = self.order {
            self.contents.postpone(&certainly_present);
            for operation in self.running.values_mut() {
                if let Running::Pop { earliest } = operation
                    && certainly_present.contains(earliest)
                {
                    *earliest = popped_at;
                }
            }
        }
        Ok(())
    }

    #[track_caller]
    fn operation(&self, id: usize) -> &Running<T> {
        let Some(operation) = self.running.get(&id) else {
            panic!("{id} is not running");
        };
        operation
    }

    fn tick(&mut self) -> u64 {
        self.now += 1;
        self.now
    }
}
