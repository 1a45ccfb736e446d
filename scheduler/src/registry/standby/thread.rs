//! Starting a standby thread, and how it polls.

use super::blocking::as_standby_thread;
use super::roles::{LONGEST_TICK, Pool};
use crate::registry::{Backlog, Filter, Handle, Registry, Remote, Work};
use crate::sys::stack;
use crate::sys::trace::Event;
use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::Duration;
use std::{io, thread};

thread_local! {
    /// The thread's number in a trace.
    static NUMBER: Cell<usize> = const { Cell::new(0) };
    /// Set first, so that it is dropped after the thread-locals of the user's code.
    static DETACH: Cell<Option<Detach>> = const { Cell::new(None) };
}

/// Drops the thread's own handle, unless a shutdown has taken it. Nobody else would join a thread
/// that exits for want of work.
struct Detach(Weak<Registry>, thread::ThreadId);

impl Drop for Detach {
    fn drop(&mut self) {
        if let Some(registry) = self.0.upgrade() {
            (registry.standby.handles.lock()).retain(|handle| handle.thread().id() != self.1);
        }
    }
}

impl Pool for Registry {
    fn has_ready_futures(&self) -> bool {
        self.backlog() != Backlog::None
    }

    #[inline]
    fn all_workers_in_closures(&self) -> bool {
        self.remotes.iter().all(Remote::is_in_closure)
    }

    fn expects_worker(&self, tick: Duration) -> bool {
        self.sleep.has_idle_worker()
            || tick < LONGEST_TICK && self.remotes.iter().any(Remote::is_starting)
    }

    fn progress(&self) -> u64 {
        self.poll_count() + self.standby.polls()
    }

    fn start_thread(&self) -> io::Result<()> {
        let registry = self.this.upgrade().expect("the caller holds a reference");
        let mut builder = thread::Builder::new().name("ts-standby".to_owned());
        if let Some(size) = self.settings.stack_size {
            builder = builder.stack_size(size);
        }
        // Locked first, so that the thread cannot detach itself before its handle is there.
        let mut handles = self.standby.handles.lock();
        handles.push(self.cpus.apply(|| builder.spawn(move || main(&registry)))?);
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
        self.while_active(|| {
            while self.poll_one() && !workers_are_back() && !self.standby.are_crowded() {}
        });
        if !self.has_ready_futures() {
            self.standby.nesting.store(false, Relaxed);
        }
    }
}

fn main(registry: &Arc<Registry>) {
    let (settings, standby) = (&registry.settings, &registry.standby);
    DETACH.set(Some(Detach(
        Arc::downgrade(registry),
        thread::current().id(),
    )));
    NUMBER.set(registry.remotes.len() + standby.started.fetch_add(1, Relaxed));
    stack::measure(settings.stack_size);
    Handle::for_outsiders(registry).enter(|| {
        registry.call_handler(&settings.on_thread_start, ());
        as_standby_thread(registry, || standby.run_thread(&**registry));
        registry.call_handler(&settings.on_thread_stop, ());
    });
}

impl Registry {
    /// Tries to poll a future on this standby thread, and returns whether any was queued.
    pub(super) fn poll_one(&self) -> bool {
        let (turn, workers) = (self.standby.polls() as usize, self.remotes.len());
        let victims = self.busy.starting_at(turn % workers);
        let mut of_workers = victims.flat_map(|i| self.remotes[i].queues.sources(&Filter::Futures));
        let mut shared = self.queues.sources(&Filter::Futures);
        // Taking turns keeps either kind of queue from starving the other.
        let source = match turn / workers % 2 {
            0 => of_workers.next().or_else(|| shared.next()),
            _ => shared.next().or_else(|| of_workers.next()),
        };
        if let Some(Work::Future(task)) = source.and_then(|source| source.take(&Filter::Futures)) {
            // This poll may be long too, so someone must watch the rest.
            self.notify_futures(self.backlog());
            self.standby.polls.fetch_add(1, Relaxed);
            self.trace.span(NUMBER.get(), Event::Poll, || task.0.run());
        }
        source.is_some()
    }
}
