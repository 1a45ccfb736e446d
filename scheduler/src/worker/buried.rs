//! Polling the futures of `block_on` calls that lie further down this thread's stack.
//!
//! A job that starts on top of a waiting `block_on` *buries* the call, which cannot return before the job has.
//! Suppose that the job then waits for an async lock that the buried future holds, or is first in line for. Neither
//! would go on. But the future needs only this thread, not the top of its stack. So a wait above the call polls the
//! future in place, and leaves its output for the call to return.
//!
//! Such a poll sees the scoped thread-locals of the frames above the call, and may want a lock that those frames
//! hold. So only a job that seems stuck makes the poll: one that has itself waited for [`GRACE`].

use super::{Worker, current_context, enter_pool, with_context};
use crate::job::{Awaited, Latch, WakeLatch};
use crate::policy::times::{STALL, duration};
use crate::registry::{Context, Inherited, PoolRef};
use crate::sys::park::Parker;
use crate::sys::stack;
use crate::sys::sync::Mutex;
use crate::sys::time::Stopwatch;
use crate::sys::trace::Event;
use crate::sys::unwind::Defer;
use std::cell::{Cell, OnceCell, RefCell};
use std::collections::{BTreeSet, VecDeque};
use std::ptr::{self, NonNull};
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Poll, Wake};
use std::time::Duration;

/// How long a job waits above a woken call, in all, before it polls that call's future.
const GRACE: Duration = duration(STALL);

thread_local! {
    /// The topmost `block_on` that is waiting.
    static TOP: Cell<*const Call<'static>> = const { Cell::new(ptr::null()) };
}

/// Polls a future and keeps its output or its panic. It never unwinds.
pub(crate) type PollInPlace<'a> = &'a mut dyn FnMut() -> Poll<()>;

/// A `block_on` between two of its own polls.
struct Call<'a> {
    latch: &'a Arc<WakeLatch>,
    /// `None` during a poll, and once the future has ended.
    poll: Cell<Option<PollInPlace<'a>>>,
    context: Context,
    /// What the caller had in effect, which a job above may have replaced.
    values: Option<Inherited>,
    pool: Option<&'a Arc<PoolRef>>,
    below: Option<Rc<BuriedCalls>>,
    /// The list that this call is on, and its depth there. Set when a wait above first finds the call.
    listed: OnceCell<(Rc<BuriedCalls>, usize)>,
}

/// Runs `wait` as the wait of a `block_on`, and gives it the calls below. If a wait above ends the
/// future, that sets `latch`.
pub(super) fn while_blocked(
    latch: &Arc<WakeLatch>,
    poll: PollInPlace<'_>,
    wait: impl FnOnce(Option<&BuriedCalls>),
) {
    let pool = PoolRef::entered().or_else(|| Some(&Worker::of_thread()?.pool));
    let call = Call {
        values: pool.and_then(|pool| pool.registry.settings.captures.capture()),
        latch,
        poll: Cell::new(Some(poll)),
        pool: PoolRef::entered(),
        context: current_context(),
        below: BuriedCalls::below(),
        listed: OnceCell::new(),
    };
    let outer = TOP.replace(ptr::from_ref(&call).cast());
    let _leave = Defer(|| {
        // A forked child has forgotten its calls, and must not come upon them again.
        if !TOP.get().is_null() {
            TOP.set(outer);
        }
        if let Some((list, depth)) = call.listed.get() {
            latch.forward_to(None);
            list.truncate(*depth);
        }
    });
    wait(call.below.as_deref());
}

/// Runs a yield. A loop of those is a wait too.
#[inline]
pub(super) fn while_yielding<R>(run_job: impl FnOnce() -> R) -> R {
    let below = BuriedCalls::below();
    let waiter = below.as_deref().map(Waiter::new);
    waiter.iter().for_each(Waiter::poll_if_overdue);
    run_job()
}

/// For a forked child, which must not poll its parent's futures.
pub(super) fn forget_calls() {
    TOP.set(ptr::null());
}

