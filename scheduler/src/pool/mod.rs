//! Pools as users see them: building one, the global one, and starting and stopping their threads.
//!
//! [`builder`] collects the settings, [`threads`] starts and stops the workers, and [`thread_builder`]
//! is the life of one of them. [`global`] finds the pool that a free function acts on.
//!
//! [`ThreadPool`]'s methods that run work stand beside the free functions of the same names, in
//! `fork` and `task`.

mod builder;
mod error;
mod global;
mod thread_builder;
mod thread_pool;
mod threads;

pub use builder::{ThreadPoolBuilder, max_num_threads};
pub use error::{Cause, ThreadPoolBuildError};
pub(crate) use global::{current_pool, current_pool_with_runtime, current_registry};
pub use thread_builder::{CustomSpawn, DefaultSpawn, ThreadBuilder, ThreadSpawn};
#[cfg(feature = "trace")]
pub use thread_pool::write_trace;
pub use thread_pool::{ThreadPool, stats};
