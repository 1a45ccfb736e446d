//! What the workspace's tests share.

mod allocator;
mod drops;
mod on_drop;
mod process;
mod watchdog;

pub use allocator::CountingAllocator;
pub use drops::{Drops, Tracked};
pub use on_drop::{OnDrop, at_thread_exit};
pub use process::{in_own_process, run_in_child};
pub use watchdog::{Watchdog, wait_until, watchdog};
