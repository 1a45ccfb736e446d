//! What the online checker keeps of a linearization.

use crate::budget::{Budget, ENTRY_WORDS, TooLarge};
use crate::specification::Specification;
use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, Hasher};

#[derive(Clone)]
pub(super) struct Configuration<S: Specification> {
    pub(super) state: S,
    /// In the order of the running operations. One that has not taken effect has `None`, or no
    /// entry if it was called after the last return.
    pub(super) replies: Vec<Option<S::Reply>>,
}

impl<S: Specification> Configuration<S> {
    /// Lets the running operation at `index` take effect, unless it already has.
    pub(super) fn after(&self, index: usize, call: &S::Call) -> Option<Self> {
        self.replies[index].is_none().then(|| {
            let mut next = self.clone();
            next.replies[index] = Some(next.state.apply(call));
            next
        })
    }

    fn words(&self) -> usize {
        let bytes = size_of::<Self>() + size_of_val(self.replies.as_slice());
        bytes.div_ceil(size_of::<usize>()) + self.state.heap_words()
    }
}

/// A set that can grow while it is being visited in order.
///
/// A reply need not be `Hash`, so configurations that differ only in their replies share a bucket.
/// Each comparison in there is charged to the budget.
pub(super) struct ConfigurationSet<S: Specification> {
    pub(super) members: Vec<Configuration<S>>,
    buckets: HashMap<u64, Vec<usize>>,
}

impl<S: Specification> ConfigurationSet<S> {
    pub(super) fn new() -> Self {
        Self {
            members: Vec::new(),
            buckets: HashMap::new(),
        }
    }

    pub(super) fn insert(
        &mut self,
        new: Configuration<S>,
        budget: &mut Budget,
    ) -> Result<(), TooLarge> {
        let mut hasher = self.buckets.hasher().build_hasher();
        new.state.hash(&mut hasher);
        for reply in &new.replies {
            reply.is_some().hash(&mut hasher);
        }
        let bucket = self.buckets.entry(hasher.finish()).or_default();
        budget.spend(ENTRY_WORDS + new.words() + bucket.len())?;

        let is_same = |old: &Configuration<S>| old.replies == new.replies && old.state == new.state;
        if !bucket.iter().any(|&index| is_same(&self.members[index])) {
            bucket.push(self.members.len());
            self.members.push(new);
        }
        Ok(())
    }
}
