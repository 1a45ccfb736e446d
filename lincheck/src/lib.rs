//! Records concurrent histories and checks them for linearizability.
//!
//! A history is linearizable if each operation can be given one instant, between its call and its
//! return, such that the operations in that order are a run of the sequential specification.
//!
//! | to | use |
//! | --- | --- |
//! | record what threads do | [`Recorder`] |
//! | check a short history against any [`Specification`] | [`check`] |
//! | check a stack or queue history of any length | [`check_stack`], [`check_queue`] |
//! | check a long run against any [`Specification`] | [`OnlineChecker`], [`check_online`] |
//! | check a queue or a stack event by event, given its commit points | [`Monitor`] |
//! | measure how far a queue strays from arrival order | [`OrderDeviation`] |
//!
//! ```
//! use lincheck::{Call, Recorder, Stack, check};
//! use std::{sync::Mutex, thread};
//!
//! let stack = &Mutex::new(Vec::new());
//! let recorder = Recorder::new();
//! thread::scope(|scope| {
//!     for value in 0..4 {
//!         let mut log = recorder.log();
//!         scope.spawn(move || {
//!             log.record(Call::Push(value), || stack.lock().unwrap().push(value));
//!             log.record(Call::Pop, || stack.lock().unwrap().pop());
//!         });
//!     }
//! });
//! check(&recorder.finish(), Stack::new())?.assert_linearizable();
//! # Ok::<(), lincheck::TooLarge>(())
//! ```

#![forbid(unsafe_code)]

mod action;
mod budget;
mod calls;
mod collections;
mod deviation;
mod exact;
mod history;
mod lookahead;
mod matching;
mod monitor;
mod online;
mod queue;
mod recorder;
mod shrink;
mod specification;
mod stack;
mod verdict;

pub use budget::{DEFAULT_BUDGET, TooLarge};
pub use calls::{Call, DequeCall, Reply};
pub use collections::{Deque, Queue, Stack};
pub use deviation::OrderDeviation;
pub use exact::{check, check_within};
pub use history::{History, Operation};
pub use matching::RepeatedValue;
pub use monitor::{Monitor, Rejection};
pub use online::{OnlineChecker, OnlineError, check_online};
pub use queue::check_queue;
pub use recorder::{Log, Recorder};
pub use specification::Specification;
pub use stack::{StackError, check_stack};
pub use verdict::{Cause, Verdict, Violation};
