//! Build errors, in rayon's words.

use std::error::Error;
use std::fmt;
use ts_scheduler::stand_in::{Cause, cause};

/// Why a pool could not be built.
#[derive(Debug)]
pub struct ThreadPoolBuildError(pub(crate) ts_scheduler::ThreadPoolBuildError);

// Programs match on these texts, since the error has no public kind.
const GLOBAL_POOL_EXISTS: &str = "The global thread pool has already been initialized.";
const THREAD_IN_POOL: &str = "The current thread is already part of another thread pool.";

impl fmt::Display for ThreadPoolBuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match cause(&self.0) {
            Cause::GlobalPoolExists => f.pad(GLOBAL_POOL_EXISTS),
            Cause::ThreadInPool => f.pad(THREAD_IN_POOL),
            Cause::Spawn(error) => error.fmt(f),
        }
    }
}

impl Error for ThreadPoolBuildError {
    #[allow(deprecated)]
    fn description(&self) -> &str {
        match cause(&self.0) {
            Cause::GlobalPoolExists => GLOBAL_POOL_EXISTS,
            Cause::ThreadInPool => THREAD_IN_POOL,
            Cause::Spawn(error) => error.description(),
        }
    }

    fn source(&self) -> Option<&(dyn Error + 'static)> {
        self.0.source()
    }
}
