//! Runs a program on `super::api`, which is one of the two cores.

use super::api::{self, Scope, ScopeFifo, ThreadPool, ThreadPoolBuilder};
use crate::program::{
    Block, Helper, Op, Order, Pool, PoolId, Program, ScopeBody, Step, StepId, Wait, Yield,
};
use crate::record::{Event, Outcome, Record};
use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Barrier, Mutex, mpsc};
use std::thread;

/// Rayon may nest every job of a flood on one stack.
const STACK_SIZE: usize = 64 << 20;
const RESPAWNING_JOBS: usize = 16;

pub(crate) fn run(program: &Program) -> Outcome {
    let record = Arc::new(Record::new(program));
    let (exited, exits) = mpsc::channel();
    let start = |&settings| StartedPool::new(settings, &record, &exited);
    let run = Arc::new(Run {
        pools: program.pools.iter().map(start).collect(),
        record: Arc::clone(&record),
    });
    // The record shows a panic that gets this far: the steps it passed through have no result.
    let _ = catch_step(|| Context::new(&run).block(&program.main));
    // Each job owns the pools too, so their workers exit once the last job has finished.
    drop(run);
    for _ in program.pools.iter().flat_map(|pool| 0..pool.workers) {
        exits.recv().unwrap();
    }
    record.outcome()
}

struct Run {
    pools: Vec<StartedPool>,
    record: Arc<Record>,
}

struct StartedPool {
    handle: ThreadPool,
    settings: Pool,
    lock: Mutex<()>,
    /// How many more workers may wait for a thief. One is always left to be that thief.
    spare_workers: AtomicUsize,
}

impl StartedPool {
    fn new(settings: Pool, record: &Arc<Record>, exited: &mpsc::Sender<()>) -> Self {
        let (record, exited) = (Arc::clone(record), exited.clone());
        let mut builder = ThreadPoolBuilder::new()
            .num_threads(settings.workers)
            .stack_size(STACK_SIZE)
            .panic_handler(move |payload| record.handled_panic(panicking_step(payload)))
            .exit_handler(move |_| exited.send(()).unwrap());
        #[expect(deprecated)]
        if settings.breadth_first {
            builder = builder.breadth_first();
        }
        Self {
            handle: builder.build().unwrap(),
            settings,
            lock: Mutex::new(()),
            spare_workers: AtomicUsize::new(settings.workers - 1),
        }
    }

    /// Calls `wait` if this worker can be spared.
    fn if_spare(&self, wait: impl FnOnce()) {
        let spare = &self.spare_workers;
        if spare
            .fetch_update(Relaxed, Relaxed, |count| count.checked_sub(1))
            .is_ok()
        {
            wait();
            spare.fetch_add(1, Relaxed);
        }
    }
}

/// Calls a method of the target pool, or the free function of the same name.
macro_rules! call {
    ($cx:expr, $target:expr, $function:ident($($argument:expr),*)) => {
        match $target {
            Some(pool) => $cx.run.pools[pool].handle.$function($($argument),*),
            None => api::$function($($argument),*),
        }
    };
}

/// What a step can reach.
#[derive(Clone, Copy)]
struct Context<'a> {
    run: &'a Arc<Run>,
    scope: Option<AnyScope<'a>>,
}

impl<'a> Context<'a> {
    fn new(run: &'a Arc<Run>) -> Self {
        Self { run, scope: None }
    }

    fn within(run: &'a Arc<Run>, scope: AnyScope<'a>) -> Self {
        let scope = Some(scope);
        Self { run, scope }
    }

    fn block(self, block: &Block) -> u64 {
        combine(block.iter().map(|step| {
            self.run.record.event(Event::Start(step.id));
            let result = self.step(step);
            self.run.record.result(step.id, result);
            result
        }))
    }

