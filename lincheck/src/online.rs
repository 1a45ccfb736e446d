//! The online checker, after the universal construction of Wang and others (*A Forward
//! Simulation-Based Hierarchy of Linearizable Concurrent Objects*, section 3).
//!
//! The paper's simplified object keeps one linearization of the history so far, and picks a new one
//! for each operation. A checker cannot know which one an implementation picked, so it keeps them
//! all. Of each linearization it needs only the *configuration*: the final state, and the replies
//! of the operations that have taken effect but not returned.
//!
//! A call changes no configuration. At a return, the checker extends each configuration by running
//! operations, in every order, until the returning operation has taken effect. It keeps the
//! configurations in which that operation got the right reply. Stopping there loses nothing, since
//! the other running operations can still take effect at a later return.

mod configuration;

use crate::budget::{Budget, DEFAULT_BUDGET, TooLarge};
use crate::history::{Event, History};
use crate::shrink::{shrink, shrink_budget};
use crate::specification::Specification;
use crate::verdict::{Cause, Verdict, Violation};
use configuration::{Configuration, ConfigurationSet};
use std::error::Error;
use std::fmt::{self, Debug, Display};

/// Checks any [`Specification`] one event at a time, and fails at the first return that no
/// linearization explains.
///
/// It keeps nothing of an operation that has returned, so a run may be of any length. Its cost is
/// the number of linearizations that differ in their outcome so far. That is exponential in the
/// operations that overlap, and for a collection in the values present whose pushes overlapped,
/// so keep both few. Each return has a budget, which bounds its time and the checker's memory.
///
/// Report events in the order in which they happened. `id` is any number that no other running
/// operation has, such as the thread's. [`check_online`] does this for a recorded history.
///
/// ```
/// use lincheck::{Deque, DequeCall, OnlineChecker, OnlineError};
///
/// let mut checker = OnlineChecker::new(Deque::new());
/// checker.on_call(0, DequeCall::PushLeft('a'));
/// checker.on_call(1, DequeCall::PopRight);
/// checker.on_return(1, Some('a'))?;
/// checker.on_call(1, DequeCall::PopLeft);
/// assert_eq!(checker.on_return(1, Some('a')), Err(OnlineError::Violation));
/// # Ok::<(), OnlineError>(())
/// ```
#[derive(Clone)]
pub struct OnlineChecker<S: Specification> {
    running: Vec<(usize, S::Call)>,
    configurations: Vec<Configuration<S>>,
    budget: u64,
}

/// Why an [`OnlineChecker`] did not accept a return.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum OnlineError {
    /// With this return the history is not linearizable.
    Violation,
    /// There are too many linearizations to keep.
    TooLarge(TooLarge),
}

impl Display for OnlineError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Violation => out.write_str("no linearization explains this return"),
            Self::TooLarge(error) => Display::fmt(error, out),
        }
    }
}

impl Error for OnlineError {}

impl<S: Specification> OnlineChecker<S> {
    /// A checker for an object that starts as `initial`, with [`DEFAULT_BUDGET`] for each return.
    pub fn new(initial: S) -> Self {
        Self::with_budget(initial, DEFAULT_BUDGET)
    }

    /// A checker that may take `budget` steps for each return.
    pub fn with_budget(initial: S, budget: u64) -> Self {
        Self {
            running: Vec::new(),
            configurations: vec![Configuration {
                state: initial,
                replies: Vec::new(),
            }],
            budget,
        }
    }

    /// Operation `id` starts.
    ///
    /// # Panics
    ///
    /// If `id` is running.
    #[track_caller]
    pub fn on_call(&mut self, id: usize, call: S::Call) {
        assert!(self.index_of(id).is_none(), "{id} is already running");
        self.running.push((id, call));
    }

