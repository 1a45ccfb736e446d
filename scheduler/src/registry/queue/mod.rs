//! Every queue in which a job can wait, and the order in which it gives jobs back.
//!
//! | set | in | its queues are in |
//! | --- | --- | --- |
//! | [`LocalQueues`], a worker's own ends | [`local`] | [`lanes`], [`lane`], [`tickets`], [`join_list`], and two deques of futures |
//! | [`RemoteQueues`], the same as other threads see them | [`remote`] | the same, and an [`inbox`] for broadcasts |
//! | [`SharedQueues`], which belong to no worker | [`shared`] | [`injector`], [`inbox`] |
//!
//! Stealing, the look before sleeping and shutdown ask the last two sets for the [`Source`]s that hold
//! a job which their [`Filter`] admits, or, once a pool has priorities, for [`Ranked`] sources.
//!
//! # Adding a queue
//!
//! 1. Give it a field in its set, and a variant of [`Source`] if it is of a new type.
//! 2. List it in that set's `sources` and `for_each_ranked`. It is now stolen from, keeps workers
//!    awake, and holds up shutdown.
//! 3. Add it to the set's summaries, which fast paths and standby threads read instead:
//!    `has_closures` or `has_futures`, or `ready_futures` and `all_sources`. And to `shrink`.
//! 4. A worker's own queue also goes into [`LocalQueue`] and `refresh_to`, so that its jobs age, and
//!    gets its place in the order of turns in `worker/turns.rs`.
//! 5. Push to it, fence and notify, as `registry/submit.rs` does.

mod filter;
mod inbox;
mod injector;
mod join_list;
mod lane;
mod lanes;
mod local;
mod remote;
mod shared;
mod source;
mod tickets;

pub(crate) use filter::Filter;
pub(crate) use inbox::{Inbox, Origin, Pick};
pub(crate) use injector::Injector;
pub(crate) use join_list::{Alert, Gate, LateJoins, ListHead, Opening, RemoteJoinList};
pub(crate) use lane::{ClosureKind, Lane};
pub(crate) use lanes::{Entered, Leftover};
pub(crate) use local::{LocalQueue, LocalQueues};
pub(crate) use remote::RemoteQueues;
pub(crate) use shared::{InboxOrder, SharedQueues};
pub(crate) use source::{Ranked, Source, Work};
pub(crate) use tickets::Order;
