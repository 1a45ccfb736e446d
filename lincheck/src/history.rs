//! Operations and when they ran.

use std::fmt::{self, Display};

/// A call of type `C` and, unless it is pending, its reply of type `R`.
///
/// One operation precedes another if it returned strictly before the other was called. Equal
/// times overlap, so a coarse clock can miss a violation but never invents one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Operation<C, R> {
    call: C,
    called_at: u64,
    returned: Option<(R, u64)>,
}

impl<C, R> Operation<C, R> {
    /// An operation that returned.
    ///
    /// # Panics
    ///
    /// If it returned before it was called.
    pub fn completed(call: C, called_at: u64, reply: R, returned_at: u64) -> Self {
        let mut operation = Self::pending(call, called_at);
        operation.complete(reply, returned_at);
        operation
    }

    /// An operation that never returned. It may or may not have taken effect.
    pub fn pending(call: C, called_at: u64) -> Self {
        Self {
            call,
            called_at,
            returned: None,
        }
    }

    pub(crate) fn complete(&mut self, reply: R, returned_at: u64) {
        assert!(
            self.called_at <= returned_at,
            "an operation called at {} cannot return at {returned_at}",
            self.called_at
        );
        self.returned = Some((reply, returned_at));
    }

    /// What was asked.
    pub fn call(&self) -> &C {
        &self.call
    }

    /// When it was asked.
    pub fn called_at(&self) -> u64 {
        self.called_at
    }

    /// The answer, unless the operation is pending.
    pub fn reply(&self) -> Option<&R> {
        self.returned.as_ref().map(|(reply, _)| reply)
    }

    /// When it was answered, unless the operation is pending.
    pub fn returned_at(&self) -> Option<u64> {
        self.returned.as_ref().map(|&(_, time)| time)
    }

    /// The last moment at which it can take effect.
    pub(crate) fn deadline(&self) -> u64 {
        self.returned_at().unwrap_or(u64::MAX)
    }
}

/// The operations on one object, in the order of their calls.
///
/// Get one from a [`Recorder`](crate::Recorder), or collect [`Operation`]s in any order. It is
/// displayed one event a line, with each operation's index as its name.
///
/// ```
/// use lincheck::{Call, History, Operation, Reply};
///
/// let history = History::from_iter([
///     Operation::pending(Call::Push(7), 0),
///     Operation::completed(Call::Pop, 1, Reply::Value(7), 2),
/// ]);
/// assert_eq!(history.to_string(), "[0] call push(7)\n  [1] call pop\n  [1] return 7\n");
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct History<C, R> {
    operations: Vec<Operation<C, R>>,
}

impl<C, R> History<C, R> {
    /// The operations, in the order of their calls.
    pub fn operations(&self) -> &[Operation<C, R>] {
        &self.operations
    }

    /// Every call and return, in the order of time. At equal times calls come first, so that those
    /// operations overlap.
    pub(crate) fn events(&self) -> Vec<Event> {
        let mut events = Vec::with_capacity(2 * self.operations.len());
        for (index, operation) in self.operations.iter().enumerate() {
            events.push((operation.called_at, Event::Call(index)));
            events.extend(operation.returned_at().map(|at| (at, Event::Return(index))));
        }
        events.sort_unstable();
        events.into_iter().map(|(_, event)| event).collect()
    }
}

/// The start or the end of the operation at an index.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Event {
    Call(usize),
    Return(usize),
}

impl<C: Clone, R: Clone> History<C, R> {
    /// The operations at `indices`, which ascend.
    pub(crate) fn select(&self, indices: &[usize]) -> Self {
        let operations = indices.iter().map(|&i| self.operations[i].clone());
        Self {
            operations: operations.collect(),
        }
    }

    /// The history as it stood at `time`: later calls are absent, later returns pending.
    pub(crate) fn until(&self, time: u64) -> Self {
        let called = self.operations.partition_point(|op| op.called_at <= time);
        let mut operations = self.operations[..called].to_vec();
        for operation in &mut operations {
            operation.returned.take_if(|(_, at)| *at > time);
        }
        Self { operations }
    }
}

impl<C, R> FromIterator<Operation<C, R>> for History<C, R> {
    fn from_iter<I: IntoIterator<Item = Operation<C, R>>>(operations: I) -> Self {
        let mut operations = Vec::from_iter(operations);
        operations.sort_by_key(Operation::called_at);
        Self { operations }
    }
}

/// Deeper indentation than this no longer helps a reader.
const MAX_COLUMNS: usize = 16;

impl<C: Display, R: Display> History<C, R> {
    /// Writes one event a line, indenting operations that overlap by different amounts.
    pub(crate) fn write_events<N: Display>(
        &self,
        out: &mut fmt::Formatter<'_>,
        name: impl Fn(usize) -> N,
    ) -> fmt::Result {
        let mut columns = [None; MAX_COLUMNS];
        for event in self.events() {
            let (index, reply) = match event {
                Event::Call(index) => (index, None),
                Event::Return(index) => (index, self.operations[index].reply()),
            };
            // A call takes the first free column and its return frees that column.
            let (before, after) = match reply {
                None => (None, Some(index)),
                Some(_) => (Some(index), None),
            };
            let column = columns.iter().position(|&holder| holder == before);
            if let Some(column) = column {
                columns[column] = after;
            }
            let indent = 2 * column.unwrap_or(MAX_COLUMNS);
            let event = match reply {
                None => format!("call {}", self.operations[index].call),
                Some(reply) => format!("return {reply}"),
            };
            writeln!(out, "{:indent$}[{}] {}", "", name(index), event.trim_end())?;
        }
        Ok(())
    }
}

impl<C: Display, R: Display> Display for History<C, R> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_events(out, |index| index)
    }
}
