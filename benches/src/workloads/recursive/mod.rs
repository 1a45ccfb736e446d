//! Divide and conquer, by joins and by scopes.

mod fib;
mod matrix;
mod naps;
mod queens;
mod scopes;
mod sorts;
mod tree_sum;
mod uts;

pub use fib::Fib;
pub use matrix::MatrixMultiply;
pub use naps::Naps;
pub use queens::Queens;
pub use scopes::ScopeTree;
pub use sorts::Sort;
pub use tree_sum::TreeSum;
pub use uts::Uts;
