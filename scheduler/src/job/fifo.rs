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

    /// If `job` is one of this queue's tickets, exchanges it for the oldest job. Else gives it back.
    pub(crate) fn redeem(self: &Arc<Self>, job: Job) -> Result<Job, Job> {
        match job.is_at(Arc::as_ptr(self).cast_mut().cast()) {
            // SAFETY: only a ticket has this address, and we consume it.
            true => Ok(unsafe { Self::take_oldest(job.0) }),
            false => Err(job),
        }
    }

    /// # Safety
    ///
    /// `ticket` is that of a job from `ticket_for`, which is not used again.
    unsafe fn take_oldest(ticket: NonNull<Header>) -> Job {
        // SAFETY: a ticket is a count of the `Arc`.
        let this = unsafe { Arc::from_raw(ticket.cast::<Self>().as_ptr()) };
        let mut jobs = this.jobs.lock();
        let oldest = jobs.pop_front().expect("each ticket has a job");
        if jobs.is_empty() {
            jobs.shrink_to(1024);
        }
        oldest
    }

    unsafe fn run(ticket: NonNull<Header>, runner: Runner<'_>) {
        // SAFETY: a job runs once.
        unsafe { Self::take_oldest(ticket) }.run(runner);
    }
}
