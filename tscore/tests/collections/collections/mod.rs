//! The part of `tsbench::collections` that the Herlihy-Wing queue needs, on shuttle's atomics.

#![expect(dead_code, unreachable_pub)]

#[path = "../../../../benches/src/collections/collection.rs"]
mod collection;
#[path = "../../../../benches/src/collections/baselines/endless.rs"]
mod endless;
#[path = "../../../../benches/src/collections/baselines/herlihy_wing.rs"]
mod herlihy_wing;

pub(crate) use collection::{Caller, Collection};
pub(crate) use herlihy_wing::HerlihyWingQueue;
use shuttle::sync::atomic;
