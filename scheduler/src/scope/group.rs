//! The jobs of one scope: counting them, queueing them, and waiting for the last.

use crate::broadcast::BroadcastContext;
use crate::install::wait_for;
use crate::job::{Fifo, Job, Order, Runner};
use crate::lane::Lane;
use crate::latch::{CountLatch, Credit};
use crate::origin::Origin;
use crate::park::{Goal, Parker};
use crate::policy::Policy;
use crate::registry::Registry;
use crate::spares::Spares;
use crate::unwind::{self, Payload, abort_on_unwind};
use crate::worker::{Worker, submitter_origin};
use crossbeam_utils::CachePadded;
use std::cell::Cell;
use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::sync::{Arc, Mutex, OnceLock};
use std::{fmt, iter, panic};

const UNPOISONED: &str = "nothing panics while it holds the lock";

/// What both kinds of scope consist of. It exists only within [`Group::run`], which does not end
/// before every job has. That is why jobs may borrow for `'scope`, and refer to the scope itself.
pub(super) struct Group<'scope> {
    registry: NonNull<Registry>,
    /// A share for each unfinished job, and one for the body.
    pending: CountLatch,
    first_panic: Mutex<Option<Payload>>,
    /// The origin of jobs that cannot go into their spawner's lane.
    origin: Origin,
    /// Whether the waiter runs only some jobs, and so must be able to recognise ours.
    restricted: bool,
    /// The address of the waiter's lane.
    home: usize,
    /// One for each worker, made when first needed.
    fifos: OnceLock<Box<[CachePadded<Fifo>]>>,
    /// Invariant, so that `'scope` cannot be shortened to let a job borrow from the body's frame.
    jobs: PhantomData<fn(&'scope ()) -> &'scope ()>,
}

// SAFETY: only `registry` stands in the way, and it is a shared reference to a `Sync` type.
unsafe impl Sync for Group<'_> {}
// SAFETY: as above.
unsafe impl Send for Group<'_> {}

/// A scope type.
///
/// # Safety
///
/// It is a `repr(transparent)` wrapper of `Group<'scope>`.
pub(super) unsafe trait Wrapper<'scope>: Sync + Sized {}

/// A pointer to a group, since a reference would have to outlive the job that ends the group.
struct GroupPointer<'scope>(NonNull<Group<'scope>>);

// SAFETY: it is used as a shared reference, and `Group` is `Sync`.
unsafe impl Send for GroupPointer<'_> {}

