//! The pool that a free function acts on, and the global pool behind that.

use crate::error::{Cause, ThreadPoolBuildError};
use crate::launch::{Blueprint, Launched};
use crate::registry::Anchor;
use crate::thread_builder::DefaultSpawn;
use crate::worker::Worker;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

static GLOBAL: OnceLock<Launched> = OnceLock::new();

/// Builds the global pool unless it exists. After a failure, the next call tries again.
pub(crate) fn build_global(
    launch: impl FnOnce() -> Result<Launched, ThreadPoolBuildError>,
) -> Result<(), ThreadPoolBuildError> {
    static BUILDING: Mutex<()> = Mutex::new(());
    let _building = BUILDING.lock().unwrap_or_else(PoisonError::into_inner);
    if GLOBAL.get().is_some() {
        return Err(ThreadPoolBuildError::new(Cause::GlobalPoolExists));
    }
    let pool = launch()?;
    GLOBAL.get_or_init(|| pool);
    Ok(())
}

#[cold]
fn build_default() -> &'static Launched {
    let outcome = build_global(|| match Blueprint::default().launch(&mut DefaultSpawn) {
        // A platform without threads gets a pool of the calling thread alone.
        Err(error) if error.is_unsupported() => {
            let alone = Blueprint {
                num_threads: 1,
                use_current_thread: true,
                ..Blueprint::default()
            };
            alone.launch(&mut DefaultSpawn)
        }
        launched => launched,
    });
    let failed = || {
        panic!(
            "cannot build the global thread pool: {}",
            outcome.unwrap_err()
        )
    };
    GLOBAL.get().unwrap_or_else(failed)
}

/// Calls `body` with the pool of this worker, else the one being visited, else the global one.
#[inline]
pub(crate) fn with_current_pool<R>(body: impl FnOnce(&Arc<Anchor>) -> R) -> R {
    Anchor::with_visited(|visited| {
        body(match Worker::current() {
            Some(worker) => &worker.anchor,
            None => visited.unwrap_or_else(|| &GLOBAL.get().unwrap_or_else(build_default).anchor),
        })
    })
}