impl Call<'_> {
    /// Runs `body` in the pool and the context of this call.
    fn enter(&self, body: &mut dyn FnMut()) {
        let body = &mut || match &self.values {
            Some(values) => values.enter(&mut *body),
            None => body(),
        };
        let mut in_context = || {
            with_context(self.context.activate(), || match self.pool {
                Some(pool) => enter_pool(pool, &mut *body),
                None => PoolRef::exit(&mut *body),
            });
        };
        match Worker::of_thread() {
            Some(worker) => {
                worker.while_waiting(Event::Wait, &mut || stack::with_room(&mut in_context))
            }
            None => stack::with_room(in_context),
        }
    }
}

/// The calls of one region that lie on one stack, lowest first.
#[derive(Default)]
pub(super) struct BuriedCalls {
    calls: RefCell<Vec<NonNull<Call<'static>>>>,
    wakes: Arc<Mutex<Wakes>>,
    /// How long the running job has waited above a woken call. A [`Waiter`] borrows this.
    waited: Cell<Stopwatch>,
    /// How many of the lowest calls are *overdue*: a job above has waited for [`GRACE`], so they are polled without
    /// another such wait.
    overdue: Cell<usize>,
}

/// The depths of the calls that have been woken, oldest first and each once. Some may be out of date.
#[derive(Default)]
struct Wakes {
    order: VecDeque<usize>,
    queued: BTreeSet<usize>,
    thread: Option<Arc<Parker>>,
}

impl Wakes {
    fn push(&mut self, depth: usize) {
        if self.queued.insert(depth) {
            self.order.push_back(depth);
        }
    }

    fn pop_if(&mut self, condition: impl FnOnce(usize) -> bool) -> Option<usize> {
        let depth = self
            .order
            .front()
            .copied()
            .filter(|&depth| condition(depth))?;
        self.order.pop_front();
        self.queued.take(&depth)
    }
}

/// Where the latch of a buried call sends its wakes.
struct Forward {
    wakes: Arc<Mutex<Wakes>>,
    depth: usize,
}

impl Wake for Forward {
    fn wake(self: Arc<Self>) {
        let mut wakes = self.wakes.lock();
        wakes.push(self.depth);
        let thread = wakes.thread.clone();
        drop(wakes);
        thread.iter().for_each(|parker| parker.unpark());
    }
}

impl BuriedCalls {
    /// The calls that the running code may poll. An isolated wait runs only its own region's code.
    #[inline]
    pub(super) fn below() -> Option<Rc<Self>> {
        // SAFETY: the pointer is set only within `while_blocked`, which encloses this frame.
        let top = unsafe { TOP.get().as_ref() }?;
        let is_visible = top.context.has_region_of(&current_context());
        is_visible.then(|| Rc::clone(&top.listed.get_or_init(|| Self::add(top)).0))
    }

    /// Appends `call` to the list of the calls below it. Each of those was listed when the next call above it
    /// began.
    #[cold]
    fn add(call: &Call<'static>) -> (Rc<Self>, usize) {
        let list = call.below.clone().unwrap_or_default();
        let (wakes, depth) = (Arc::clone(&list.wakes), list.calls.borrow().len());
        list.calls.borrow_mut().push(NonNull::from(call));
        (call.latch).forward_to(Some(Arc::new(Forward { wakes, depth }).into()));
        list.queue_if_woken(depth);
        (list, depth)
    }

    /// Calls `wait` until `latch` is set, and in between polls the calls that are overdue.
    pub(super) fn poll_until(&self, latch: &dyn Latch, wait: &dyn Fn(&dyn Latch)) {
        let waiter = Waiter::new(self);
        loop {
            wait(&OrOverdue(latch, &waiter));
            waiter.poll_if_overdue();
            if latch.is_set() {
                return;
            }
        }
    }

    /// The depth of the call that has been woken for longest, if any.
    fn first_woken(&self) -> Option<usize> {
        let mut wakes = self.wakes.lock();
        while wakes.pop_if(|depth| !self.is_woken(depth)).is_some() {}
        wakes.order.front().copied()
    }

    /// Whether the call that has been woken for longest is overdue.
    fn is_first_overdue(&self) -> bool {
        let first = || {
            self.wakes
                .lock()
                .order
                .iter()
                .copied()
                .find(|&depth| self.is_woken(depth))
        };
        self.overdue.get() > 0 && first().is_some_and(|depth| depth < self.overdue.get())
    }