impl<'scope> Group<'scope> {
    /// Calls `body` with a new scope on this thread, and waits for all its jobs.
    #[inline]
    pub(super) fn run<S: Wrapper<'scope>, R>(registry: &Registry, body: impl FnOnce(&S) -> R) -> R {
        let (worker, origin) = (Worker::of_pool(registry), submitter_origin());
        let group = Self {
            registry: NonNull::from(registry),
            pending: CountLatch::new(1),
            first_panic: Mutex::default(),
            restricted: origin.region.is_some() || worker.is_some_and(Worker::is_saturated),
            origin,
            home: worker.map_or(0, |worker| ptr::from_ref(worker.lane()).addr()),
            fifos: OnceLock::new(),
            jobs: PhantomData,
        };
        let waiter = worker.map(|worker| (worker, worker.lane().jobs.mark()));
        let result = unwind::catch(|| body(group.wrapped())).map_err(|p| group.keep_panic(p));
        abort_on_unwind(|| match waiter {
            Some((worker, mark)) => worker.at_home(|| {
                // SAFETY: this is the body's share, and we wait for the last before we return.
                unsafe { worker.savings.credit.earn(&group.pending) };
                let (pending, credit) = (&group.pending, &worker.savings.credit);
                worker.finish_forks(
                    &AllDone {
                        pending,
                        credit,
                        written_off: Cell::new(false),
                    },
                    Some(mark),
                );
            }),
            None => {
                // SAFETY: as above.
                unsafe { CountLatch::give_back(&group.pending, 1) };
                wait_for(&group.pending);
            }
        });
        let first_panic = group.first_panic.into_inner().expect(UNPOISONED);
        if let Some(payload) = first_panic {
            unwind::discard(result);
            panic::resume_unwind(payload);
        }
        result.expect("a panic of the body was kept")
    }

    #[inline]
    pub(super) fn spawn<S: Wrapper<'scope>>(
        &self,
        order: Order,
        body: impl FnOnce(&S) + Send + 'scope,
    ) {
        let registry = self.registry();
        let worker = Worker::of_pool(registry).filter(|worker| self.may_use(worker.lane()));
        let mut job = self.job(worker.map(|worker| &worker.savings.spares), body);
        let Some(worker) = worker else {
            self.pending.add_share();
            return registry.submit(job, &self.origin);
        };
        worker.savings.credit.spend(&self.pending);
        // A ticket runs any job of its queue, so all must belong to the same region.
        if (order == Order::OldestFirst || worker.policy == Policy::Fifo)
            && worker.lane().origin().has_region_of(&self.origin)
        {
            let new_fifos = || {
                registry
                    .seats
                    .iter()
                    .map(|_| CachePadded::new(Fifo::new()))
                    .collect()
            };
            // SAFETY: the group, and so the queue, outlives all its jobs.
            job = unsafe { self.fifos.get_or_init(new_fifos)[worker.index].ticket_for(job) };
        }
        worker.fork(job);
    }

    pub(super) fn spawn_broadcast<S: Wrapper<'scope>>(
        &self,
        body: impl Fn(&S, BroadcastContext<'_>) + Send + Sync + 'scope,
    ) {
        let registry = self.registry();
        let jobs = iter::repeat_n(Arc::new(body), registry.seats.len()).map(|body| {
            self.pending.add_share();
            self.job(None, move |scope| body(scope, BroadcastContext::here()))
        });
        let rank = submitter_origin().rank.max(self.origin.rank);
        registry.broadcast(
            jobs,
            &Origin {
                rank,
                ..self.origin.clone()
            },
        );
    }

    /// The caller provides a share of `pending` before it queues the job.
    #[inline]
    fn job<S: Wrapper<'scope>>(
        &self,
        spares: Option<&Spares>,
        body: impl FnOnce(&S) + Send + 'scope,
    ) -> Job {
        let pointer = GroupPointer(NonNull::from(self));
        let run = move |runner: Runner<'_>| {
            let pointer = pointer;
            // SAFETY: the job's share keeps the group alive, and goes into the credit, where it
            // stays until after this closure has returned.
            let group = unsafe { pointer.0.as_ref() };
            runner.savings.credit.settle_unless(&group.pending);
            if let Err(payload) = unwind::catch(|| body(group.wrapped())) {
                group.keep_panic(payload);
            }
            // SAFETY: the job owns a share, and the waiter stays until the last is back.
            unsafe { runner.savings.credit.earn(&group.pending) };
        };
        // SAFETY: `'scope` outlasts `Group::run`, which waits for this job.
        unsafe { Job::boxed_borrowing(spares, run) }
    }

    /// Whether the waiter could run a job from this lane.
    #[inline]
    fn may_use(&self, lane: &Lane) -> bool {
        !self.restricted || {
            let (origin, is_home) = (lane.origin(), ptr::from_ref(lane).addr() == self.home);
            origin.has_region_of(&self.origin) && (is_home || origin.rank >= self.origin.rank)
        }
    }

    #[cold]
    fn keep_panic(&self, payload: Payload) {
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
        // SAFETY: a wrapper has the layout of its group.
        unsafe { NonNull::from(self).cast().as_ref() }
    }

    #[inline]
    fn registry(&self) -> &Registry {
        // SAFETY: `Group::run` borrows the registry for as long as the group exists.
        unsafe { self.registry.as_ref() }
    }
}

impl fmt::Debug for Group<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let panicked = self.first_panic.lock().expect(UNPOISONED).is_some();
        f.debug_struct("Group")
            .field("panicked", &panicked)
            .finish_non_exhaustive()
    }
}

/// The goal of a worker that may hold the last shares of its scope itself.
struct AllDone<'a> {
    pending: &'a CountLatch,
    credit: &'a Credit,
    /// Whether the credit was written off, in which case the latch is never set.
    written_off: Cell<bool>,
}

impl Goal for AllDone<'_> {
    #[inline]
    fn is_reached(&self) -> bool {
        self.written_off
            .set(self.written_off.get() || self.credit.write_off(self.pending));
        self.written_off.get() || self.pending.is_reached()
    }

    fn wake_through(&self, parker: &Arc<Parker>) {
        self.pending.wake_through(parker);
    }
}
