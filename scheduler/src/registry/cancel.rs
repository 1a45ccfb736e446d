//! Cancellation: a flag that jobs read, and that spreads to nested calls.

use super::OwnedTasks;
use slab::Slab;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

/// The state of a token, or of one token's `run` inside another's.
#[derive(Debug, Default)]
pub(crate) struct CancelFlag {
    is_set: AtomicBool,
    /// The pending futures that were spawned under this flag.
    pub(crate) tasks: OwnedTasks,
    children: Mutex<Slab<Weak<Self>>>,
    /// Each with our key among its children.
    parents: Vec<(Arc<Self>, usize)>,
}

impl CancelFlag {
    /// A flag that is set when either of the two is.
    pub(super) fn either(outer: &Arc<Self>, inner: &Arc<Self>) -> Arc<Self> {
        // A job that spawns itself under the same token must not grow a chain.
        if Arc::ptr_eq(outer, inner) || outer.parents.iter().any(|(p, _)| Arc::ptr_eq(p, inner)) {
            return Arc::clone(outer);
        }
        let child = Arc::new_cyclic(|child| {
            let adopt =
                |parent: &Arc<Self>| (Arc::clone(parent), parent.children().insert(child.clone()));
            Self {
                is_set: AtomicBool::new(false),
                tasks: OwnedTasks::default(),
                children: Mutex::default(),
                parents: vec![adopt(outer), adopt(inner)],
            }
        });
        // A parent's `set` skips a child that is still being made. If one has, it locked the children
        // before we do here, so we see its flag.
        if child
            .parents
            .iter()
            .any(|(parent, _)| (parent.children(), parent.is_set()).1)
        {
            child.is_set.store(true, Release);
        }
        child
    }

    #[inline]
    pub(crate) fn is_set(&self) -> bool {
        // Pairs with `set`, so that a cancelled job sees what was done before the cancellation.
        self.is_set.load(Acquire)
    }

    pub(crate) fn set(self: &Arc<Self>) {
        let mut pending = vec![Arc::clone(self)];
        while let Some(flag) = pending.pop() {
            flag.is_set.store(true, Release);
            pending.extend(
                flag.children()
                    .iter()
                    .filter_map(|(_, child)| child.upgrade()),
            );
            flag.tasks.wake_all();
        }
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
