//! The closure API, which is rayon's: each free function, and the pool's method of the same name.
//!
//! A file is named after its function. [`scope_base`] is what all kinds of scope share, and
//! [`this_thread`] has the yields and what a thread can ask about itself. [`mod@isolate`], [`priority`] and
//! [`cancel`] each set one part of the context. [`finishing`] and [`splitting`] have the forks that the stand-in
//! calls, and [`for_loops`] those that `tsiter` calls.

mod broadcast;
mod cancel;
pub mod finishing;
pub mod for_loops;
mod isolate;
mod join;
mod priority;
mod scope;
mod scope_base;
mod spawn;
pub mod splitting;
mod this_thread;

pub use broadcast::{BroadcastContext, broadcast, spawn_broadcast};
pub use cancel::{CancelToken, Cancelled, DropGuard};
pub use isolate::isolate;
pub use join::{FnContext, join, join_context};
pub use priority::{checkpoint, current_priority, with_priority};
pub use scope::{Scope, ScopeFifo, in_place_scope, in_place_scope_fifo, scope, scope_fifo};
pub(crate) use scope_base::Pending;
pub use spawn::{spawn, spawn_fifo};
pub use this_thread::{
    Yield, current_num_threads, current_thread_has_pending_tasks, current_thread_index,
    yield_local, yield_now,
};
