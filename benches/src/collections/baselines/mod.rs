//! The collections that ours are timed against.

mod elimination;
mod endless;
mod flat_combining;
mod herlihy_wing;
mod lcrq;
mod libraries;
mod michael_scott;
mod treiber;

pub use elimination::EliminationStack;
pub use flat_combining::FlatCombiningDeque;
pub use herlihy_wing::HerlihyWingQueue;
pub use lcrq::SimplifiedLcrq;
pub use libraries::{Locked, LockedDeque};
pub use michael_scott::MichaelScottQueue;
pub use treiber::TreiberStack;

// tscore's tests include the Herlihy-Wing queue, and give it shuttle's atomics in place of these.
use std::sync::atomic;
