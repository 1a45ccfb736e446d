//! Unbalanced Tree Search (Olivier and others, 2006): trees whose shape cannot be foreseen,
//! because the children of a node follow from a SHA-1 digest.

use std::ops::Range;

use anyhow::Result;

use crate::harness::Scale;
use crate::runtime::Fork;
use crate::workloads::workload::{RunOn, Workload, expect_equal};

/// Counts the nodes of a UTS tree.
///
/// Above scale 1 it searches several copies of the tree. Below, it cuts the tree off early, and
/// the answer is checked against a plain walk in place of the published counts.
#[derive(Debug)]
pub struct Uts {
    tree: Tree,
    copies: u32,
}

impl Uts {
    /// T1: geometric, wide and shallow.
    pub fn t1(scale: Scale) -> Self {
        Self::new(
            Shape::T1,
            scale.depth(Shape::T1.published().depth, 4.0),
            scale,
        )
    }

    /// T3: binomial, narrow and deep.
    pub fn t3(scale: Scale) -> Self {
        let depth = scale.count(Shape::T3.published().depth as usize);
        Self::new(Shape::T3, depth as u32, scale)
    }

    fn new(shape: Shape, depth: u32, scale: Scale) -> Self {
        let cut_at = (depth < shape.published().depth).then_some(depth);
        Self {
            tree: Tree { shape, cut_at },
            copies: scale.count(1) as u32,
        }
    }
}

impl Workload for Uts {
    type Data = Census;

    fn name(&self) -> &'static str {
        match self.tree.shape {
            Shape::T1 => "uts-t1",
            Shape::T3 => "uts-t3",
        }
    }

    fn about(&self) -> String {
        let shape = self.tree.shape;
        let size = match (self.tree.cut_at, self.copies) {
            (Some(depth), _) => format!("cut at depth {depth}"),
            (None, 1) => format!("{} nodes", shape.published().nodes),
            (None, copies) => format!("{copies} copies"),
        };
        format!("Unbalanced Tree Search {shape:?}, {size}")
    }

    fn prepare(&self) -> Census {
        Census::default()
    }

    fn check(&self, census: Census) -> Result<u64> {
        let one = match self.tree.cut_at {
            Some(_) => self.tree.walk(),
            None => self.tree.shape.published(),
        };
        let expected = (1..self.copies).fold(one, |all, _| all.merge(one));
        expect_equal(census, expected)?;
        Ok(census.nodes)
    }
}

impl<F: Fork> RunOn<F> for Uts {
    fn run(&self, runtime: &F, census: &mut Census) {
        *census = runtime.install(|cx| search_copies::<F>(cx, &self.tree, self.copies));
    }
}

fn search_copies<F: Fork>(cx: &mut F::Context<'_>, tree: &Tree, copies: u32) -> Census {
    if copies == 1 {
        return search::<F>(cx, tree, &tree.root());
    }
    let (some, others) = F::join(
        cx,
        |cx| search_copies::<F>(cx, tree, copies / 2),
        |cx| search_copies::<F>(cx, tree, copies - copies / 2),
    );
    some.merge(others)
}

fn search<F: Fork>(cx: &mut F::Context<'_>, tree: &Tree, node: &Node) -> Census {
    match tree.children(node) {
        0 => Census::of(node, 0),
        count => Census::of(node, count).merge(search_children::<F>(cx, tree, node, 0..count)),
    }
}

fn search_children<F: Fork>(
    cx: &mut F::Context<'_>,
    tree: &Tree,
    parent: &Node,
    Range { start, end }: Range<u32>,
) -> Census {
    if end - start == 1 {
        return search::<F>(cx, tree, &parent.child(start));
    }
    let middle = start.midpoint(end);
    let (low, high) = F::join(
        cx,
        |cx| search_children::<F>(cx, tree, parent, start..middle),
        |cx| search_children::<F>(cx, tree, parent, middle..end),
    );
    low.merge(high)
}

/// What a search found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Census {
    nodes: u64,
    leaves: u64,
    depth: u32,
}

impl Census {
    fn of(node: &Node, children: u32) -> Self {
        Self {
            nodes: 1,
            leaves: (children == 0).into(),
            depth: node.depth,
        }
    }

    fn merge(self, other: Self) -> Self {
        Self {
            nodes: self.nodes + other.nodes,
            leaves: self.leaves + other.leaves,
            depth: self.depth.max(other.depth),
        }
    }
}

#[derive(Clone, Copy, Debug)]
enum Shape {
    T1,
    T3,
}

impl Shape {
    fn published(self) -> Census {
        let (nodes, leaves, depth) = match self {
            Self::T1 => (4_130_071, 3_305_118, 10),
            Self::T3 => (4_112_897, 3_599_034, 1_572),
        };
        Census {
            nodes,
            leaves,
            depth,
        }
    }
}

#[derive(Debug)]
struct Tree {
    shape: Shape,
    cut_at: Option<u32>,
}

impl Tree {
    fn root(&self) -> Node {
        let seed = match self.shape {
            Shape::T1 => 19,
            Shape::T3 => 42,
        };
        Node {
            state: sha1([0, 0, 0, 0, seed]),
            depth: 0,
        }
    }

    /// Never inlined, like [`Node::child`], so that every contender runs the same machine code.
    #[inline(never)]
    fn children(&self, node: &Node) -> u32 {
        let uniform = f64::from(node.state[4] & 0x7fff_ffff) / f64::from(1_u32 << 31);
        match (self.shape, node.depth) {
            (_, depth) if self.cut_at == Some(depth) => 0,
            (Shape::T1, 10) => 0,
            (Shape::T1, _) => (((1.0 - uniform).ln() / 0.8_f64.ln()) as u32).min(100),
            (Shape::T3, 0) => 2_000,
            (Shape::T3, _) if uniform < 0.124_875 => 8,
            (Shape::T3, _) => 0,
        }
    }

    fn walk(&self) -> Census {
        let mut census = Census::default();
        let mut unvisited = vec![self.root()];
        while let Some(node) = unvisited.pop() {
            let children = self.children(&node);
            census = census.merge(Census::of(&node, children));
            unvisited.extend((0..children).map(|index| node.child(index)));
        }
        census
    }
}

struct Node {
    state: [u32; 5],
    depth: u32,
}

impl Node {
    #[inline(never)]
    fn child(&self, index: u32) -> Self {
        let [a, b, c, d, e] = self.state;
        Self {
            state: sha1([a, b, c, d, e, index]),
            depth: self.depth + 1,
        }
    }
}

/// The digest of a few big-endian words. They fit one block, which is padded here.
fn sha1<const WORDS: usize>(message: [u32; WORDS]) -> [u32; 5] {
    let mut block = [0; 64];
    for (bytes, word) in block.chunks_exact_mut(4).zip(message) {
        bytes.copy_from_slice(&word.to_be_bytes());
    }
    block[4 * WORDS] = 0x80;
    block[56..].copy_from_slice(&(32 * WORDS as u64).to_be_bytes());
    let mut state = [
        0x6745_2301,
        0xefcd_ab89,
        0x98ba_dcfe,
        0x1032_5476,
        0xc3d2_e1f0,
    ];
    sha1::block_api::compress(&mut state, &[block]);
    state
}
