//! Starting a pool's threads, and stopping them.

use crate::affinity;
use crate::error::{Cause, ThreadPoolBuildError};
use crate::install::wait_for;
use crate::policy::Policy;
use crate::registry::{Anchor, Registry, Settings};
use crate::thread_builder::{ThreadBuilder, ThreadSpawn};
use crate::time::Time;
use crate::worker::Worker;
use std::num::NonZero;
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::{env, mem};

pub(crate) const MAX_THREADS: usize = 0xFFFF;

/// A pool that has not been built.
#[derive(Default)]
pub(crate) struct Blueprint {
    /// Zero for the default.
    pub(crate) num_threads: usize,
    pub(crate) use_current_thread: bool,
    pub(crate) pin_workers: bool,
    pub(crate) thread_name: Option<Box<dyn FnMut(usize) -> String>>,
    pub(crate) settings: Settings,
}

/// A running pool. Dropping this closes it.
pub(crate) struct Launched {
    pub(crate) anchor: Arc<Anchor>,
    threads: Vec<JoinHandle<()>>,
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

impl Blueprint {
    pub(crate) fn launch(
        self,
        spawner: &mut dyn ThreadSpawn,
    ) -> Result<Launched, ThreadPoolBuildError> {
        if self.use_current_thread && Worker::of_thread().is_some() {
            return Err(ThreadPoolBuildError::new(Cause::ThreadInPool));
        }
        affinity::unpinned(|| self.start_threads(spawner))
    }

    fn start_threads(
        mut self,
        spawner: &mut dyn ThreadSpawn,
    ) -> Result<Launched, ThreadPoolBuildError> {
        let workers = NonZero::new(self.num_threads).map_or_else(default_num_threads, NonZero::get);
        if self.settings.policy != Policy::Timestamp {
            self.settings.time = Time::Stopped;
        }
        let (registry, deques) = Registry::new(workers.min(MAX_THREADS), self.settings);
        let cores = if self.pin_workers {
            affinity::allowed_cores()
        } else {
            Vec::new()
        };
        let mut cores = cores.into_iter().cycle();
        // An early return or a panic drops these two, which lets the threads so far exit.
        let mut pool = Launched {
            anchor: Anchor::for_outsiders(&registry),
            threads: Vec::new(),
        };
        let mut unstarted: Vec<_> = (deques.into_iter().enumerate())
            .map(|(index, deques)| ThreadBuilder::new(&registry, index, deques, cores.next()))
            .collect();
        let adopted = self.use_current_thread.then(|| unstarted.remove(0));

        let started = unstarted.into_iter().try_for_each(|mut thread| {
            let index = thread.index();
            thread.name = self.thread_name.as_mut().map(|name| name(index));
            if let Some(name) = thread.name() {
                registry.trace.name(index, name);
            }
            spawner
                .spawn(thread)
                .map(|handle| pool.threads.extend(handle))
        });
        if let Err(error) = started {
            let threads = mem::take(&mut pool.threads);
            drop((adopted, pool));
            // A handler may be waiting for the threads that will never start.
            if registry.settings.start_handler.is_none() && registry.settings.exit_handler.is_none()
            {
                threads.into_iter().for_each(|thread| _ = thread.join());
            }
            return Err(ThreadPoolBuildError::new(Cause::Spawn(error)));
        }
        // Last, so that a failed build leaves the calling thread as it was.
        if let Some(adopted) = adopted {
            adopted.adopt_current_thread();
        }
        Ok(pool)
    }
}

impl Launched {
    pub(crate) fn shut_down(mut self) {
        let (registry, threads) = (
            Arc::clone(&self.anchor.registry),
            mem::take(&mut self.threads),
        );
        drop(self);
        // A thread of the pool cannot wait for the others, which may be waiting for it.
        if let Some(worker) = Worker::of_pool(&registry) {
            if worker.is_adopted() {
                worker.finish_leftovers();
            }
            return;
        }
        let this = thread::current().id();
        let is_exiting_worker = threads.iter().any(|thread| thread.thread().id() == this);
        if !is_exiting_worker && !registry.standby.includes_this_thread() {
            wait_for(&registry.exited);
            threads.into_iter().for_each(|thread| _ = thread.join());
            registry.standby.join();
        }
    }
}

impl Drop for Launched {
    fn drop(&mut self) {
        self.anchor.registry.close();
    }
}