    fn step(self, &Step { id, ref op }: &Step) -> u64 {
        match *op {
            Op::Leaf => {
                let pool = self.current_pool();
                pool.map_or(0, |pool| {
                    combine([pool, api::current_num_threads()].map(|n| n as u64))
                })
            }
            Op::Panic => resume_unwind(Box::new(id)),
            Op::CatchUnwind(ref body) => {
                catch_step(|| self.block(body)).unwrap_or_else(|id| id as u64)
            }
            Op::Within(setting, ref body) => super::within(setting, || self.block(body)),
            Op::Repeat(times, ref body) => combine((0..times).map(|_| self.block(body))),
            Op::Threads(ref bodies) => self.threads(bodies),
            Op::Install(pool, ref body) => self.run.pools[pool].handle.install(|| self.block(body)),
            Op::Join(target, [ref a, ref b]) => {
                let (a, b) = call!(self, target, join(|| self.block(a), || self.block(b)));
                combine([a, b])
            }
            Op::Scope(target, order, place, ref body) => {
                let body = |scope: AnyScope<'_>| Context::within(self.run, scope).block(body);
                // Which of several panics leaves a scope is unspecified.
                catch_step(|| self.open_scope(target, order, place, body))
                    .unwrap_or_else(|_| resume_unwind(Box::new(id)))
            }
            Op::Broadcast(target, ref body) => {
                let results = call!(
                    self,
                    target,
                    broadcast(|cx| self.block(body) ^ cx.index() as u64)
                );
                combine(results)
            }
            Op::Yield(kind) => {
                let yielded = yield_once(kind);
                if self.run.record.compares_order() {
                    (yielded == Some(api::Yield::Executed)).into()
                } else {
                    yielded.is_some().into()
                }
            }
            Op::Await(helper, wait) => self.await_helper(id, helper, wait),
            Op::ScopeSpawn(ref body) => self.queue_in_scope(body, AnyScope::spawn),
            Op::ScopeBroadcast(ref body) => self.queue_in_scope(body, AnyScope::spawn_broadcast),
            Op::Spawn(target, order, ref body) => {
                let job = self.detached(body);
                match order {
                    Order::Lifo => call!(self, target, spawn(job)),
                    Order::Fifo => call!(self, target, spawn_fifo(job)),
                }
                0
            }
            Op::SpawnBroadcast(target, ref body) => {
                let job = self.detached(body);
                call!(self, target, spawn_broadcast(move |_| job()));
                0
            }
        }
    }

    fn current_pool(self) -> Option<PoolId> {
        (self.run.pools.iter()).position(|pool| pool.handle.current_thread_index().is_some())
    }

    fn threads(self, bodies: &[Block]) -> u64 {
        thread::scope(|threads| {
            let start = |body| threads.spawn(move || self.block(body));
            let started: Vec<_> = bodies.iter().map(start).collect();
            let ended: Vec<_> = started.into_iter().map(|thread| thread.join()).collect();
            combine(
                ended
                    .into_iter()
                    .map(|end| end.unwrap_or_else(|panic| resume_unwind(panic))),
            )
        })
    }

    fn open_scope<R: Send>(
        self,
        target: Option<PoolId>,
        order: Order,
        place: ScopeBody,
        body: impl FnOnce(AnyScope<'_>) -> R + Send,
    ) -> R {
        use {AnyScope::*, ScopeBody::*};
        match (order, place) {
            (Order::Lifo, InPool) => call!(self, target, scope(|s| body(Lifo(s)))),
            (Order::Fifo, InPool) => call!(self, target, scope_fifo(|s| body(Fifo(s)))),
            (Order::Lifo, InPlace) => call!(self, target, in_place_scope(|s| body(Lifo(s)))),
            (Order::Fifo, InPlace) => call!(self, target, in_place_scope_fifo(|s| body(Fifo(s)))),
        }
    }

    fn queue_in_scope(self, body: &Block, queue: fn(AnyScope<'a>, ScopeJob)) -> u64 {
        let (run, body) = (Arc::clone(self.run), Arc::clone(body));
        let job: ScopeJob = Box::new(move |scope| _ = Context::within(&run, scope).block(&body));
        queue(
            self.scope.expect("the generator put this step in a scope"),
            job,
        );
        0
    }

    fn detached(self, body: &Block) -> impl Fn() + Send + Sync + 'static {
        let (run, body) = (Arc::clone(self.run), Arc::clone(body));
        move || _ = Context::new(&run).block(&body)
    }

    /// Returns 1 where a lock would have deadlocked, and otherwise 0.
    fn await_helper(self, step: StepId, helper: Helper, wait: Wait) -> u64 {
        let pool = &self.run.pools[self.current_pool().expect("only workers await")];
        let done = Arc::new(AtomicBool::new(false));
        let (record, flag) = (Arc::clone(&self.run.record), Arc::clone(&done));
        let set_flag = move || {
            record.event(Event::Helper(step));
            flag.store(true, Relaxed);
        };
        let yield_until_done = |kind| {
            while !done.load(Relaxed) {
                if yield_once(kind) == Some(api::Yield::Idle) {
                    thread::yield_now();
                }
            }
        };
        match wait {
            Wait::Yielding(kind) => self.beside(helper, set_flag, || yield_until_done(kind)),
            Wait::YieldingUnderLock(kind) => {
                // The pool has one worker, so the lock is taken only if this thread holds it.
                let Ok(_guard) = pool.lock.try_lock() else {
                    return 1;
                };
                self.beside(helper, set_flag, || yield_until_done(kind));
            }
            Wait::AtBarrier => pool.if_spare(|| {
                let barrier = Arc::new(Barrier::new(2));
                let meet = move || _ = barrier.wait();
                self.beside(helper, meet.clone(), meet);
            }),
            Wait::Respawning(order) => {
                let fill = |scope: AnyScope<'_>| {
                    (0..RESPAWNING_JOBS).for_each(|_| scope.respawn_until(Arc::clone(&done)));
                };
                let respawn = || self.open_scope(None, order, ScopeBody::InPool, fill);
                let wait = || self.beside(helper, set_flag, respawn);
                // Breadth first, the worker gets to the helper itself.
                if pool.settings.breadth_first {
                    wait()
                } else {
                    pool.if_spare(wait)
                }
            }
        }
        0
    }

