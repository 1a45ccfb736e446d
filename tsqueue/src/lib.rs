//! Timestamped queues for any number of producers and consumers.
//!
//! Each thread pushes into a pool of its own and stamps the element. A pop looks at the oldest
//! element of every pool and chooses by stamp. The algorithms are those of chapter 6 of Andreas
//! Haas's thesis, *Fast Concurrent Data Structures Through Timestamping* (2015).
//!
//! | type | order | when empty | progress |
//! | --- | --- | --- | --- |
//! | [`TsQueue`] | linearizable | returns `None` | lock-free |
//! | [`CtsQueue`] | linearizable | blocks | a pop waits for its own push |
//! | [`RtsQueue`] | overlapping pops may take elements out of order | returns `None` | lock-free |
//!
//! ```
//! let queue = tsqueue::TsQueue::new();
//! queue.push(1);
//! queue.push(2);
//! assert_eq!(queue.pop(), Some(1));
//! ```

#![forbid(unsafe_code)]

mod cts;
mod rts;
mod sleepers;
mod ts;

pub use cts::CtsQueue;
pub use rts::RtsQueue;
pub use ts::{IntoIter, TsQueue};
pub use tscore::Counts;

/// Runs the example in the README as a doctest.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