    /// Call this right after `first_woken` has found one.
    fn poll_first_woken(&self) {
        let depth = self.wakes.lock().pop_if(|_| true);
        let depth = depth.expect("only this thread removes wakes");
        let call = self.call(depth).expect("the wake is not out of date");
        let poll = call.poll.take().expect("nor is its future in a poll");
        call.latch.reset();
        let mut polled = Poll::Pending;
        call.enter(&mut || polled = poll());
        if polled.is_ready() {
            call.latch.wake_by_ref();
        } else {
            call.poll.set(Some(poll));
            // A wait within that poll would have dropped a wake as out of date.
            self.queue_if_woken(depth);
        }
    }

    fn queue_if_woken(&self, depth: usize) {
        if self.is_woken(depth) {
            self.wakes.lock().push(depth);
        }
    }

    /// Whether there is a call at that depth, which has been woken and can be polled.
    fn is_woken(&self, depth: usize) -> bool {
        self.call(depth).is_some_and(|call| {
            let poll = call.poll.take();
            let can_be_polled = poll.is_some();
            call.poll.set(poll);
            can_be_polled && call.latch.is_set()
        })
    }

    /// Use it only within the calling frame.
    fn call(&self, depth: usize) -> Option<&Call<'static>> {
        // SAFETY: a call leaves the list before its frame ends. So it is further down this thread's
        // stack, where it and all that it borrows outlive the caller's frame.
        (self.calls.borrow().get(depth)).map(|call| unsafe { call.as_ref() })
    }

    fn truncate(&self, depth: usize) {
        self.calls.borrow_mut().truncate(depth);
        self.overdue.set(self.overdue.get().min(depth));
    }
}

/// One wait or yield above buried calls. It holds its job's waiting time while it lasts, so that the jobs that it
/// runs start from zero.
struct Waiter<'a> {
    calls: &'a BuriedCalls,
    waited: Cell<Stopwatch>,
}

impl<'a> Waiter<'a> {
    fn new(calls: &'a BuriedCalls) -> Self {
        let waited = Cell::new(calls.waited.take());
        Self { calls, waited }
    }

    /// Adds to the job's waiting time if a buried call is woken. A wait calls this after each job and before each
    /// sleep.
    fn look(&self) {
        let Self { calls, waited } = self;
        // The next job does not inherit the waiting time of the last.
        calls.waited.take();
        if calls.first_woken().is_none() {
            return;
        }
        waited.set(waited.get().after_look());
        if waited.get().watched() >= GRACE {
            // All calls become overdue at once. If they are in line for one lock, each would otherwise cost another
            // `GRACE`.
            calls.overdue.set(calls.calls.borrow().len());
        }
    }

    fn poll_if_overdue(&self) {
        self.look();
        if self
            .calls
            .first_woken()
            .is_some_and(|depth| depth < self.calls.overdue.get())
        {
            self.calls.poll_first_woken();
        }
    }
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        self.calls.waited.set(self.waited.get());
    }
}

/// Also set while a buried call is overdue.
struct OrOverdue<'a>(&'a dyn Latch, &'a Waiter<'a>);

impl Latch for OrOverdue<'_> {
    fn is_set(&self) -> bool {
        self.1.calls.is_first_overdue() || self.0.is_set()
    }

    fn note_job(&self) {
        self.1.look();
        self.0.note_job();
    }

    fn inner(&self) -> Option<&dyn Latch> {
        Some(self.0)
    }

    fn register(&self, parker: &Arc<Parker>) {
        self.0.register(parker);
        self.1.calls.wakes.lock().thread = Some(Arc::clone(parker));
    }

    fn time_left(&self) -> Option<Duration> {
        self.1.look();
        let tick = self.1.calls.first_woken().map(|_| Stopwatch::TICK);
        [self.0.time_left(), tick].into_iter().flatten().min()
    }

    fn awaited(&self) -> Awaited {
        // Holding back would start afresh after each poll, and so might never end.
        match self.1.calls.overdue.get() {
            0 => self.0.awaited(),
            _ => Awaited::Anything,
        }
    }
}
