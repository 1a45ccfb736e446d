//! A job in the frame that waits for it.

use super::{Awaited, Header, Job, Latch, OnceLatch, Runner, Start};
use crate::sys::park::Parker;
use crate::sys::sync::atomic::AtomicPtr;
use crate::sys::unwind;
use std::cell::UnsafeCell;
use std::mem::{ManuallyDrop, MaybeUninit};
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::thread;

/// A job that lives in its waiter's frame. It has no destructor: the frame takes out either the closure or the
/// outcome.
#[repr(C)]
pub(crate) struct StackJob<F, R> {
    frame: Frame,
    body: UnsafeCell<ManuallyDrop<F>>,
    outcome: UnsafeCell<MaybeUninit<thread::Result<R>>>,
}

/// The part of a [`StackJob`] that is the same for every closure.
#[repr(C)]
pub(crate) struct Frame {
    header: Header,
    /// The enclosing join's frame, while this one is in a join list.
    pub(crate) link: AtomicPtr<Frame>,
    /// Most joins never need it, so it is written only by [`Frame::into_job`].
    latch: UnsafeCell<MaybeUninit<FrameLatch>>,
}

/// Set when a [`StackJob`] has run.
pub(crate) struct FrameLatch {
    done: OnceLatch,
    /// A hint: the worker that is running the job, or `usize::MAX`.
    runner: AtomicUsize,
}

impl<F: FnOnce(Start) -> R + Send, R: Send> StackJob<F, R> {
    #[inline(always)]
    pub(crate) fn new(body: F, link: *mut Frame) -> Self {
        Self {
            frame: Frame {
                header: Header { run: Self::run },
                link: AtomicPtr::new(link),
                latch: UnsafeCell::new(MaybeUninit::uninit()),
            },
            body: UnsafeCell::new(ManuallyDrop::new(body)),
            outcome: UnsafeCell::new(MaybeUninit::uninit()),
        }
    }

    /// A pointer that is valid for the whole job.
    #[inline(always)]
    pub(crate) fn frame(&self) -> NonNull<Frame> {
        NonNull::from(self).cast()
    }

    /// # Safety
    ///
    /// Called once, by someone who keeps the job from running in any other way.
    #[inline(always)]
    pub(crate) unsafe fn take_body(&self) -> F {
        // SAFETY: nobody else touches the closure.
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
        let this = header.cast::<Self>().as_ptr().cast_const();
        let start = Start {
            place: runner.place,
            is_cancelled: runner.is_cancelled,
        };
        // SAFETY: `into_job` wrote the latch. The job is in place until that is set, which is our
        // last access. Until then its frame touches neither the closure nor the outcome.
        unsafe {
            let latch = Frame::start(header.cast(), runner.cache);
            let body = (*this).take_body();
            (*(*this).outcome.get()).write(unwind::catch(|| body(start)));
            OnceLatch::set(latch);
        }
    }
}

impl Frame {
    /// # Safety
    ///
    /// `this` is from [`StackJob::frame`], and is turned into a job once. It stays in place until its
    /// latch is set or the job is taken back.
    #[inline]
    pub(crate) unsafe fn into_job(this: NonNull<Self>) -> Job {
        let latch = FrameLatch {
            done: OnceLatch::new(),
            runner: AtomicUsize::new(usize::MAX),
        };
        // SAFETY: nobody uses the latch before this call.
        unsafe { this.as_ref().latch.get().write(MaybeUninit::new(latch)) };
        Job(this.cast())
    }

    /// # Safety
    ///
    /// A call of [`into_job`](Self::into_job) happened before this one, and the frame outlives `'a`.
    #[inline]
    pub(crate) unsafe fn latch<'a>(this: NonNull<Self>) -> &'a FrameLatch {
        // SAFETY: `into_job` wrote it.
        unsafe { (*this.as_ref().latch.get()).assume_init_ref() }
    }

    /// The first steps of running a job, kept out of each closure's code. Returns the latch to set.
    ///
    /// # Safety
    ///
    /// As for [`latch`](Self::latch).
    unsafe fn start(this: NonNull<Self>, cache: &super::JobCache) -> *const OnceLatch {
        cache.count.flush();
        // SAFETY: the caller's promise.
        let latch = unsafe { Self::latch(this) };
        (latch.runner).store(cache.worker.unwrap_or(usize::MAX), Relaxed);
        &raw const latch.done
    }
}

impl FrameLatch {
    /// The latch without its hint, for a waiter that is no worker of the job's pool.
    pub(crate) fn done(&self) -> &OnceLatch {
        &self.done
    }
}

impl Latch for FrameLatch {
    #[inline]
    fn is_set(&self) -> bool {
        self.done.is_set()
    }

    fn register(&self, parker: &Arc<Parker>) {
        self.done.register(parker);
    }

    fn awaited(&self) -> Awaited {
        Awaited::Fork
    }

    fn thief(&self) -> Option<usize> {
        Some(self.runner.load(Relaxed)).filter(|&index| index != usize::MAX)
    }
}
