//! Trees of scope spawns. Each leaf marks a byte of its own, so jobs share no counter.

use anyhow::{Result, ensure};

use crate::harness::Scale;
use crate::runtime::Scoped;
use crate::workloads::workload::{RunOn, Workload};

/// A binary tree in which every node but the root is a spawned job.
#[derive(Debug)]
pub struct ScopeTree {
    leaves: usize,
    nested: bool,
}

impl ScopeTree {
    /// All jobs go into one scope. A quarter of a million leaves at scale 1.
    pub fn flat(scale: Scale) -> Self {
        Self {
            leaves: scale.count(250_000),
            nested: false,
        }
    }

    /// Each node opens a scope for its children and waits for them.
    pub fn nested(scale: Scale) -> Self {
        Self {
            nested: true,
            ..Self::flat(scale)
        }
    }

    fn spawns(&self) -> u64 {
        2 * (self.leaves as u64 - 1)
    }
}

impl Workload for ScopeTree {
    type Data = Vec<u8>;

    fn name(&self) -> &'static str {
        if self.nested {
            "scope-nested"
        } else {
            "scope-tree"
        }
    }

    fn about(&self) -> String {
        let scopes = if self.nested {
            "a scope for each node"
        } else {
            "one scope"
        };
        format!("a tree of {} spawns, {scopes}", self.spawns())
    }

    fn prepare(&self) -> Vec<u8> {
        vec![0; self.leaves]
    }

    fn check(&self, visits: Vec<u8>) -> Result<u64> {
        let is_right = visits.iter().all(|&count| count == 1);
        ensure!(is_right, "wrong answer: a leaf did not run exactly once");
        Ok(self.spawns())
    }
}

impl<S: Scoped> RunOn<S> for ScopeTree {
    fn run(&self, runtime: &S, visits: &mut Vec<u8>) {
        runtime.install(|_| {
            if self.nested {
                visit_nested::<S>(visits);
            } else {
                S::scope(|scope| visit_flat::<S>(scope, visits));
            }
        });
    }
}

fn visit_flat<'scope, S: Scoped>(scope: &S::Scope<'scope>, visits: &'scope mut [u8]) {
    if let [leaf] = visits {
        *leaf += 1;
        return;
    }
    let (left, right) = visits.split_at_mut(visits.len() / 2);
    S::spawn(scope, move |scope| visit_flat::<S>(scope, left));
    S::spawn(scope, move |scope| visit_flat::<S>(scope, right));
}

fn visit_nested<S: Scoped>(visits: &mut [u8]) {
    if let [leaf] = visits {
        *leaf += 1;
        return;
    }
    let (left, right) = visits.split_at_mut(visits.len() / 2);
    S::scope(|scope| {
        S::spawn(scope, move |_| visit_nested::<S>(left));
        S::spawn(scope, move |_| visit_nested::<S>(right));
    });
}
