//! Starting a standby thread, and how it polls.

use super::Handles;
use super::blocking::{as_plain_thread, as_standby_thread, look_at_reactor};
use super::roles::{LONGEST_TICK, Pool, Role};
use crate::job::Latch;
use crate::registry::{
    Backlog, Filter, Handle, Handler, Priority, Registry, Remote, STARVATION, Source, Task,
    Urgency, Work,
};
use crate::sys::reactor::{Driver, Reactor, with_budget};
use crate::sys::trace::Event;
use crate::sys::{process_fork, stack};
use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{io, thread};

/// How often a standby thread with a backlog looks at the reactor. It is about as often as tokio does.
const POLLS_PER_LOOK: u64 = 64;

thread_local! {
    /// The thread's number in a trace.
    static NUMBER: Cell<usize> = const { Cell::new(0) };
    /// Set first, so that it is dropped after the thread-locals of the user's code.
    static DETACH: Cell<Option<Detach>> = const { Cell::new(None) };
}

/// Drops the thread's own handle, unless a shutdown has taken it. Nobody else would join a thread
/// that exits for want of work.
struct Detach(Handles, thread::ThreadId);

impl Drop for Detach {
    fn drop(&mut self) {
        (self.0.lock()).retain(|handle| handle.thread().id() != self.1);
    }
}

impl Pool for Registry {
    fn has_ready_futures(&self) -> bool {
        self.backlog() != Backlog::None || self.is_reactor_unattended()
    }

    #[inline]
    fn all_workers_in_closures(&self) -> bool {
        self.remotes.iter().all(Remote::is_in_closure)
    }

    fn summon_worker(&self, tick: Duration) -> bool {
        self.sleep.notify_future(Backlog::More)
            || tick < LONGEST_TICK && self.remotes.iter().any(Remote::is_starting)
    }

    fn progress(&self) -> u64 {
        self.all_polls() + self.reactor().map_or(0, Reactor::turns)
    }

    fn start_thread(&self, role: Role) -> io::Result<()> {
        let registry = self.this.upgrade().expect("the caller holds a reference");
        let mut builder = thread::Builder::new().name("ts-standby".to_owned());
        if let Some(size) = self.settings.stack_size {
            builder = builder.stack_size(size);
        }
        // Locked first, so that the thread cannot detach itself before its handle is there.
        let mut handles = self.standby.handles.lock();
        let spawn = || process_fork::spawn_thread(builder, move || main(&registry, role));
        handles.push(self.cpus.apply(spawn)?);
        Ok(())
    }

    fn wake_workers(&self) {
        self.sleep.unpark_all();
    }

    fn poll_futures(&self) {
        let polls_of_workers = self.poll_count();
        let workers_are_back = || {
            self.sleep.has_idle_worker()
                || self.poll_count() != polls_of_workers && !self.all_workers_in_closures()
        };
        let is_needed = || {
            self.standby.note_return(self);
            !workers_are_back() && !self.standby.are_crowded()
        };
        loop {
            self.while_active(|| while self.poll_one() && is_needed() {});
            if self.backlog() == Backlog::None {
                self.standby.nesting.store(false, Relaxed);
            }
            if !is_needed() || !self.sleep_in_reactor() {
                break;
            }
        }
        // An idle worker should have the reactor now.
        if self.is_reactor_unattended() {
            self.sleep.notify_future(Backlog::More);
        }
    }

    fn run_call(&self) {
        let call = self.standby.calls.lock().pop_front();
        let Task(call) = call.expect("a thread is called only for a call that is queued");
        let context = call.metadata().context.activate();
        let run = || as_plain_thread(|| context.run_as_outsider(|| _ = call.run()));
        self.trace.span(NUMBER.get(), Event::BlockingCall, run);
        self.remove_active();
    }
}

