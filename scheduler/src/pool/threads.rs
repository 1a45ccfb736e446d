//! Starting a pool's threads, and stopping them.

use super::{Cause, ThreadBuilder, ThreadPoolBuildError, ThreadSpawn};
use crate::job::{Deadline, Latch, WakeLatch};
use crate::policy::Policy;
use crate::registry::tokio::RuntimeSource;
use crate::registry::{PoolRef, Registry, Settings};
use crate::sys::affinity::{self, CpuMask};
use crate::sys::process_fork;
use crate::sys::time::Time;
use crate::worker::{self, OnCancel, Worker, fork_point, wait_for};
use std::num::NonZero;
use std::sync::Arc;
use std::task::Waker;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{env, io, mem};

pub(super) const MAX_THREADS: usize = 0xFFFF;

/// A pool that has not been built.
#[derive(Default)]
pub(crate) struct Config {
    /// Zero for the default.
    pub(super) num_threads: usize,
    pub(super) use_current_thread: bool,
    pub(super) pin_workers: bool,
    pub(super) thread_name: Option<Box<dyn FnMut(usize) -> Option<String>>>,
    pub(crate) settings: Settings,
}

/// The threads of a running pool. Dropping this closes the pool.
pub(crate) struct Threads {
    pub(super) pool: Arc<PoolRef>,
    /// Whoever takes these out must join them.
    joinable: Vec<JoinHandle<()>>,
    // The rest of the `Config`, for a forked child.
    num_threads: usize,
    pin_workers: bool,
    names: Vec<Option<String>>,
}

/// The threads of a pool that has been closed.
struct Exit {
    registry: Arc<Registry>,
    workers: Vec<JoinHandle<()>>,
}

impl Exit {
    fn wait(self) {
        fork_point(OnCancel::Finish, || {
            wait_for(&self.registry.running_workers)
        });
        self.workers
            .into_iter()
            .for_each(|thread| _ = thread.join());
        self.registry.standby.join();
        self.registry.join_runtime();
    }
}

fn default_num_threads() -> usize {
    let from = |name| env::var(name).ok()?.trim().parse::<usize>().ok();
    let chosen = ["TS_NUM_THREADS", "RAYON_NUM_THREADS", "RAYON_RS_NUM_CPUS"]
        .into_iter()
        .find_map(from);
    let chosen = chosen.and_then(NonZero::new);
    chosen
        .or_else(|| thread::available_parallelism().ok())
        .map_or(1, NonZero::get)
}

impl Config {
    pub(super) fn start(
        self,
        spawner: &mut dyn ThreadSpawn,
    ) -> Result<Threads, ThreadPoolBuildError> {
        if self.use_current_thread && Worker::of_thread().is_some() {
            return Err(ThreadPoolBuildError(Cause::ThreadInPool));
        }
        process_fork::watch_forks(worker::forget_thread);
        // A pinned worker may build a pool, which must not be confined to its core.
        CpuMask::of_this_thread().apply(|| self.start_threads(spawner))
    }

    fn start_threads(
        mut self,
        spawner: &mut dyn ThreadSpawn,
    ) -> Result<Threads, ThreadPoolBuildError> {
        let workers = NonZero::new(self.num_threads).map_or_else(default_num_threads, NonZero::get);
        self.settings.time = match self.settings.policy {
            Policy::Timestamp => self.settings.clock.clone(),
            _ => Time::Stopped,
        };
        let (registry, queues) = Registry::new(workers.min(MAX_THREADS), self.settings);
        let cores = self.pin_workers.then(affinity::allowed_cores);
        let mut cores = cores.into_iter().flatten().cycle();
        // An early return or a panic drops these two, which lets the threads so far exit.
        let mut pool = Threads {
            pool: PoolRef::for_outsiders(&registry),
            joinable: Vec::new(),
            num_threads: self.num_threads,
            pin_workers: self.pin_workers,
            names: vec![None; queues.len()],
        };
        let mut unstarted: Vec<_> = (queues.into_iter().enumerate())
            .map(|(index, queues)| ThreadBuilder::new(&registry, index, queues, cores.next()))
            .collect();
        registry.start_runtime().map_err(|error| {
            let error = io::Error::new(error.kind(), format!("no tokio runtime for it: {error}"));
            ThreadPoolBuildError(Cause::Spawn(error))
        })?;
        let adopted = self.use_current_thread.then(|| unstarted.remove(0));

        let started = unstarted.into_iter().try_for_each(|mut thread| {
            let index = thread.index();
            thread.name = self.thread_name.as_mut().and_then(|name| name(index));
            pool.names[index].clone_from(&thread.name);
            if let Some(name) = thread.name() {
                registry.trace.name(index, name);
            }
            (spawner.spawn(thread)).map(|handle| pool.joinable.extend(handle))
        });
        if let Err(error) = started {
            // A handler may be waiting for the threads that will never start.
            let threads = match registry.settings.has_thread_handlers() {
                true => Vec::new(),
                false => mem::take(&mut pool.joinable),
            };
            drop((adopted, pool));
            threads.into_iter().for_each(|thread| _ = thread.join());
            return Err(ThreadPoolBuildError(Cause::Spawn(error)));
        }
        // Last, so that a failed build leaves the calling thread as it was.
        if let Some(adopted) = adopted {
            adopted.adopt_current_thread();
        }
        Ok(pool)
    }
}

