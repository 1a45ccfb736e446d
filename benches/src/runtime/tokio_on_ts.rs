//! Tasks from `tokio::spawn`, on the runtime of a ts-scheduler pool.

use anyhow::Result;
use tokio::runtime::Handle;
use tokio::task::JoinHandle;

use super::tokio::TokioSpawner;
use super::traits::{Executor, Runtime, TokioIo};
use super::ts::Ts;
use super::unwrapped::Unwrapped;

/// A pool with `enable_tokio`, used as a library that knows only tokio uses it.
#[derive(Debug)]
pub struct TokioOnTs {
    runtime: Handle,
    _pool: Ts,
}

impl Runtime for TokioOnTs {
    const NAME: &'static str = Ts::NAME;

    fn start(threads: usize) -> Result<Self> {
        let pool = Ts::with_drivers(threads)?;
        Ok(Self {
            runtime: pool.0.block_on(async { Handle::current() }),
            _pool: pool,
        })
    }
}

impl Executor for TokioOnTs {
    type Spawner = TokioSpawner;

    fn spawner(&self) -> TokioSpawner {
        TokioSpawner
    }

    fn submit<T: Send + 'static>(
        &self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> Unwrapped<JoinHandle<T>> {
        Unwrapped(self.runtime.spawn(future))
    }
}

impl TokioIo for TokioOnTs {
    fn with_drivers(threads: usize) -> Result<Self> {
        Self::start(threads)
    }

    fn yield_to_all() -> impl Future<Output = ()> + Send {
        tokio::task::yield_now()
    }
}
