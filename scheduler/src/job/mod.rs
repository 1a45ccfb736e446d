//! Jobs, which are closures as the queues hold them, and the latches that report their end.
//!
//! A [`Job`] is one pointer, to a header that knows how to run the rest. The rest is a
//! [`StackJob`] in the frame that waits for it, a closure on the heap, or a [`Fifo`]. Small ones on
//! the heap reuse blocks from a [`FreeList`]. A join waits on a [`latch`], a scope on a [`CountLatch`],
//! and `block_on` on a [`WakeLatch`].

mod count_latch;
mod fifo;
mod free_list;
mod latch;
mod stack_job;
mod wake_latch;

pub(crate) use count_latch::{CachedCount, CountLatch};
pub(crate) use fifo::Fifo;
pub(crate) use free_list::FreeList;
pub(crate) use latch::{
    Awaited, Deadline, Latch, OnceLatch, Timeout, block_until, park_until, timeout,
};
pub(crate) use stack_job::{Frame, StackJob};
pub(crate) use wake_latch::WakeLatch;

use std::ptr::NonNull;
use tsdeque::work::Item;

/// The right and the duty to run a closure once. Running it never unwinds.
#[derive(Debug)]
#[must_use]
pub(crate) struct Job(NonNull<Header>);

// SAFETY: every constructor asks for a `Send` closure and result.
unsafe impl Send for Job {}

/// The first field of every kind of job.
#[derive(Debug)]
struct Header {
    run: unsafe fn(NonNull<Header>, Runner<'_>),
}

/// What a thread keeps from the jobs that it has run, for those that it spawns.
#[derive(Debug, Default)]
pub(crate) struct JobCache {
    pub(crate) count: CachedCount,
    pub(crate) free_list: FreeList,
    /// The thread's index, if it is a worker.
    pub(crate) worker: Option<usize>,
}

/// What a job knows of the thread that runs it.
#[derive(Clone, Copy)]
pub(crate) struct Runner<'a> {
    pub(crate) cache: &'a JobCache,
    pub(crate) place: Place,
    /// Whether the job's context has been cancelled. What follows from that is up to the job.
    pub(crate) is_cancelled: bool,
}

/// What the closure of a [`StackJob`] is told.
#[derive(Clone, Copy)]
pub(crate) struct Start {
    pub(crate) place: Place,
    pub(crate) is_cancelled: bool,
}

impl Start {
    /// For a closure that its own frame has taken back.
    pub(crate) const IN_FRAME: Self = Self {
        place: Place::SameThread,
        is_cancelled: false,
    };
}

/// Where a closure runs, seen from the thread that made it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    SameThread,
    OtherThread,
}

/// What came of a thread's attempt to run other work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ran {
    Job,
    Nothing,
}

/// What has become of a closure that its frame had queued.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum Reclaimed {
    /// It has not run, and no other thread can reach it any more.
    Closure,
    /// It has run, and left its outcome in the frame.
    Outcome,
}

impl Job {
    /// A job on the heap. `body` must catch its own panics.
    #[inline]
    pub(crate) fn boxed(
        free_list: Option<&FreeList>,
        body: impl FnOnce(Runner<'_>) + Send + 'static,
    ) -> Self {
        // SAFETY: the closure borrows nothing.
        unsafe { Self::boxed_borrowing(free_list, body) }
    }

    /// # Safety
    ///
    /// What `body` borrows stays valid until it has run.
    #[inline]
    pub(crate) unsafe fn boxed_borrowing<F: FnOnce(Runner<'_>) + Send>(
        free_list: Option<&FreeList>,
        body: F,
    ) -> Self {
        #[repr(C)]
        struct HeapJob<F>(Header, F);

        unsafe fn run<F: FnOnce(Runner<'_>)>(header: NonNull<Header>, runner: Runner<'_>) {
            let job = header.cast::<HeapJob<F>>();
            // SAFETY: this is the job stored below, and a job runs once.
            let HeapJob(_, body) = unsafe { runner.cache.free_list.take(job) };
            body(runner);
        }

        Self(FreeList::store(free_list, HeapJob(Header { run: run::<F> }, body)).cast())
    }

    pub(crate) fn is_at(&self, address: *mut ()) -> bool {
        self.0.as_ptr().cast() == address
    }

    #[inline]
    pub(crate) fn run(self, runner: Runner<'_>) {
        // SAFETY: the constructors keep the header valid until now, and pair it with its function.
        unsafe { (self.0.as_ref().run)(self.0, runner) }
    }
}

impl Item for Job {
    #[inline(always)]
    fn into_word(self) -> *mut () {
        self.0.as_ptr().cast()
    }

    #[inline(always)]
    unsafe fn from_word(word: *mut ()) -> Self {
        // SAFETY: the word was a `NonNull` before.
        Self(unsafe { NonNull::new_unchecked(word.cast()) })
    }
}
