//! The jobs of one scope: counting them, queueing them, and waiting for the last.

use super::BroadcastContext;
use crate::job::{Awaited, CachedCount, CountLatch, Fifo, FreeList, Job, Latch, Runner};
use crate::policy::Policy;
use crate::registry::queue::Order;
use crate::registry::{Context, PoolRef, Registry};
use crate::sys::activity;
use crate::sys::park::Parker;
use crate::sys::unwind::{self, Payload, abort_on_unwind};
use crate::worker::{
    OnCancel, Worker, current_context, discard_result, drop_cancelled, fork_point,
    needs_fork_point, unwind_if, wait_for, wait_with, with_captured, with_context,
};
use std::marker::PhantomData;
use std::panic::Location;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock};
use std::{fmt, iter, mem, panic};

const UNPOISONED: &str = "nothing panics while it holds the lock";

/// What both kinds of scope consist of. It exists only within [`ScopeBase::run`], which does not end
/// before every job has. That is why jobs may borrow for `'scope`, and refer to the scope itself.
pub(super) struct ScopeBase<'scope> {
    registry: NonNull<Registry>,
    /// Counts the unfinished jobs and the body.
    pending: CountLatch,
    first_panic: Mutex<Option<Payload>>,
    /// The context of the waiter, who must be allowed to run every job.
    context: Context,
    on_cancel: OnCancel,
    /// Whether a cancellation has unwound the body or a job. `pending` orders it.
    is_incomplete: AtomicBool,
    /// Whether a job was spawned in another context than the scope's. Queueing that job orders this store before
    /// the job's load.
    has_foreign_jobs: AtomicBool,
    /// Whether a future was spawned. The waiter's parker orders it.
    has_futures: AtomicBool,
    /// The index of the waiter, if that is a worker of the pool.
    waiter: Option<usize>,
    /// One for each worker, made when first needed.
    fifos: OnceLock<Box<[Arc<Fifo>]>>,
    /// Invariant, so that `'scope` cannot be shortened to let a job borrow from the body's frame.
    jobs: PhantomData<fn(&'scope ()) -> &'scope ()>,
}

// SAFETY: only `registry` stands in the way, and it is a shared reference to a `Sync` type.
unsafe impl Sync for ScopeBase<'_> {}
// SAFETY: as above.
unsafe impl Send for ScopeBase<'_> {}

/// A scope type.
///
/// # Safety
///
/// It is a `repr(transparent)` wrapper of `ScopeBase<'scope>`.
pub(super) unsafe trait Wrapper<'scope>: Sync + Sized {}

/// A pointer, since a reference would have to outlive the job that ends the scope.
struct ScopePointer<'scope>(NonNull<ScopeBase<'scope>>);

// SAFETY: it is used as a shared reference, and `ScopeBase` is `Sync`.
unsafe impl Send for ScopePointer<'_> {}

/// Whether a scope outside the pool has captured the values of `inherit`.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Capture {
    ToDo,
    Done,
}

