//! The part of a worker that other threads can see.

use super::queue::{LocalQueues, RemoteQueues};
use super::stats::WorkerCounters;
use crate::policy::Priority;
use crate::sys::activity::Record;
use crossbeam_utils::CachePadded;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU64, Ordering::Relaxed};

pub(crate) struct Remote {
    pub(crate) queues: RemoteQueues,
    /// Whether no thread runs this worker's main loop, nor ever will.
    pub(crate) absent: AtomicBool,
    /// A hint: the worker is in a closure or a `block_on`, and will poll nothing until that ends.
    pub(crate) in_closure: CachePadded<AtomicBool>,
    /// The running job's priority as a number, once the pool has seen priorities.
    pub(super) priority: AtomicU8,
    /// A hint: when the running job's request becomes long. `u64::MAX` if the job has no request or is isolated.
    pub(super) long_from: AtomicU64,
    pub(crate) counters: CachePadded<WorkerCounters>,
    pub(crate) activity: Arc<Record>,
}

impl Remote {
    pub(super) fn new(local: &LocalQueues) -> Self {
        Self {
            queues: RemoteQueues::new(local),
            absent: AtomicBool::new(false),
            in_closure: CachePadded::default(),
            priority: AtomicU8::new(Priority::Normal as u8),
            long_from: AtomicU64::new(u64::MAX),
            counters: CachePadded::default(),
            activity: Record::new(),
        }
    }

    #[inline]
    pub(crate) fn is_in_closure(&self) -> bool {
        self.in_closure.load(Relaxed)
    }

    pub(crate) fn is_absent(&self) -> bool {
        self.absent.load(Relaxed)
    }

    /// Whether the worker has yet to run its first job.
    pub(crate) fn is_starting(&self) -> bool {
        self.counters.jobs() == 0 && !self.is_absent()
    }

    #[inline]
    pub(super) fn has_broadcast_to_run(&self) -> bool {
        self.queues.broadcasts.len() > 0 && !self.is_absent()
    }
}
