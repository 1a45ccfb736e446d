//! Timestamped deques.

mod deque;
pub mod work;

pub use deque::{IntoIter, TsDeque};
pub use tscore::Counts;
