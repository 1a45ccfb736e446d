//! What the timestamped structures have in common.
//!
//! - [`Interval`] is a timestamp. Two that overlap are tied.
//! - A [`Clock`] gives the stamps that order a collection's elements. There are five.
//! - [`pools`] keeps stamped elements in a pool for each thread, and searches them.
//! - [`time`] gives cheap, approximate readings, for uses where correctness does not depend on them.
//!
//! ```
//! use tscore::{CasClock, Clock};
//!
//! let clock = CasClock::new();
//! let (first, second) = (clock.stamp(), clock.stamp());
//! assert!(first.precedes(second));
//! ```

mod clock;
#[cfg(ts_shuttle)]
pub mod commit;
mod counter;
#[doc(hidden)]
pub mod epoch;
#[doc(hidden)]
pub mod hint;
mod interval;
mod once_box;
mod per_thread;
pub mod pools;
mod producer;
#[cfg(test)]
mod steps;
mod sync;
pub mod time;

pub use clock::{
    AtomicClock, CasClock, Clock, DefaultClock, HardwareClock, IntervalClock, StutterClock,
};
pub use interval::Interval;
pub use pools::Counts;

/// Runs the example in the README as a doctest.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
