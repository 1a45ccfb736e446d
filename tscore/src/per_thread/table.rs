//! A map from small numbers to values that only grows, so that a lookup needs no pin.

use crate::once_box::OnceBox;

const FANOUT: usize = 4;

/// A digital search tree. A key sits in the first node that was free on the path that its digits
/// spell, so there is one node for each key, and a thousand keys are about five deep.
pub(super) struct Table<V>(OnceBox<Node<V>>);

struct Node<V> {
    key: usize,
    value: V,
    children: [Table<V>; FANOUT],
}

impl<V> Table<V> {
    pub(super) const fn new() -> Self {
        Self(OnceBox::new())
    }
}

impl<V: Default> Table<V> {
    #[inline]
    pub(super) fn get_or_default(&self, key: usize) -> &V {
        let (mut table, mut digits) = (self, key);
        loop {
            let node = table.0.get_or_init(|| Node {
                key,
                value: V::default(),
                children: [const { Self::new() }; FANOUT],
            });
            if node.key == key {
                return &node.value;
            }
            (table, digits) = (&node.children[digits % FANOUT], digits / FANOUT);
        }
    }
}