fn main(registry: &Arc<Registry>, role: Role) {
    let (settings, standby) = (&registry.settings, &registry.standby);
    DETACH.set(Some(Detach(
        Arc::clone(&standby.handles),
        thread::current().id(),
    )));
    NUMBER.set(registry.remotes.len() + standby.started.fetch_add(1, Relaxed));
    stack::measure(settings.stack_size, settings.segments);
    // A hook may fork. Once no worker is left for that, it is outside the pool, as the thread's
    // destructors are.
    let call_hook = |hook: &Handler<()>| {
        let call = || settings.call_handler(hook, ());
        if hook.is_some() {
            registry.while_active(|| match registry.termination.is_set() {
                true => Handle::exit(call),
                false => call(),
            });
        }
    };
    let work = || {
        call_hook(&settings.on_thread_start);
        as_standby_thread(registry, || standby.run_thread(&**registry, role));
        call_hook(&settings.on_thread_stop);
    };
    registry.as_own_thread(|| Handle::for_outsiders(registry).enter(work));
}

impl Registry {
    /// Queues a blocking call, or gives one back if no thread can be had for it.
    pub(crate) fn submit_call(&self, call: Task) -> Result<(), Task> {
        // A call may make new work, so the pool does not finish before it has.
        self.termination.add_active();
        self.standby.calls.lock().push_back(call);
        if self.standby.notify_call(self) {
            return Ok(());
        }
        let call = self.standby.calls.lock().pop_back();
        self.remove_active();
        Err(call.expect("no thread has been called for it"))
    }

    pub(super) fn all_polls(&self) -> u64 {
        let of_workers = self.remotes.iter().map(|r| r.counters.polls.get());
        of_workers.sum::<u64>() + self.standby.polls()
    }

    /// Returns `false` if this thread is not needed for that.
    fn sleep_in_reactor(&self) -> bool {
        let Some(reactor) = self.reactor().and_then(|r| r.try_take(Driver::Standby)) else {
            return false;
        };
        // Pairs with `wake_standby_driver`, by the fence in `try_take`.
        let is_needed = !self.sleep.has_idle_worker() && !self.termination.is_set();
        match self.backlog() {
            Backlog::None if is_needed => reactor.park(&self.standby.driver, None),
            _ => reactor.poll(),
        }
        is_needed
    }

    /// Tries to poll a future on this standby thread, and returns whether any was queued.
    pub(super) fn poll_one(&self) -> bool {
        let source = self.next_source();
        if let Some(Work::Future(task)) = source.and_then(|source| source.take(&Filter::Futures)) {
            // This poll may be long too, so someone must watch the rest.
            self.notify_futures(self.backlog());
            if self.reactor().is_some() {
                // Stuck threads may be waiting for its events, and this one may get stuck too.
                let standby = &self.standby;
                if standby.polls().is_multiple_of(POLLS_PER_LOOK) || standby.are_some_stuck() {
                    look_at_reactor(self);
                }
                self.standby.ensure_watcher(self);
            }
            self.standby.polls.fetch_add(1, Relaxed);
            let context = task.context().activate();
            let poll = || context.run_as_outsider(|| with_budget(|| task.0.run()));
            (self.trace).span(NUMBER.get(), Event::Poll(context.priority().name()), poll);
        }
        source.is_some()
    }

    /// The highest priority goes first, unless a lower one starves.
    fn next_source(&self) -> Option<Source<'_>> {
        let ready = [Priority::High, Priority::Normal, Priority::Low];
        let mut ready = ready
            .into_iter()
            .filter_map(|p| Some((Urgency::short(p), self.source_of(p)?)));
        let highest = ready.next()?;
        let starves = |&(urgency, _): &(Urgency, _)| {
            self.urgencies.note_passed_over(urgency, self.real_time()) >= STARVATION
        };
        let (urgency, source) = ready.find(starves).unwrap_or(highest);
        self.urgencies.note_turn(urgency);
        Some(source)
    }

    fn source_of(&self, priority: Priority) -> Option<Source<'_>> {
        let queue = self.queues.futures(priority);
        let shared = (queue.len() > 0).then_some(Source::SharedFutures(queue));
        let (turn, workers) = (self.standby.polls() as usize, self.remotes.len());
        let victims = self
            .victim_set
            .starting_at(turn % workers)
            .filter(|_| priority == Priority::Normal);
        let mut of_workers = victims.flat_map(|i| self.remotes[i].queues.sources(&Filter::Futures));
        // Taking turns keeps either kind of queue from starving the other.
        match turn / workers % 2 {
            0 => of_workers.next().or(shared),
            _ => shared.or_else(|| of_workers.next()),
        }
    }
}
