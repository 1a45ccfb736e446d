//! Cancellation: a flag that jobs read, and that spreads to nested calls.

use super::OwnedTasks;
use super::queue::RemoteJoinList;
use crate::sys::process_fork;
use slab::Slab;
use std::mem;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

/// The links that a chain of flags may gain beyond twice its live tokens, before it is rebuilt.
const SPARE_LINKS: usize = 16;

/// The state of a token, or of one token's `run` inside another's.
#[derive(Debug, Default)]
pub(crate) struct CancelFlag {
    is_set: AtomicBool,
    /// Whether this is a token's own flag, and no clone of the token is left to set it.
    is_abandoned: AtomicBool,
    /// The pending futures that were spawned under this flag.
    pub(crate) tasks: OwnedTasks,
    /// The gates that workers have opened under this flag. Their joins do not read the flag, so `set` shuts them.
    gates: Mutex<Gates>,
    children: Mutex<Slab<Weak<Self>>>,
    /// Each parent, with our key in its `children`. A token's own flag has no parents.
    parents: Vec<(Arc<Self>, usize)>,
    /// How many more generations of flags may descend from this one. After that, `either` attaches a new flag
    /// directly to the live tokens, which keeps the chain short.
    links_left: usize,
}

#[derive(Debug, Default)]
struct Gates {
    of_workers: Vec<Weak<RemoteJoinList>>,
    /// The process that has those workers.
    generation: usize,
}

impl CancelFlag {
    /// A flag that is set when either of the two is.
    pub(super) fn either(outer: &Arc<Self>, inner: &Arc<Self>) -> Arc<Self> {
        // A job that spawns itself under the same token must not grow a chain.
        if Arc::ptr_eq(outer, inner) || outer.parents.iter().any(|(p, _)| Arc::ptr_eq(p, inner)) {
            return Arc::clone(outer);
        }
        // A job that spawns itself under new tokens, or under several in turn, must not grow an endless chain
        // either.
        let (parents, links_left) = match outer.links_left.checked_sub(1) {
            Some(fewer) => (vec![outer, inner], fewer),
            None => {
                let tokens = Self::live_tokens([outer, inner]);
                let links = tokens.len() + SPARE_LINKS;
                (tokens, links)
            }
        };
        let child = Arc::new_cyclic(|child| {
            let adopt =
                |parent: &Arc<Self>| (Arc::clone(parent), parent.children().insert(child.clone()));
            Self {
                is_set: AtomicBool::new(false),
                is_abandoned: AtomicBool::new(false),
                tasks: OwnedTasks::default(),
                gates: Mutex::default(),
                children: Mutex::default(),
                parents: parents.into_iter().map(adopt).collect(),
                links_left,
            }
        });
        // A parent's `set` cannot upgrade a child that is still being made, and skips it. In that case `set` has
        // locked `children` before we do here, so we see the parent's flag.
        if child
            .parents
            .iter()
            .any(|(parent, _)| (parent.children(), parent.is_set()).1)
        {
            child.is_set.store(true, Release);
        }
        child
    }

    /// The flags of the tokens that have cancelled one of `flags` or still could, each once.
    fn live_tokens(flags: [&Arc<Self>; 2]) -> Vec<&Arc<Self>> {
        let (mut pending, mut tokens) = (Vec::from(flags), Vec::new());
        while let Some(flag) = pending.pop() {
            pending.extend(flag.parents.iter().map(|(parent, _)| parent));
            // Pairs with `abandon`, so that we see a cancellation that came before it.
            if flag.parents.is_empty() && (!flag.is_abandoned.load(Acquire) || flag.is_set()) {
                tokens.push(flag);
            }
        }
        tokens.sort_unstable_by_key(|flag| Arc::as_ptr(flag));
        tokens.dedup_by_key(|flag| Arc::as_ptr(flag));
        tokens
    }

    /// For the last clone of a token.
    pub(crate) fn abandon(&self) {
        self.is_abandoned.store(true, Release);
    }

    #[inline]
    pub(crate) fn is_set(&self) -> bool {
        // Pairs with `set`, so that a cancelled job sees what was done before the cancellation.
        self.is_set.load(Acquire)
    }

    pub(crate) fn set(self: &Arc<Self>) {
        let mut pending = vec![Arc::clone(self)];
        while let Some(flag) = pending.pop() {
            // The gates first, so that a thread which sees the flag stops at its next join.
            let mut gates = flag.gates();
            (gates.of_workers.drain(..).filter_map(|gate| gate.upgrade()))
                .for_each(|gate| gate.interrupt());
            flag.is_set.store(true, Release);
            drop(gates);
            pending.extend(
                flag.children()
                    .iter()
                    .filter_map(|(_, child)| child.upgrade()),
            );
            flag.tasks.wake_all();
        }
    }

    /// Registers a gate that has just opened, for `set` to shut. If the flag is set already, this shuts the gate.
    pub(super) fn watch(&self, gate: &Arc<RemoteJoinList>) {
        let mut gates = self.gates();
        if self.is_set() {
            gate.interrupt();
        } else if !(gates.of_workers.iter()).any(|known| known.as_ptr() == Arc::as_ptr(gate)) {
            gates.of_workers.retain(|known| known.strong_count() > 0);
            gates.of_workers.push(Arc::downgrade(gate));
        }
    }

    fn gates(&self) -> MutexGuard<'_, Gates> {
        let mut gates = self.gates.lock().unwrap_or_else(PoisonError::into_inner);
        // A forked child has none of its parent's workers, whose gates were in their thread-locals.
        if mem::replace(&mut gates.generation, process_fork::generation()) != gates.generation {
            gates.of_workers.clear();
        }
        gates
    }

    fn children(&self) -> MutexGuard<'_, Slab<Weak<Self>>> {
        self.children.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for CancelFlag {
    /// Frees the ancestors in a loop, since they can be deeper than the stack of this thread.
    fn drop(&mut self) {
        while let Some((parent, key)) = self.parents.pop() {
            parent.children().remove(key);
            if let Some(mut last) = Arc::into_inner(parent) {
                self.parents.append(&mut last.parents);
            }
        }
    }
}
