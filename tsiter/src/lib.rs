//! Parallel loops that split by time. [`adaptive`](IntoAdaptive::adaptive) runs any of rayon's indexed
//! iterators on [`ts_scheduler`], and needs neither a size threshold nor `with_max_len`.
//!
//! ```
//! use rayon::prelude::*;
//! use tsiter::prelude::*;
//!
//! fn sum_of_squares(numbers: &[u64]) -> u64 {
//!     numbers.par_iter().adaptive().map(|n| n * n).sum()
//! }
//!
//! assert_eq!(sum_of_squares(&[1, 2, 3]), 14);
//! assert_eq!(sum_of_squares(&vec![2; 1_000_000]), 4_000_000);
//! ```
//!
//! | to | use |
//! | --- | --- |
//! | keep one buffer or connection for each thread | [`Adaptive::map_init`], [`Adaptive::for_each_init`] |
//! | leave part of the pool to other work | [`Adaptive::max_workers`] |
//! | get the same float sum on every run | [`Adaptive::reproducible`] |
//! | stream results in order, in bounded memory | [`map_in_order`] |
//!
//! A loop uses the calling thread's ts-scheduler pool, or else the global one. It works with and without
//! the patch that moves rayon itself onto that pool.
//!
//! # How a loop runs
//!
//! The calling thread begins. It works through *blocks* of items and times each, so that the next takes
//! a few microseconds. A short loop ends there. In a longer one, workers join in: each takes the back half
//! of what another has left, which it can do even while that thread is in a slow item. Between blocks a
//! thread gives way to urgent work, and stops after a cancellation or a panic.

#![forbid(unsafe_code)]

// The public items.
mod adaptive;
mod in_order;
mod map_init;

// One loop, from the top. Each module uses only those below it.
mod call;

mod team;

mod hand;
mod results;
mod seats;

mod locks;
mod parts;

mod pace;
mod piece;
mod site;

#[cfg(test)]
mod tests;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

pub use adaptive::{Adaptive, IntoAdaptive};
pub use in_order::map_in_order;
pub use map_init::MapInit;

/// Adds [`adaptive`](IntoAdaptive::adaptive) to rayon's indexed iterators. Use it beside rayon's prelude.
pub mod prelude {
    pub use crate::IntoAdaptive;
}
