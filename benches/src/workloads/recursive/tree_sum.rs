//! The sum of a pointer tree with no cutoff: a join and a load for each node.

use std::hint::black_box;
use std::ops::Range;
use std::sync::OnceLock;

use anyhow::Result;

use crate::harness::Scale;
use crate::runtime::Fork;
use crate::workloads::workload::{RunOn, Workload, expect_equal};

/// Sums a balanced tree of boxes. Every contender walks the same allocation.
#[derive(Debug)]
pub struct TreeSum {
    name: &'static str,
    nodes: u64,
    passes: u64,
    tree: OnceLock<Tree>,
}

type Tree = Option<Box<Node>>;

#[derive(Debug)]
struct Node {
    value: u64,
    left: Tree,
    right: Tree,
}

impl TreeSum {
    /// A million nodes at scale 1.
    pub fn new(scale: Scale) -> Self {
        Self {
            name: "tree-sum",
            nodes: scale.count(1_000_000) as u64,
            passes: 1,
            tree: OnceLock::new(),
        }
    }

    /// 32,767 nodes, which fit the cache, summed 64 times at scale 1.
    pub fn cached(scale: Scale) -> Self {
        Self {
            name: "tree-cached",
            nodes: (1 << 15) - 1,
            passes: scale.count(64) as u64,
            tree: OnceLock::new(),
        }
    }

    fn tree(&self) -> &Tree {
        self.tree.get_or_init(|| build(0..self.nodes))
    }
}

impl Workload for TreeSum {
    type Data = u64;

    fn name(&self) -> &'static str {
        self.name
    }

    fn about(&self) -> String {
        let sums = match self.passes {
            1 => "sum".into(),
            passes => format!("{passes} sums"),
        };
        format!("{sums} of {} boxed nodes by joins, no cutoff", self.nodes)
    }

    fn prepare(&self) -> u64 {
        self.tree();
        0
    }

    fn check(&self, total: u64) -> Result<u64> {
        expect_equal(total, self.passes * self.nodes * (self.nodes - 1) / 2)?;
        Ok(self.passes * self.nodes)
    }
}

impl<F: Fork> RunOn<F> for TreeSum {
    fn run(&self, runtime: &F, total: &mut u64) {
        *total = runtime.install(|cx| {
            (0..self.passes)
                .map(|_| sum::<F>(cx, black_box(self.tree())))
                .sum()
        });
    }
}

/// Allocates in the order of the walk, so that cache misses do not drown the joins.
fn build(values: Range<u64>) -> Tree {
    if values.is_empty() {
        return None;
    }
    let value = values.start.midpoint(values.end);
    let mut node = Box::new(Node {
        value,
        left: None,
        right: None,
    });
    node.left = build(values.start..value);
    node.right = build(value + 1..values.end);
    Some(node)
}

fn sum<F: Fork>(cx: &mut F::Context<'_>, tree: &Tree) -> u64 {
    let Some(node) = tree else { return 0 };
    let (left, right) = F::join(
        cx,
        |cx| sum::<F>(cx, &node.left),
        |cx| sum::<F>(cx, &node.right),
    );
    node.value + left + right
}
