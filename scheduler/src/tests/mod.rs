//! Tests that need the crate's insides.

#[cfg(all(test, not(ts_loom)))]
mod clocks;
#[cfg(doctest)]
mod compile_fail;
#[cfg(all(test, not(ts_loom)))]
mod fixture;
#[cfg(all(test, not(ts_loom)))]
mod lanes;
#[cfg(all(test, ts_loom))]
mod models;
#[cfg(all(test, not(ts_loom)))]
mod turns;
#[cfg(all(test, not(ts_loom)))]
mod urgency;
