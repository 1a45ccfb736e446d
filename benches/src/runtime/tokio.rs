//! tokio's multi-thread runtime.

use anyhow::Result;
use tokio::runtime::Builder;
use tokio::task::JoinHandle;

use super::traits::{Executor, Runtime, Spawner, TokioIo};
use super::unwrapped::Unwrapped;

/// A tokio runtime. [`Runtime::start`] leaves out the I/O and timer drivers, which would slow it down.
#[derive(Debug)]
pub struct Tokio(pub tokio::runtime::Runtime);

/// Spawns on the tokio runtime of the calling task.
#[derive(Clone, Copy, Debug)]
pub struct TokioSpawner;

impl Runtime for Tokio {
    const NAME: &'static str = "tokio";

    fn start(threads: usize) -> Result<Self> {
        Ok(Self(
            Builder::new_multi_thread()
                .worker_threads(threads)
                .build()?,
        ))
    }
}

impl Executor for Tokio {
    type Spawner = TokioSpawner;

    fn spawner(&self) -> TokioSpawner {
        TokioSpawner
    }

    #[inline]
    fn submit<T: Send + 'static>(
        &self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> Unwrapped<JoinHandle<T>> {
        Unwrapped(self.0.spawn(future))
    }
}

impl TokioIo for Tokio {
    fn with_drivers(threads: usize) -> Result<Self> {
        let mut builder = Builder::new_multi_thread();
        Ok(Self(builder.worker_threads(threads).enable_all().build()?))
    }

    fn yield_to_all() -> impl Future<Output = ()> + Send {
        tokio::task::yield_now()
    }
}

impl Spawner for TokioSpawner {
    type Handle<T: Send + 'static> = Unwrapped<JoinHandle<T>>;

    #[inline]
    fn spawn<T: Send + 'static>(
        self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> Self::Handle<T> {
        Unwrapped(tokio::spawn(future))
    }

    #[inline]
    fn detach(self, future: impl Future<Output = ()> + Send + 'static) {
        tokio::spawn(future);
    }

    #[inline]
    fn yield_now(self) -> impl Future<Output = ()> + Send {
        // On tokio this measured a little faster than tokio's own `yield_now`, which defers the
        // wake.
        futures_lite::future::yield_now()
    }
}
