//! Why a pool could not be built.

use std::error::Error;
use std::{fmt, io};

/// Why a pool could not be built.
#[derive(Debug)]
pub struct ThreadPoolBuildError(pub(crate) Cause);

/// The kinds of [`ThreadPoolBuildError`].
#[derive(Debug)]
pub enum Cause {
    /// The global pool was built before.
    GlobalPoolExists,
    /// `use_current_thread` was asked of a worker.
    ThreadInPool,
    /// A thread could not be started.
    Spawn(io::Error),
}

impl ThreadPoolBuildError {
    pub(crate) fn is_unsupported(&self) -> bool {
        matches!(&self.0, Cause::Spawn(error) if error.kind() == io::ErrorKind::Unsupported)
    }
}

impl fmt::Display for ThreadPoolBuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Cause::GlobalPoolExists => f.write_str("the global thread pool has already been built"),
            Cause::ThreadInPool => f.write_str("the current thread already belongs to a pool"),
            Cause::Spawn(error) => write!(f, "cannot start a worker thread: {error}"),
        }
    }
}

impl Error for ThreadPoolBuildError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        match &self.0 {
            Cause::Spawn(error) => Some(error),
            Cause::GlobalPoolExists | Cause::ThreadInPool => None,
        }
    }
}
