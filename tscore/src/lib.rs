//! What the timestamped structures have in common.
//!
//! - [`Interval`] is a timestamp. Two that overlap are tied.
//! - [`time`] gives cheap, approximate readings, for stamps that only steer preference.

mod counter;
mod interval;
pub mod time;

pub use interval::Interval;