impl<'scope> ScopeBase<'scope> {
    /// Calls `body` with a new scope on this thread, and waits for all its jobs.
    #[inline]
    pub(super) fn run<S: Wrapper<'scope>, R>(
        registry: &Registry,
        on_cancel: OnCancel,
        body: impl FnOnce(&S) -> R,
    ) -> R {
        Self::run_after(Capture::ToDo, registry, on_cancel, body)
    }

    /// The slow paths call this again, so that `body` is compiled into one place only.
    #[inline]
    fn run_after<S: Wrapper<'scope>, R>(
        capture: Capture,
        registry: &Registry,
        on_cancel: OnCancel,
        body: impl FnOnce(&S) -> R,
    ) -> R {
        let context = current_context();
        if needs_fork_point(&context, on_cancel) {
            return Self::run_at_fork_point(registry, on_cancel, body);
        }
        let worker = Worker::of_pool(registry);
        if worker.is_none() && capture == Capture::ToDo && !registry.settings.captures.is_empty() {
            return Self::run_with_captured(registry, on_cancel, body);
        }
        let base = Self {
            registry: NonNull::from(registry),
            pending: CountLatch::new(1 + worker.map_or(0, |_| CachedCount::ADVANCE)),
            first_panic: Mutex::default(),
            context,
            on_cancel,
            is_incomplete: AtomicBool::new(false),
            has_foreign_jobs: AtomicBool::new(false),
            has_futures: AtomicBool::new(false),
            waiter: worker.map(|worker| worker.index),
            fifos: OnceLock::new(),
            jobs: PhantomData,
        };
        // SAFETY: the count includes the advance, and we wait for the latch before we return.
        let waiter = worker.map(|w| (w, unsafe { w.cache.count.begin_scope(&base.pending) }));
        let result = unwind::catch(|| body(base.wrapped())).map_err(|p| base.keep_panic(p));
        abort_on_unwind(|| match waiter {
            Some((worker, outer_count)) => {
                base.wait_on(worker);
                worker.cache.count.end_scope(outer_count);
            }
            None => base.wait_outside(),
        });
        // Most scopes have no FIFO queues, and this test is cheaper than calling the destructor.
        if base.fifos.get().is_none() {
            mem::forget(base.fifos);
        }
        let is_complete = !base.is_incomplete.into_inner();
        let is_cancelled = on_cancel.stops() && base.context.is_cancelled();
        match (base.first_panic.into_inner().expect(UNPOISONED), result) {
            (None, Ok(result)) if is_complete && !is_cancelled => result,
            (None, Ok(result)) if !base.context.stops_at_checkpoint() => {
                after_job_with_own_token(on_cancel, result)
            }
            (first_panic, result) => {
                discard_result(result);
                panic::resume_unwind(first_panic.unwrap_or_else(unwind::cancellation))
            }
        }
    }

    #[cold]
    #[inline(never)]
    fn run_at_fork_point<S: Wrapper<'scope>, R>(
        registry: &Registry,
        on_cancel: OnCancel,
        body: impl FnOnce(&S) -> R,
    ) -> R {
        fork_point(on_cancel, || Self::run(registry, on_cancel, body))
    }

    #[cold]
    #[inline(never)]
    fn run_with_captured<S: Wrapper<'scope>, R>(
        registry: &Registry,
        on_cancel: OnCancel,
        body: impl FnOnce(&S) -> R,
    ) -> R {
        with_captured(registry, || {
            Self::run_after(Capture::Done, registry, on_cancel, body)
        })
    }

    #[inline]
    #[track_caller]
    pub(super) fn spawn<S: Wrapper<'scope>>(
        &self,
        order: Order,
        body: impl FnOnce(&S) + Send + 'scope,
    ) {
        let worker = Worker::of_pool(self.registry());
        let is_simple = |w: &Worker| self.context.is_plain() && w.lane().is_plain();
        let Some(worker) = worker
            .filter(|w| is_simple(w))
            .or_else(|| self.prepare_spawn(worker))
        else {
            return self.submit(self.job(None, Location::caller(), body), order);
        };
        let mut job = self.job(Some(&worker.cache.free_list), Location::caller(), body);
        worker.cache.count.increment(&self.pending);
        if order == Order::Fifo || worker.policy == Policy::Fifo {
            job = self.ticket_for(job, order, worker);
        }
        worker.push_fork(job);
    }

    /// Unwinds if the spawner is cancelled. Returns the worker if the job may go into that worker's lane.
    ///
    /// A spawn never gives way: rayon's runs no job, so callers hold locks across it.
    #[cold]
    fn prepare_spawn<'w>(&self, worker: Option<&'w Worker>) -> Option<&'w Worker> {
        self.registry().assert_same_process();
        let context = current_context();
        unwind_if(self.on_cancel.stops() && context.is_cancelled());
        if context != self.context {
            self.has_foreign_jobs.store(true, Relaxed);
        }
        worker.filter(|_| self.encloses(&context) && context.has_inherited_of(&self.context))
    }

    #[cold]
    fn submit(&self, job: Job, order: Order) {
        self.pending.increment();
        (self.registry()).submit_in_order(
            job,
            &self.context_for_job(),
            self.own_order(order),
            None,
        );
    }

    /// The context for a new job: the spawner's, or the scope's if the spawner has none. The job is put in a region
    /// where the waiter may run it, and gets the scope's inherited values, which last as long as the job.
    fn context_for_job(&self) -> Context {
        if Worker::of_thread().is_none() && !Context::is_set_for_outsider() {
            return self.context.clone();
        }
        let context = current_context().with_inherited_of(&self.context);
        match self.encloses(&context) {
            true => context,
            false => context.with_region(self.context.region().cloned()),
        }
    }

    /// Limits a FIFO `order` to this scope, for a job that shares a queue with the jobs of other scopes.
    fn own_order(&self, order: Order) -> Order {
        match order {
            Order::Fifo => Order::FifoWithinScope(ptr::from_ref(self).addr()),
            order => order,
        }
    }

    /// Whether this scope's wait may run a job of that context.
    fn encloses(&self, context: &Context) -> bool {
        (self.context.region()).is_none_or(|region| context.is_inside(region))
    }

    fn ticket_for(&self, job: Job, order: Order, worker: &Worker) -> Job {
        // A ticket runs any job of its queue, so all must have the same context.
        if !worker.lane().has_context(&self.context) {
            return worker.lane().ticket_for(job, self.own_order(order), 0);
        }
        let new_fifos = || {
            self.registry()
                .remotes
                .iter()
                .map(|_| Arc::default())
                .collect()
        };
        self.fifos.get_or_init(new_fifos)[worker.index].ticket_for(job)
    }

    /// Gives up the body's part of the count, and waits for the rest.
    #[inline]
    fn wait_on(&self, worker: &Worker) {
        let cached = &worker.cache.count;
        // SAFETY: the body has ended, and we wait for the latch before we return.
        unsafe { cached.decrement(&self.pending) };
        let done = |until| ScopeLatch {
            scope: self,
            cached,
            until,
        };
        worker.in_own_pool(|| worker.wait_for_scope(&done(Until::AllDoneOrFirstFuture)));
        while !done(Until::AllDone).is_set() {
            wait_with(&done(Until::AllDone), &|latch| {
                worker.wait_for_wake(latch, None)
            });
        }
        cached.forget_if_last(&self.pending);
    }

    fn wait_outside(&self) {
        self.registry().assert_same_process();
        // SAFETY: as above.
        unsafe { CountLatch::decrement(&self.pending, 1) };
        wait_for(&self.pending);
    }

    pub(super) fn add_future(&self) -> (Arc<PoolRef>, Context, Pending) {
        let registry = self.registry();
        self.prepare_spawn(None);
        self.pending.increment();
        // A worker that waits for closures alone must now wait as `block_on` does.
        if !self.has_futures.swap(true, Relaxed)
            && let Some(waiter) = self.waiter
        {
            registry.sleep.parker(waiter).unpark();
        }
        let pool =
            Worker::of_pool(registry).map_or_else(|| registry.new_ref(), |w| Arc::clone(&w.pool));
        let pending = Pending(ScopePointer(NonNull::from(self).cast()));
        (pool, self.context_for_job(), pending)
    }

    #[track_caller]
    pub(super) fn spawn_broadcast<S: Wrapper<'scope>>(
        &self,
        body: impl Fn(&S, BroadcastContext<'_>) + Send + Sync + 'scope,
    ) {
        let (registry, location) = (self.registry(), Location::caller());
        self.prepare_spawn(None);
        let jobs = iter::repeat_n(Arc::new(body), registry.remotes.len()).map(|body| {
            self.pending.increment();
            self.job(None, location, move |scope| {
                body(scope, BroadcastContext::here())
            })
        });
        registry.broadcast(jobs, &self.context_for_job());
    }

    /// The caller increments `pending` before it queues the job.
    #[inline]
    fn job<S: Wrapper<'scope>>(
        &self,
        free_list: Option<&FreeList>,
        location: &'static Location<'static>,
        body: impl FnOnce(&S) + Send + 'scope,
    ) -> Job {
        let pointer = ScopePointer(NonNull::from(self));
        let run = move |runner: Runner<'_>| {
            let pointer = pointer;
            // SAFETY: the job is counted, which keeps the scope alive. Its decrement is cached until
            // after this closure has returned.
            let base = unsafe { pointer.0.as_ref() };
            activity::set_location(location);
            runner.cache.count.flush_unless(&base.pending);
            if let Err(payload) = unwind::catch(|| base.call(runner, body)) {
                base.keep_panic(payload);
            }
            // SAFETY: the job is counted, and the waiter stays until the count is zero.
            unsafe { runner.cache.count.decrement(&base.pending) };
        };
        // SAFETY: `'scope` outlasts `ScopeBase::run`, which waits for this job.
        unsafe { Job::boxed_borrowing(free_list, run) }
    }

    #[inline(always)]
    fn call<S: Wrapper<'scope>>(&self, runner: Runner<'_>, body: impl FnOnce(&S)) {
        if self.on_cancel.stops() && runner.is_cancelled {
            drop_cancelled(body);
        } else if self.on_cancel == OnCancel::Finish && self.has_foreign_jobs.load(Relaxed) {
            self.finish_foreign(|| body(self.wrapped()));
        } else {
            body(self.wrapped());
        }
    }

    /// Runs a job of a scope that must finish. If the job was spawned under a token inside the scope, that token's
    /// `run` is not on the job's stack to catch an unwind. So the job's tokens are made cooperative, and do not
    /// stop its iterators.
    #[cold]
    #[inline(never)]
    fn finish_foreign(&self, body: impl FnOnce()) {
        let context = current_context();
        match context.has_token_beyond(&self.context) {
            true => with_context(context.with_cooperative_tokens().activate(), body),
            false => body(),
        }
    }

    #[cold]
    fn keep_panic(&self, payload: Payload) {
        if unwind::is_cancellation(&*payload) {
            return self.is_incomplete.store(true, Relaxed);
        }
        let mut first = self.first_panic.lock().expect(UNPOISONED);
        if first.is_none() {
            *first = Some(payload);
        } else {
            drop(first);
            unwind::discard(payload);
        }
    }

    #[inline]
    fn wrapped<S: Wrapper<'scope>>(&self) -> &S {
        // SAFETY: a wrapper has the layout of what it wraps.
        unsafe { NonNull::from(self).cast().as_ref() }
    }

    #[inline]
    fn registry(&self) -> &Registry {
        // SAFETY: `ScopeBase::run` borrows the registry for as long as the scope exists.
        unsafe { self.registry.as_ref() }
    }
}

