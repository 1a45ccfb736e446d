//! A work-stealing scheduler on timestamped deques. One pool runs fork-join closures and futures.
//!
//! ```
//! fn fib(n: u32) -> u64 {
//!     if n < 2 {
//!         return n.into();
//!     }
//!     let (a, b) = ts_scheduler::join(|| fib(n - 1), || fib(n - 2));
//!     a + b
//! }
//!
//! let answer = ts_scheduler::spawn_future(async {
//!     ts_scheduler::spawn_compute(|| fib(20)).await.unwrap() + 1
//! });
//! assert_eq!(ts_scheduler::block_on(answer).unwrap(), 6766);
//! ```
//!
//! | to | use |
//! | --- | --- |
//! | split work that borrows from the stack | [`join`], [`scope`], [`broadcast`] |
//! | start a closure and not wait | [`spawn`], [`spawn_fifo`] |
//! | run futures | [`spawn_future`], [`spawn_compute`], [`spawn_blocking`], [`Scope::spawn_future`], [`block_on`] |
//! | let urgent work go first | [`with_priority`], [`ThreadPoolBuilder::time_slice`] |
//! | stop a whole tree of work | [`CancelToken`], [`uncancellable`] |
//! | fork while holding a lock | [`isolate`] |
//! | have a pool of your own | [`ThreadPoolBuilder`], [`ThreadPool`], [`Handle`] |
//! | see what is stuck, or follow a request | [`stats`], [`ThreadPoolBuilder::inherit`] |
//!
//! The closure API is that of `rayon-core`, so `use ts_scheduler as rayon;` carries a program over.
//! A free function acts on the pool of the calling thread, or else on a global pool that is built
//! on first use.
//!
//! # Promises
//!
//! - **Progress.** A queued job never stays queued while a worker that may run it sleeps. The second
//!   closure of a join can be stolen at once, also while the first blocks.
//! - **Waiting.** A program that finishes on rayon finishes here, unless it depends on an order that
//!   rayon does not document. Nested waits do not overflow a stack.
//! - **Fairness.** Under the default [`Policy`], a worker takes its newest job unless a queue is overdue. A queue
//!   is overdue once its oldest job has waited half a millisecond. The worker then takes the oldest job of the
//!   queue that has been overdue for longest. Every second turn still goes to the worker's newest job, though an
//!   overdue submission from outside need not wait for that turn. The worker reads the clock at least every 32
//!   jobs, and nothing is preempted between forks.
//!   - A higher priority goes first, but a priority that has been passed over for 100 ms gets a turn.
//!   - After a long poll, the worker prefers closures to futures for as long as that poll took, up to 100 ms.
//!   - If an overdue job spawns several more, its queue goes newest first for another half millisecond. That keeps
//!     recursive spawning from filling memory.
//!   - A worker that polls no futures keeps rayon's order for its own closures.
//! - **Responsiveness.** When no worker will get to a future soon, a
//!   [standby thread](ThreadPoolBuilder::standby_threads) polls it.
//! - **Panics** reach whoever waits for the job, after all that borrows from their frame is done.
//!   They never kill a worker.
//! - **Shutdown.** A dropped pool runs its queued closures and cancels its futures.

// The layers, from the top. Each uses only those below it; `docs/architecture.md` is the map.
mod handle;

mod fork;
pub mod task;

mod pool;

mod worker;

mod registry;

mod job;

mod sys;

mod policy;

#[cfg(any(test, doctest))]
mod tests;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

pub use fork::{
    BroadcastContext, CancelToken, Cancelled, DropGuard, FnContext, Scope, ScopeFifo, Yield,
    broadcast, checkpoint, current_num_threads, current_priority, current_thread_has_pending_tasks,
    current_thread_index, in_place_scope, in_place_scope_fifo, isolate, join, join_context, scope,
    scope_fifo, spawn, spawn_broadcast, spawn_fifo, with_priority, yield_local, yield_now,
};
pub use handle::Handle;
pub use policy::{Policy, Priority};
#[cfg(feature = "trace")]
pub use pool::write_trace;
pub use pool::{
    ThreadBuilder, ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder, max_num_threads, stats,
};
pub use registry::{Counters, Stats, ThreadKind, ThreadStats};
pub use sys::activity::{Activity, ThreadState};
pub use task::abort::AbortHandle;
pub use task::block_on::block_on;
pub use task::handle::{JoinError, JoinHandle};
pub use task::spawn::{spawn_blocking, spawn_compute, spawn_future};
pub use worker::uncancellable;

#[doc(hidden)]
pub use fork::for_loops;

/// What this workspace's `rayon-core` package needs beyond the public API. Not for other use.
#[doc(hidden)]
pub mod stand_in {
    pub use crate::fork::{finishing, splitting};
    pub use crate::pool::{Cause, CustomSpawn, DefaultSpawn, ThreadSpawn};
    pub use crate::sys::unwind::is_cancellation;
    pub use crate::worker::uncancellable;

    /// Why a build failed.
    pub fn cause(error: &crate::ThreadPoolBuildError) -> &Cause {
        &error.0
    }

    /// Whether the current pool has a panic handler.
    pub fn has_panic_handler() -> bool {
        let registry = &crate::pool::current_pool().registry;
        registry.settings.panic_handler.is_some()
    }
}
