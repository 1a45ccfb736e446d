//! Divide and conquer, by joins and by scopes.

mod fib;
mod game_tree;
mod in_server;
mod lattice;
mod long_leaves;
mod matrix;
mod nap_tree;
mod naps;
mod queens;
mod scopes;
mod sorts;
mod tree_sum;
mod uts;

pub use fib::Fib;
pub use game_tree::{Evaluation, GameTree};
pub use in_server::{FibInServer, Surroundings};
pub use lattice::Lattice;
pub use long_leaves::LongLeaves;
pub use matrix::MatrixMultiply;
pub use nap_tree::{NapTree, Shape};
pub use naps::Naps;
pub use queens::Queens;
pub use scopes::ScopeTree;
pub use sorts::Sort;
pub use tree_sum::TreeSum;
pub use uts::Uts;
