//! A stand-in for `rayon-core` that runs rayon, and every crate built on it, on [`ts_scheduler`].
//!
//! ```toml
//! [patch.crates-io]
//! rayon-core = { path = "../ts-scheduler/rayon-core" }
//! ```
//!
//! This crate and the scheduler share one global pool, and agree on each thread's current pool:
//!
//! ```
//! let pool = rayon_core::ThreadPoolBuilder::new().num_threads(3).build()?;
//! assert_eq!(pool.install(ts_scheduler::current_num_threads), 3);
//! # Ok::<(), rayon_core::ThreadPoolBuildError>(())
//! ```
//!
//! Where the scheduler departs from what rayon documents, this crate follows rayon: every closure is
//! called under a cancelled token, a panic that nothing receives aborts the process, errors have
//! rayon's texts, and the deprecated items exist.
//! `docs/moving.md` lists the differences that remain.

#![forbid(unsafe_code)]

mod abort;
mod builder;
mod deprecated;
mod error;
mod join;
mod scope;
mod spawn;
mod thread_pool;

pub use builder::ThreadPoolBuilder;
#[allow(deprecated)]
pub use deprecated::{Configuration, initialize};
pub use error::ThreadPoolBuildError;
pub use join::{join, join_context};
pub use scope::{broadcast, in_place_scope, in_place_scope_fifo, scope, scope_fifo};
pub use spawn::{spawn, spawn_broadcast, spawn_fifo};
pub use thread_pool::ThreadPool;
pub use ts_scheduler::{
    BroadcastContext, FnContext, Scope, ScopeFifo, ThreadBuilder, Yield, current_num_threads,
    current_thread_has_pending_tasks, current_thread_index, max_num_threads, yield_local,
    yield_now,
};
