//! Every queue in which a job can wait, and the order in which it gives jobs back.
//!
//! The queues come in three sets:
//!
//! - [`LocalQueues`]: a worker's own ends of its queues.
//! - [`RemoteQueues`]: the same queues, as other threads see them.
//! - [`SharedQueues`]: those that belong to no worker.
//!
//! Stealing, sleeping, shutdown and statistics know no queue by name. They ask the last two sets for
//! the [`Source`]s that hold a job which their [`Filter`] admits, or, once a pool has priorities, for the
//! same as [`Ranked`] sources.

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

pub(crate) use filter::Filter;
pub(crate) use inbox::{Inbox, Pick};
pub(crate) use injector::Injector;
pub(crate) use join_list::{Alert, ListHead, Unconfirmed};
pub(crate) use lane::{ClosureKind, Lane, Order};
pub(crate) use lanes::Entered;
pub(crate) use local::{LocalQueue, LocalQueues};
pub(crate) use remote::RemoteQueues;
pub(crate) use shared::SharedQueues;
pub(crate) use source::{Ranked, Source, Work};
