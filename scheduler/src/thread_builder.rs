//! A worker thread from before its start to its exit.

use crate::affinity;
use crate::latch::CountLatch;
use crate::registry::{Deques, Handler, Registry};
use crate::worker::Worker;
use core_affinity::CoreId;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};
use std::{fmt, io};

/// A worker that needs a thread, as given to a
/// [`spawn_handler`](crate::ThreadPoolBuilder::spawn_handler).
pub struct ThreadBuilder {
    pub(crate) name: Option<String>,
    core: Option<CoreId>,
    deques: Deques,
    membership: Membership,
}

/// Keeps the pool from finishing without this worker. If the worker never starts, dropping this
/// lets the others go on.
struct Membership {
    registry: Arc<Registry>,
    index: usize,
}

impl Drop for Membership {
    fn drop(&mut self) {
        // The census's lock publishes this.
        self.registry.seats[self.index].absent.store(true, Relaxed);
        self.registry.leave_census();
        // SAFETY: each worker owns one share, and our `Arc` keeps the latch alive.
        unsafe { CountLatch::give_back(&self.registry.exited, 1) };
    }
}

impl ThreadBuilder {
    pub(crate) fn new(
        registry: &Arc<Registry>,
        index: usize,
        deques: Deques,
        core: Option<CoreId>,
    ) -> Self {
        let registry = Arc::clone(registry);
        let membership = Membership { registry, index };
        Self {
            name: None,
            core,
            deques,
            membership,
        }
    }

    /// The worker's index in its pool.
    pub fn index(&self) -> usize {
        self.membership.index
    }

    /// The name from [`thread_name`](crate::ThreadPoolBuilder::thread_name).
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// The size from [`stack_size`](crate::ThreadPoolBuilder::stack_size).
    pub fn stack_size(&self) -> Option<usize> {
        self.membership.registry.settings.stack_size
    }

    /// Runs the worker on this thread, until its pool has been dropped and has finished its work.
    pub fn run(self) {
        let Self {
            core,
            deques,
            membership,
            ..
        } = self;
        let Membership { registry, index } = &membership;
        if let Some(core) = core {
            affinity::pin(core);
        }
        let call = |handler: &Option<Handler<usize>>| {
            if let Some(handler) = handler {
                registry.run_detached(|| handler(*index));
            }
        };
        let worker = Worker::new(registry, *index, deques);
        worker.occupy_thread(|| {
            call(&registry.settings.start_handler);
            worker.main_loop();
            call(&registry.settings.exit_handler);
            worker.finish_leftovers();
        });
    }

    /// Makes the calling thread this worker, without entering its loop.
    pub(crate) fn adopt_current_thread(self) {
        let Membership { registry, index } = &self.membership;
        Worker::new(registry, *index, self.deques).adopt_thread();
    }

    pub(crate) fn std_builder(&self) -> thread::Builder {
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
        thread.std_builder().spawn(|| thread.run()).map(Some)
    }
}

/// Starts workers with a user's closure.
#[derive(Debug)]
pub struct CustomSpawn<F>(pub(crate) F);

impl<F: FnMut(ThreadBuilder) -> io::Result<()>> ThreadSpawn for CustomSpawn<F> {
    fn spawn(&mut self, thread: ThreadBuilder) -> io::Result<Option<JoinHandle<()>>> {
        (self.0)(thread).map(|()| None)
    }
}
