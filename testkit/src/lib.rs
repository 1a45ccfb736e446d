//! What the workspace's tests share.

mod allocator;
mod drops;
mod process;
mod watchdog;

pub use allocator::CountingAllocator;
pub use drops::{Drops, Tracked};
pub use process::{in_own_process, run_in_child};
pub use watchdog::{Watchdog, wait_until, watchdog};
