//! The pool that a free function acts on, and the global pool behind that.

use super::threads::{Config, Threads};
use super::{Cause, DefaultSpawn, ThreadPoolBuildError};
use crate::registry::{PoolRef, Registry};
use crate::sys::process_fork;
use crate::worker::{self, Worker};
use once_cell::race::OnceBox;
use std::iter;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

/// The global pool of one process. A forked child uses `of_child`, and touches neither its parent's pool nor its
/// lock.
#[derive(Default)]
struct Global {
    building: Mutex<()>,
    pool: OnceLock<Threads>,
    of_child: OnceBox<Global>,
}

static FIRST: Global = Global {
    building: Mutex::new(()),
    pool: OnceLock::new(),
    of_child: OnceBox::new(),
};

/// The `Global` of each ancestor process, and last this process's own.
#[inline]
fn globals() -> impl Iterator<Item = &'static Global> {
    let mut forks = 0..process_fork::generation();
    iter::successors(Some(&FIRST), move |parent| {
        forks
            .next()
            .map(|_| parent.of_child.get_or_init(Box::default))
    })
}

#[inline]
fn global() -> &'static Global {
    globals().last().unwrap_or(&FIRST)
}

/// The pool that the thread has entered, else that of its worker, else the global one. Use it only
/// within the calling frame. It may be [refused](PoolRef::is_refused).
#[inline]
pub(crate) fn current_pool<'frame>() -> &'frame Arc<PoolRef> {
    match (PoolRef::entered(), Worker::of_thread()) {
        (Some(entered), _) => entered,
        (None, Some(worker)) => &worker.pool,
        (None, None) => &global().pool.get().unwrap_or_else(build_default).pool,
    }
}

/// The current pool, for queueing closures. It panics if that has been shut down.
#[inline]
#[track_caller]
pub(crate) fn current_registry<'frame>() -> &'frame Registry {
    current_pool().open_registry()
}

/// The current pool, if it has a tokio runtime. Only a forked child builds a global pool for this.
pub(crate) fn current_pool_with_runtime<'frame>() -> Option<&'frame Arc<PoolRef>> {
    let own = PoolRef::entered().or_else(|| Some(&Worker::of_thread()?.pool));
    let pool = own.or_else(|| Some(&latest_global_pool()?.pool))?;
    pool.registry.settings.runtime.is_some().then(current_pool)
}

/// The global pool of this process, or else that of the nearest ancestor process that had one.
fn latest_global_pool() -> Option<&'static Threads> {
    globals().filter_map(|global| global.pool.get()).last()
}

/// Builds the global pool unless it exists. After a failure, the next call tries again.
pub(super) fn build_global(
    start: impl FnOnce() -> Result<Threads, ThreadPoolBuildError>,
) -> Result<(), ThreadPoolBuildError> {
    process_fork::watch_forks(worker::forget_thread);
    let global = global();
    let _building = (global.building.lock()).unwrap_or_else(PoisonError::into_inner);
    if global.pool.get().is_some() {
        return Err(ThreadPoolBuildError(Cause::GlobalPoolExists));
    }
    let pool = start()?;
    global.pool.get_or_init(|| pool);
    Ok(())
}

#[cold]
fn build_default() -> &'static Threads {
    let inherited = latest_global_pool();
    let config = || inherited.map_or_else(Config::default, Threads::config_for_child);
    let outcome = build_global(|| match config().start(&mut DefaultSpawn) {
        // A platform without threads gets a pool of the calling thread alone.
        Err(error) if error.is_unsupported() => {
            let alone = Config {
                num_threads: 1,
                use_current_thread: true,
                ..config()
            };
            alone.start(&mut DefaultSpawn)
        }
        started => started,
    });
    match (global().pool.get(), outcome) {
        (Some(pool), _) => pool,
        (None, outcome) => panic!(
            "cannot build the global thread pool: {}",
            outcome.unwrap_err()
        ),
    }
}
