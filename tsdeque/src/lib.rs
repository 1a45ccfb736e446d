//! Timestamped deques.
//!
//! - [`TsDeque`] is linearizable and lock-free, and any thread may push and pop at either end.
//! - [`work`] has the form for work stealing: one owner at one end, and thieves at the other.
//!
//! ```
//! let deque = tsdeque::TsDeque::new();
//! deque.push_left(1);
//! deque.push_right(2);
//! assert_eq!(deque.pop_right(), Some(2));
//! assert_eq!(deque.pop_right(), Some(1));
//! ```

mod deque;
pub mod work;

pub use deque::{IntoIter, TsDeque};
pub use tscore::Counts;

/// Runs the example in the README as a doctest.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
