//! Starting a standby thread, and how it polls.

use super::Handles;
use super::blocking::{as_plain_thread, as_standby_thread};
use super::roles::{LONGEST_TICK, Pool, Role};
use crate::job::{Latch, Ran};
use crate::policy::{Claim, Holder, Kind, Priority, Urgency};
use crate::registry::sleep::Taker;
use crate::registry::tokio::Running;
use crate::registry::{
    Backlog, Filter, Handler, PoolRef, Registry, Remote, Source, Task, ThreadKind, Work,
};
use crate::sys::activity::{Doing, ThreadState, while_doing};
use crate::sys::tokio::with_budget;
use crate::sys::trace::Event;
use crate::sys::{process_fork, stack};
use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use std::{io, thread};

thread_local! {
    /// The thread's number in a trace and in the pool's statistics.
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
        self.backlog() != Backlog::None
    }

    fn needs_ticks(&self) -> bool {
        self.must_watch_tokio()
    }

    fn tick(&self) {
        self.watch_tokio();
    }

    #[inline]
    fn all_workers_in_closures(&self) -> bool {
        self.remotes.iter().all(Remote::is_in_closure)
    }

    fn summon_worker(&self, tick: Duration) -> Taker {
        match self.sleep.notify_future(Backlog::More) {
            Taker::None if tick < LONGEST_TICK && self.remotes.iter().any(Remote::is_starting) => {
                Taker::Coming
            }
            taker => taker,
        }
    }

    fn progress(&self) -> u64 {
        self.all_polls() + self.poller_counts().polls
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
        self.while_active(|| while self.poll_one() == Ran::Job && is_needed() {});
        if self.backlog() == Backlog::None {
            self.standby.nesting.store(false, Relaxed);
        }
    }

    fn run_call(&self) {
        let call = self.standby.calls.lock().pop_front();
        let Task(call) = call.expect("a thread is called only for a call that is queued");
        let context = call.metadata().context.activate();
        let doing = Doing::at(ThreadState::InBlockingCall, call.metadata().location);
        let run = || as_plain_thread(|| context.run_as_outsider(|| _ = call.run()));
        let run = || self.in_late_runtime(Running::Closure, run);
        while_doing(doing, || {
            self.trace.span(NUMBER.get(), Event::BlockingCall, run)
        });
        self.remove_active();
    }
}

fn main(registry: &Arc<Registry>, role: Role) {
    let standby = &registry.standby;
    DETACH.set(Some(Detach(
        Arc::clone(&standby.handles),
        thread::current().id(),
    )));
    let work = || {
        registry.prepare_other_thread(ThreadKind::Standby);
        as_standby_thread(registry, || standby.run_thread(&**registry, role));
        registry.finish_other_thread();
    };
    registry.as_own_thread(|| PoolRef::for_outsiders(registry).enter(work));
}

impl Registry {
    /// The first steps of a thread of the pool that is no worker.
    pub(in crate::registry) fn prepare_other_thread(&self, kind: ThreadKind) {
        NUMBER.set(self.remotes.len() + self.standby.started.fetch_add(1, Relaxed));
        self.others.insert(NUMBER.get(), kind);
        stack::measure(self.settings.stack_size, self.settings.segments);
        self.call_hook(&self.settings.on_thread_start);
    }

    pub(in crate::registry) fn finish_other_thread(&self) {
        self.call_hook(&self.settings.on_thread_stop);
        self.others.remove(NUMBER.get());
    }

    /// Calls a thread's start or stop hook, which may fork. Once the pool has finished, no worker is left to run
    /// the forks. So the hook then runs outside the pool, as the thread's destructors do.
    fn call_hook(&self, hook: &Handler<()>) {
        let call = || self.settings.call_handler(hook, ());
        if hook.is_some() {
            self.while_active(|| match self.termination.is_set() {
                true => PoolRef::exit(call),
                false => call(),
            });
        }
    }

    /// Queues a blocking call, or gives one back if no thread can be had for it.
    pub(crate) fn submit_call(&self, call: Task) -> Result<(), Task> {
        self.note_submission();
        // A call may make new work, so the pool does not finish before it has.
        self.termination.add_active();
        self.standby.calls.lock().push_back(call);
        if self.standby.notify_call(self) == Taker::Coming {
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

    /// Polls a future on this standby thread. Losing the race for one counts as a poll.
    pub(super) fn poll_one(&self) -> Ran {
        let source = self.next_by_priority(|priority| self.source_of(priority));
        if let Some(Work::Future(task)) = source.and_then(|source| source.take(&Filter::Futures)) {
            // This poll may be long too, so someone must watch the rest.
            self.notify_futures(self.backlog());
            if self.must_watch_tokio() {
                self.standby.ensure_watcher(self);
            }
            self.standby.polls.fetch_add(1, Relaxed);
            self.poll_as_outsider(task);
        }
        source.map_or(Ran::Nothing, |_| Ran::Job)
    }

    pub(in crate::registry) fn poll_as_outsider(&self, task: Task) {
        let (context, location) = (task.context().activate(), task.location());
        let poll = || context.run_as_outsider(|| with_budget(|| task.0.run()));
        let poll = || self.in_late_runtime(Running::Future, poll);
        let event = Event::Poll(context.priority(), location);
        let poll = || self.trace.span(NUMBER.get(), event, poll);
        while_doing(Doing::at(ThreadState::Polling, location), poll);
    }

    /// The highest priority goes first, unless a lower one starves.
    pub(in crate::registry) fn next_by_priority<T: Copy>(
        &self,
        source_of: impl Fn(Priority) -> Option<T>,
    ) -> Option<T> {
        let claim = |priority| Claim::of(Urgency::short(priority), Kind::Futures, 0);
        let ready = [Priority::High, Priority::Normal, Priority::Low];
        let ready = ready.map(|priority| Some((claim(priority), source_of(priority)?)));
        let ready = ready.into_iter().flatten();
        // One alone needs no clock.
        let now = (ready.clone().nth(1)).map_or(0, |_| self.real_time());
        Some(self.urgencies.choose(ready, None, now, &|_| true)?.1)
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
        match Holder::for_standby(turn / workers) {
            Holder::Victim => of_workers.next().or(shared),
            _ => shared.or_else(|| of_workers.next()),
        }
    }
}
