//! Starting jobs oldest first, through a deque that is popped newest first.

use super::{Header, Job, Runner};
use crate::sys::sync::Mutex;
use std::collections::VecDeque;
use std::ptr::NonNull;
use std::sync::Arc;

/// A queue on the side. The deque gets a ticket for each job, and whichever ticket runs, it runs
/// the oldest job.
#[repr(C)]
#[derive(Debug)]
pub(crate) struct Fifo {
    header: Header,
    jobs: Mutex<VecDeque<Job>>,
}

impl Default for Fifo {
    fn default() -> Self {
        Self {
            header: Header { run: Self::run },
            jobs: Mutex::default(),
        }
    }
}

impl Fifo {
    /// Queues `job` and returns a ticket.
    pub(crate) fn ticket_for(self: &Arc<Self>, job: Job) -> Job {
        self.jobs.lock().push_back(job);
        let ticket = Arc::into_raw(Arc::clone(self)).cast_mut();
        Job(NonNull::new(ticket).expect("an `Arc` is not null").cast())
    }

    unsafe fn run(header: NonNull<Header>, runner: Runner<'_>) {
        // SAFETY: a ticket is a count of the `Arc`, and runs once.
        let this = unsafe { Arc::from_raw(header.cast::<Self>().as_ptr()) };
        let mut jobs = this.jobs.lock();
        let oldest = jobs.pop_front().expect("each ticket has a job");
        if jobs.is_empty() {
            jobs.shrink_to(1024);
        }
        drop(jobs);
        drop(this);
        oldest.run(runner);
    }
}