    /// Queues `job` on this worker, and then calls `waiter`.
    fn beside(
        self,
        helper: Helper,
        job: impl Fn() + Send + Sync + 'static,
        waiter: impl FnOnce() + Send,
    ) {
        match helper {
            Helper::SecondHalf => _ = api::join(waiter, job),
            Helper::Scoped(order) => self.open_scope(None, order, ScopeBody::InPool, |scope| {
                scope.spawn(Box::new(move |_| job()));
                waiter();
            }),
            Helper::Detached(order) => {
                match order {
                    Order::Lifo => api::spawn(job),
                    Order::Fifo => api::spawn_fifo(job),
                }
                waiter();
            }
        }
    }
}

#[derive(Clone, Copy)]
enum AnyScope<'a> {
    Lifo(&'a Scope<'static>),
    Fifo(&'a ScopeFifo<'static>),
}

type ScopeJob = Box<dyn Fn(AnyScope<'_>) + Send + Sync>;

impl AnyScope<'_> {
    fn spawn(self, job: ScopeJob) {
        match self {
            Self::Lifo(scope) => scope.spawn(move |scope| job(AnyScope::Lifo(scope))),
            Self::Fifo(scope) => scope.spawn_fifo(move |scope| job(AnyScope::Fifo(scope))),
        }
    }

    fn spawn_broadcast(self, job: ScopeJob) {
        match self {
            Self::Lifo(scope) => scope.spawn_broadcast(move |scope, _| job(AnyScope::Lifo(scope))),
            Self::Fifo(scope) => scope.spawn_broadcast(move |scope, _| job(AnyScope::Fifo(scope))),
        }
    }

    fn respawn_until(self, done: Arc<AtomicBool>) {
        if !done.load(Relaxed) {
            self.spawn(Box::new(move |scope| {
                scope.respawn_until(Arc::clone(&done))
            }));
        }
    }
}

fn yield_once(kind: Yield) -> Option<api::Yield> {
    match kind {
        Yield::Now => api::yield_now(),
        Yield::Local => api::yield_local(),
    }
}

/// The error is the step that panicked.
fn catch_step<R>(body: impl FnOnce() -> R) -> Result<R, StepId> {
    catch_unwind(AssertUnwindSafe(body)).map_err(panicking_step)
}

/// Passes on a panic that is not the program's own.
fn panicking_step(payload: Box<dyn Any + Send>) -> StepId {
    *payload
        .downcast()
        .unwrap_or_else(|other| resume_unwind(other))
}

/// A hash of `results` in their order.
fn combine(results: impl IntoIterator<Item = u64>) -> u64 {
    (results.into_iter()).fold(1, |hash, result| hash.wrapping_mul(31).wrapping_add(result))
}