impl Threads {
    /// The settings with which a forked child rebuilds this pool. A spawn handler and a naming closure may have
    /// borrowed, so only the names are kept. `use_current_thread` is dropped, since another thread may have forked.
    pub(super) fn config_for_child(&self) -> Config {
        let names = self.names.clone();
        let mut settings = self.pool.registry.settings.clone();
        settings.runtime = settings.runtime.map(|_| RuntimeSource::OwnAtFirstFuture);
        Config {
            num_threads: self.num_threads,
            use_current_thread: false,
            pin_workers: self.pin_workers,
            thread_name: Some(Box::new(move |index| names.get(index).cloned().flatten())),
            settings,
        }
    }

    pub(super) fn shut_down(self) {
        if let Some(exit) = self.close() {
            exit.wait();
        }
    }

    /// Returns whether every thread has exited in time.
    pub(super) fn shut_down_within(self, timeout: Duration) -> bool {
        let Some(exit) = self.close() else {
            return false;
        };
        let Some(deadline) = Instant::now().checked_add(timeout) else {
            exit.wait();
            return true;
        };
        // Joining a thread has no timeout, and the thread's destructors may hang. So a helper thread does the
        // joining.
        let (registry, exited) = (Arc::clone(&exit.registry), Arc::<WakeLatch>::default());
        let waker = Waker::from(Arc::clone(&exited));
        let joiner =
            process_fork::spawn_thread(thread::Builder::new(), || (exit.wait(), waker.wake()).1);
        let done: &dyn Latch = match joiner {
            Ok(_) => &*exited,
            Err(_) => &registry.running_workers,
        };
        fork_point(OnCancel::Finish, || wait_for(&Deadline(done, deadline)));
        done.is_set() && joiner.map_or(true, |joiner| joiner.join().is_ok())
    }

    /// Closes the pool, and returns the threads to wait for. Returns `None` if the caller is one of them, since the
    /// others may be waiting for the caller.
    fn close(mut self) -> Option<Exit> {
        let registry = Arc::clone(&self.pool.registry);
        if !self.includes_this_thread() {
            let workers = mem::take(&mut self.joinable);
            return Some(Exit { registry, workers });
        }
        drop(self);
        if let Some(worker) = Worker::of_pool(&registry).filter(|worker| worker.is_adopted()) {
            worker.run_remaining();
        }
        None
    }

    fn includes_this_thread(&self) -> bool {
        let registry = &self.pool.registry;
        let this = thread::current().id();
        let is_exiting_worker = (self.joinable.iter()).any(|thread| thread.thread().id() == this);
        Worker::of_pool(registry).is_some()
            || is_exiting_worker
            || registry.standby.includes_this_thread()
            || registry.is_on_tokio_thread()
            || worker::is_guest_in(registry)
            // A poll of `Handle::block_on` keeps the pool from finishing.
            || PoolRef::entered().is_some_and(|pool| Arc::ptr_eq(&pool.registry, registry))
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        if self.pool.registry.is_from_parent_process() {
            // The threads are gone, and may have held any of the pool's locks.
            mem::forget((mem::take(&mut self.joinable), Arc::clone(&self.pool)));
        } else {
            // First, while no worker can exit: glibc can crash when a thread is detached as it exits.
            self.joinable.clear();
            self.pool.registry.close();
        }
    }
}
