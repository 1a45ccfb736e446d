//! Timestamped deques.

mod deque;

pub use deque::{IntoIter, TsDeque};
pub use tscore::Counts;
