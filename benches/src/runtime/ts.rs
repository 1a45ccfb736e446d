//! ts-scheduler. Its joins and scopes are adapted with rayon's, in `rayon_like`.

use std::time::Duration;

use anyhow::Result;
use ts_scheduler::{JoinHandle, Policy, ThreadPool, ThreadPoolBuilder};

use super::traits::{Executor, Runtime, STACK_SIZE, Spawner, TokioIo};
use super::unwrapped::Unwrapped;

/// A ts-scheduler pool.
#[derive(Debug)]
pub struct Ts(pub ThreadPool);

/// Spawns on the pool of the calling task.
#[derive(Clone, Copy, Debug)]
pub struct TsSpawner;

/// The default pool, or one that differs from it in one setting.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Variant {
    /// Timestamps, elimination and standby threads.
    Default,
    /// `elimination(false)`.
    NoElimination,
    /// `standby_threads(0)`.
    NoStandby,
    /// `Policy::Lifo`.
    Lifo,
    /// `Policy::Fifo`.
    Fifo,
    /// A `time_slice` of 1 ms.
    TimeSlice,
}

impl Variant {
    /// Its name as a contender.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Default => "ts",
            Self::NoElimination => "no-elimination",
            Self::NoStandby => "no-standby",
            Self::Lifo => "lifo",
            Self::Fifo => "fifo",
            Self::TimeSlice => "slice",
        }
    }

    /// Starts such a pool.
    pub fn start(self, threads: usize) -> Result<Ts> {
        Ok(Ts(self.builder(threads).build()?))
    }

    /// The settings of such a pool.
    pub fn builder(self, threads: usize) -> ThreadPoolBuilder {
        let builder = ThreadPoolBuilder::new()
            .num_threads(threads)
            .stack_size(STACK_SIZE);
        match self {
            Self::Default => builder,
            Self::NoElimination => builder.elimination(false),
            Self::NoStandby => builder.standby_threads(0),
            Self::Lifo => builder.policy(Policy::Lifo),
            Self::Fifo => builder.policy(Policy::Fifo),
            Self::TimeSlice => builder.time_slice(Duration::from_millis(1)),
        }
    }
}

impl Runtime for Ts {
    const NAME: &'static str = Variant::Default.name();

    fn start(threads: usize) -> Result<Self> {
        Variant::Default.start(threads)
    }

    #[cfg(feature = "trace")]
    fn trace(&self) -> Option<std::io::Result<Vec<u8>>> {
        let mut json = Vec::new();
        Some(self.0.write_trace(&mut json).map(|()| json))
    }
}

impl Executor for Ts {
    type Spawner = TsSpawner;

    fn spawner(&self) -> TsSpawner {
        TsSpawner
    }

    #[inline]
    fn submit<T: Send + 'static>(
        &self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> Unwrapped<JoinHandle<T>> {
        Unwrapped(self.0.spawn_future(future))
    }
}

impl TokioIo for Ts {
    fn with_drivers(threads: usize) -> Result<Self> {
        Ok(Self(
            Variant::Default.builder(threads).enable_tokio().build()?,
        ))
    }

    fn yield_to_all() -> impl Future<Output = ()> + Send {
        ts_scheduler::task::yield_now()
    }
}

impl Spawner for TsSpawner {
    type Handle<T: Send + 'static> = Unwrapped<JoinHandle<T>>;

    #[inline]
    fn spawn<T: Send + 'static>(
        self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> Self::Handle<T> {
        Unwrapped(ts_scheduler::spawn_future(future))
    }

    #[inline]
    fn detach(self, future: impl Future<Output = ()> + Send + 'static) {
        drop(ts_scheduler::spawn_future(future));
    }

    #[inline]
    fn yield_now(self) -> impl Future<Output = ()> + Send {
        ts_scheduler::task::yield_now()
    }
}
