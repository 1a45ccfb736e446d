//! Closures as the deques hold them: one pointer, to a header that knows how to run the rest.

use crate::latch::{Credit, Latch};
use crate::spares::Spares;
use crate::sync::Mutex;
use crate::unwind;
use std::cell::UnsafeCell;
use std::collections::VecDeque;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ptr::NonNull;
use std::thread;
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

/// What a worker keeps from the jobs that it has run, for those that it spawns.
#[derive(Debug, Default)]
pub(crate) struct Savings {
    pub(crate) credit: Credit,
    pub(crate) spares: Spares,
}

/// What a job knows of the worker that runs it.
#[derive(Clone, Copy)]
pub(crate) struct Runner<'a> {
    pub(crate) savings: &'a Savings,
    /// Whether another thread made the job.
    pub(crate) migrated: bool,
}

impl Job {
    /// A job on the heap. `body` must catch its own panics.
    #[inline]
    pub(crate) fn boxed(
        spares: Option<&Spares>,
        body: impl FnOnce(Runner<'_>) + Send + 'static,
    ) -> Self {
        // SAFETY: the closure borrows nothing.
        unsafe { Self::boxed_borrowing(spares, body) }
    }

    /// # Safety
    ///
    /// What `body` borrows stays valid until it has run.
    #[inline]
    pub(crate) unsafe fn boxed_borrowing<F: FnOnce(Runner<'_>) + Send>(
        spares: Option<&Spares>,
        body: F,
    ) -> Self {
        #[repr(C)]
        struct HeapJob<F>(Header, F);

        unsafe fn run<F: FnOnce(Runner<'_>)>(header: NonNull<Header>, runner: Runner<'_>) {
            // SAFETY: this is the job stored below, and a job runs once.
            let HeapJob(_, body) =
                unsafe { runner.savings.spares.retrieve(header.cast::<HeapJob<F>>()) };
            body(runner);
        }

        Self(Spares::store(spares, HeapJob(Header { run: run::<F> }, body)).cast())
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

/// A job in the frame that waits for it. It drops nothing itself: the frame takes either the
/// closure or the outcome.
#[repr(C)]
pub(crate) struct StackJob<F, R> {
    header: Header,
    pub(crate) latch: Latch,
    body: UnsafeCell<ManuallyDrop<F>>,
    outcome: UnsafeCell<MaybeUninit<thread::Result<R>>>,
}

impl<F: FnOnce(bool) -> R + Send, R: Send> StackJob<F, R> {
    /// `body` is told whether it migrated.
    #[inline(always)]
    pub(crate) fn new(body: F) -> Self {
        Self {
            header: Header { run: Self::run },
            latch: Latch::new(),
            body: UnsafeCell::new(ManuallyDrop::new(body)),
            outcome: UnsafeCell::new(MaybeUninit::uninit()),
        }
    }

    /// The word that this job has in a deque.
    #[inline(always)]
    pub(crate) fn word(&self) -> *mut () {
        NonNull::from(self).as_ptr().cast()
    }

    /// # Safety
    ///
    /// Called once. `self` stays in place until its latch is set or the job is taken back.
    #[inline(always)]
    pub(crate) unsafe fn as_job(&self) -> Job {
        Job(NonNull::from(self).cast())
    }

    /// # Safety
    ///
    /// `_job` is the one that [`as_job`](Self::as_job) made of `self`.
    #[inline(always)]
    pub(crate) unsafe fn take_body(&self, _job: Job) -> F {
        // SAFETY: only the holder of the job touches the closure, and only once.
        unsafe { ManuallyDrop::take(&mut *self.body.get()) }
    }

    /// # Safety
    ///
    /// Called once, after the latch was seen set.
    #[inline]
    pub(crate) unsafe fn take_outcome(&self) -> thread::Result<R> {
        // SAFETY: `run` wrote the outcome before it set the latch.
        unsafe { (*self.outcome.get()).assume_init_read() }
    }

    unsafe fn run(header: NonNull<Header>, runner: Runner<'_>) {
        runner.savings.credit.settle();
        let this = header.cast::<Self>().as_ptr().cast_const();
        // SAFETY: the job is in place until its latch is set, which is our last access. Until then
        // its frame touches neither the closure nor the outcome.
        unsafe {
            let body = (*this).take_body(Job(header));
            (*(*this).outcome.get()).write(unwind::catch(|| body(runner.migrated)));
            Latch::set(&raw const (*this).latch);
        }
    }
}

/// The order in which a thread starts the jobs that it spawned.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Order {
    NewestFirst,
    OldestFirst,
}

/// Makes jobs start in the order of their spawning, through a deque that is popped newest first.
///
/// The deque gets a ticket for each job. Whichever ticket runs, it runs the oldest job.
#[repr(C)]
#[derive(Debug)]
pub(crate) struct Fifo {
    header: Header,
    jobs: Mutex<VecDeque<Job>>,
}

impl Fifo {
    pub(crate) fn new() -> Self {
        Self {
            header: Header { run: Self::run },
            jobs: Mutex::default(),
        }
    }

    /// Queues `job` and returns a ticket.
    ///
    /// # Safety
    ///
    /// `self` stays in place until all its jobs have started.
    pub(crate) unsafe fn ticket_for(&self, job: Job) -> Job {
        self.jobs.lock().push_back(job);
        Job(NonNull::from(self).cast())
    }

    unsafe fn run(header: NonNull<Header>, runner: Runner<'_>) {
        // SAFETY: this ticket stands for a job that has not started.
        let mut jobs = unsafe { header.cast::<Self>().as_ref() }.jobs.lock();
        let oldest = jobs.pop_front().expect("each ticket has a job");
        if jobs.is_empty() {
            jobs.shrink_to(1024);
        }
        drop(jobs);
        oldest.run(runner);
    }
}