    /// Operation `id` ends.
    ///
    /// # Errors
    ///
    /// If no linearization gives it this reply, or the budget runs out. The checker is then as it
    /// was before, with the operation still running.
    ///
    /// # Panics
    ///
    /// Unless `id` is running.
    #[track_caller]
    pub fn on_return(&mut self, id: usize, reply: impl Into<S::Reply>) -> Result<(), OnlineError> {
        let Some(index) = self.index_of(id) else {
            panic!("{id} is not running");
        };
        let explaining = self.explain(index, &reply.into());
        let explaining = explaining.map_err(OnlineError::TooLarge)?;
        if explaining.is_empty() {
            return Err(OnlineError::Violation);
        }
        self.configurations = explaining;
        self.running.remove(index);
        Ok(())
    }

    fn index_of(&self, id: usize) -> Option<usize> {
        self.running.iter().position(|&(other, _)| other == id)
    }

    /// The configurations that are left once `running[index]` has returned `reply`.
    fn explain(&self, index: usize, reply: &S::Reply) -> Result<Vec<Configuration<S>>, TooLarge> {
        let budget = &mut Budget::new(self.budget);
        let mut reached = ConfigurationSet::new();
        for configuration in &self.configurations {
            let mut configuration = configuration.clone();
            configuration.replies.resize(self.running.len(), None);
            reached.insert(configuration, budget)?;
        }
        let mut visited = 0;
        while let Some(from) = reached.members.get(visited) {
            if from.replies[index].is_none() {
                for (next, (_, call)) in self.running.iter().enumerate() {
                    if let Some(extended) = reached.members[visited].after(next, call) {
                        reached.insert(extended, budget)?;
                    }
                }
            }
            visited += 1;
        }
        // The same reply is removed from every configuration that is kept, so they stay distinct.
        let mut kept = reached.members;
        kept.retain_mut(|kept| kept.replies.remove(index).as_ref() == Some(reply));
        Ok(kept)
    }
}

impl<S: Specification> Debug for OnlineChecker<S> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("OnlineChecker")
            .field("running", &self.running.len())
            .field("configurations", &self.configurations.len())
            .finish_non_exhaustive()
    }
}

/// Gives `history` to an [`OnlineChecker`] for an object that starts as `initial`.
///
/// Use it for a long history that never has many linearizations at once. Unlike
/// [`check`](crate::check) it has no budget for the whole, but it cannot look ahead to see in which
/// order values leave.
///
/// # Errors
///
/// [`TooLarge`] if some return takes more than [`DEFAULT_BUDGET`] steps.
pub fn check_online<S: Specification>(
    history: &History<S::Call, S::Reply>,
    initial: S,
) -> Result<Verdict<S::Call, S::Reply>, TooLarge> {
    let Some(time) = first_unexplained_return(history, &initial)? else {
        return Ok(Verdict::Linearizable);
    };
    let prefix = history.until(time);
    let all = (0..prefix.operations().len()).collect();
    let mut violation = Violation::new(Cause::NoValidOrder, &prefix, all);
    let budget = shrink_budget(&violation);
    shrink(&initial, &mut violation, budget, |part, _| {
        let found = first_unexplained_return(part, &initial).ok()?;
        Some(found.is_some())
    });
    Ok(Verdict::Violation(violation))
}

/// The time of the first return that no linearization explains, if there is one.
fn first_unexplained_return<S: Specification>(
    history: &History<S::Call, S::Reply>,
    initial: &S,
) -> Result<Option<u64>, TooLarge> {
    let operations = history.operations();
    let mut checker = OnlineChecker::new(initial.clone());
    for event in history.events() {
        match event {
            Event::Call(index) => checker.on_call(index, operations[index].call().clone()),
            Event::Return(index) => {
                let reply = operations[index].reply().expect("it has returned");
                match checker.on_return(index, reply.clone()) {
                    Ok(()) => {}
                    Err(OnlineError::Violation) => return Ok(operations[index].returned_at()),
                    Err(OnlineError::TooLarge(error)) => return Err(error),
                }
            }
        }
    }
    Ok(None)
}