/// The end of a scope that is not cancelled, although a token inside it has stopped a job.
#[cold]
fn after_job_with_own_token<R>(on_cancel: OnCancel, result: R) -> R {
    // The caller of rayon's scope may take a return to mean that every job has run to its end.
    assert!(
        on_cancel == OnCancel::Stop,
        "a job of rayon's scope was stopped at a checkpoint, by a token that is not around the scope; \
         call `CancelToken::run` inside the job, or use `ts_scheduler::scope`"
    );
    result
}

impl fmt::Debug for ScopeBase<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let panicked = self.first_panic.lock().expect(UNPOISONED).is_some();
        f.debug_struct("ScopeBase")
            .field("panicked", &panicked)
            .finish_non_exhaustive()
    }
}

/// A future's unit of its scope's count. The scope stays alive until this value is dropped.
pub(crate) struct Pending(ScopePointer<'static>);

impl Pending {
    pub(crate) fn keep_panic(&self, payload: Payload) {
        // A future may be aborted at any await, so its scope promises nothing about its end.
        if !unwind::is_cancellation(&*payload) {
            // SAFETY: we are counted.
            unsafe { self.0.0.as_ref() }.keep_panic(payload);
        }
    }
}

impl Drop for Pending {
    fn drop(&mut self) {
        // SAFETY: `add_future` counted us, and the waiter stays until the count is zero.
        unsafe { CountLatch::decrement(&raw const (*self.0.0.as_ptr()).pending, 1) };
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Until {
    AllDone,
    AllDoneOrFirstFuture,
}

/// A scope's latch as the waiting worker sees it. It also counts as set when the worker's cached decrements are all
/// that is left of the count.
struct ScopeLatch<'a, 'scope> {
    scope: &'a ScopeBase<'scope>,
    cached: &'a CachedCount,
    until: Until,
}

impl Latch for ScopeLatch<'_, '_> {
    #[inline]
    fn is_set(&self) -> bool {
        let ScopeBase {
            pending,
            has_futures,
            ..
        } = self.scope;
        self.cached.is_last(pending)
            || pending.is_set()
            || self.until == Until::AllDoneOrFirstFuture && has_futures.load(Relaxed)
    }

    fn register(&self, parker: &Arc<Parker>) {
        self.scope.pending.register(parker);
    }

    fn awaited(&self) -> Awaited {
        match self.scope.has_futures.load(Relaxed) || self.scope.has_foreign_jobs.load(Relaxed) {
            true => Awaited::Anything,
            false => Awaited::Fork,
        }
    }
}
