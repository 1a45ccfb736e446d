//! A worker thread from before its start to its exit.

use crate::job::CountLatch;
use crate::registry::{LocalQueues, Registry};
use crate::sys::{affinity, process_fork, stack};
use crate::worker::Worker;
use core_affinity::CoreId;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};
use std::{fmt, io, mem};

/// A worker that needs a thread, as given to a
/// [`spawn_handler`](crate::ThreadPoolBuilder::spawn_handler).
pub struct ThreadBuilder {
    pub(super) name: Option<String>,
    core: Option<CoreId>,
    queues: LocalQueues,
    registration: Registration,
}

/// While active, keeps the pool from finishing without this worker. If the worker never starts,
/// dropping this lets the others go on.
struct Registration {
    registry: Arc<Registry>,
    index: usize,
    is_active: bool,
}

impl Registration {
    /// Lets the pool finish without this worker. A spawn handler that draws on a limited set of threads may start
    /// the worker only after another has exited.
    fn deactivate(&mut self) {
        if mem::take(&mut self.is_active) {
            self.registry.remove_active();
        }
    }

    fn activate(&mut self) {
        if !mem::replace(&mut self.is_active, true) {
            self.registry.termination.add_active();
        }
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        // This worker's queued broadcasts may be all that keeps the pool from finishing. They stop counting once it
        // is absent, so we become active and leave again, which repeats the check for termination.
        self.activate();
        // The lock in `deactivate` publishes this.
        self.registry.remotes[self.index]
            .absent
            .store(true, Relaxed);
        self.deactivate();
        self.registry.end_runtime_if_abandoned();
        // SAFETY: each worker owns one of the count, and our `Arc` keeps the latch alive.
        unsafe { CountLatch::decrement(&self.registry.running_workers, 1) };
    }
}

impl ThreadBuilder {
    pub(super) fn new(
        registry: &Arc<Registry>,
        index: usize,
        queues: LocalQueues,
        core: Option<CoreId>,
    ) -> Self {
        let registry = Arc::clone(registry);
        let registration = Registration {
            registry,
            index,
            is_active: true,
        };
        Self {
            name: None,
            core,
            queues,
            registration,
        }
    }

    /// The worker's index in its pool.
    pub fn index(&self) -> usize {
        self.registration.index
    }

    /// The name from [`thread_name`](crate::ThreadPoolBuilder::thread_name).
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The size from [`stack_size`](crate::ThreadPoolBuilder::stack_size).
    pub fn stack_size(&self) -> Option<usize> {
        self.registration.registry.settings.stack_size
    }

    /// Runs the worker on this thread, until its pool has been dropped and has finished its work.
    ///
    /// The other workers do not wait for this call. If they have already exited, the call only runs the handlers,
    /// and the pool's tokio runtime is gone by then.
    pub fn run(self) {
        let Self {
            core,
            queues,
            mut registration,
            ..
        } = self;
        registration.activate();
        let Registration {
            registry, index, ..
        } = &registration;
        if let Some(core) = core {
            affinity::pin(core);
        }
        let settings = &registry.settings;
        let stack_size = stack::measure(settings.stack_size, settings.segments);
        registry.largest_stack.fetch_max(stack_size, Relaxed);
        let worker = Worker::new(registry, *index, queues);
        let work = || {
            settings.call_handler(&settings.on_thread_start, ());
            settings.call_handler(&settings.start_handler, *index);
            worker.main_loop();
            settings.call_handler(&settings.exit_handler, *index);
            worker.outlast_runtime();
            worker.run_remaining();
            settings.call_handler(&settings.on_thread_stop, ());
            worker.run_remaining();
        };
        registry.as_own_thread(|| worker.occupy_thread(work));
    }

    /// Makes the calling thread this worker, without entering its loop.
    pub(super) fn adopt_current_thread(self) {
        let Registration {
            registry, index, ..
        } = &self.registration;
        registry.enter_runtime_for_good();
        stack::measure(None, registry.settings.segments);
        Worker::new(registry, *index, self.queues).adopt_thread();
    }

    pub(super) fn std_builder(&self) -> thread::Builder {
        let mut builder = thread::Builder::new();
        if let Some(name) = self.name() {
            builder = builder.name(name.to_owned());
        }
        if let Some(size) = self.stack_size() {
            builder = builder.stack_size(size);
        }
        builder
    }
}

impl fmt::Debug for ThreadBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ThreadBuilder")
            .field("index", &self.index())
            .field("name", &self.name)
            .field("stack_size", &self.stack_size())
            .finish_non_exhaustive()
    }
}

/// A way to start workers.
pub trait ThreadSpawn {
    /// Has `thread` run, and returns its handle if the pool is to join it.
    fn spawn(&mut self, thread: ThreadBuilder) -> io::Result<Option<JoinHandle<()>>>;
}

/// Starts workers with [`std::thread`].
#[derive(Debug, Default)]
pub struct DefaultSpawn;

impl ThreadSpawn for DefaultSpawn {
    fn spawn(&mut self, thread: ThreadBuilder) -> io::Result<Option<JoinHandle<()>>> {
        process_fork::spawn_thread(thread.std_builder(), || thread.run()).map(Some)
    }
}

/// Starts workers with a user's closure.
#[derive(Debug)]
pub struct CustomSpawn<F>(pub(super) F);

impl<F: FnMut(ThreadBuilder) -> io::Result<()>> ThreadSpawn for CustomSpawn<F> {
    fn spawn(&mut self, mut thread: ThreadBuilder) -> io::Result<Option<JoinHandle<()>>> {
        thread.registration.deactivate();
        (self.0)(thread).map(|()| None)
    }
}
