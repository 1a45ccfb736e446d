//! async-executor, in both of its forms.

use std::thread::{self, JoinHandle};

use anyhow::Result;
use async_executor::Task;
use futures_channel::oneshot;
use futures_lite::future::{block_on, yield_now};

use super::traits::{Executor, Runtime, Spawner};

/// The threads that run an executor, until this is dropped.
#[derive(Debug)]
struct Runners(Vec<(oneshot::Sender<()>, JoinHandle<()>)>);

impl Runners {
    fn start(
        threads: usize,
        run: impl Fn(oneshot::Receiver<()>) + Copy + Send + 'static,
    ) -> Result<Self> {
        let mut runners = Self(Vec::new());
        for _ in 0..threads {
            let (stop, stopped) = oneshot::channel();
            runners
                .0
                .push((stop, thread::Builder::new().spawn(move || run(stopped))?));
        }
        Ok(runners)
    }
}

impl Drop for Runners {
    fn drop(&mut self) {
        for (stop, thread) in self.0.drain(..) {
            drop(stop);
            // A panic there has been printed, and has reached whoever awaited the task.
            let _ = thread.join();
        }
    }
}

macro_rules! adapt {
    ($(#[$doc:meta])* $runtime:ident, $name:literal, $executor:ty) => {
        $(#[$doc])*
        #[derive(Debug)]
        pub struct $runtime {
            // Leaked, so that tasks reach it without counting references.
            executor: &'static $executor,
            _runners: Runners,
        }

        impl Runtime for $runtime {
            const NAME: &'static str = $name;

            fn start(threads: usize) -> Result<Self> {
                let executor: &'static $executor = Box::leak(Box::default());
                let _runners = Runners::start(threads, move |stopped| {
                    let _ = block_on(executor.run(stopped));
                })?;
                Ok(Self { executor, _runners })
            }
        }

        impl Executor for $runtime {
            type Spawner = &'static $executor;

            fn spawner(&self) -> Self::Spawner {
                self.executor
            }

            #[inline]
            fn submit<T: Send + 'static>(
                &self,
                future: impl Future<Output = T> + Send + 'static,
            ) -> Task<T> {
                self.executor.spawn(future)
            }
        }

        impl Spawner for &'static $executor {
            type Handle<T: Send + 'static> = Task<T>;

            #[inline]
            fn spawn<T: Send + 'static>(
                self,
                future: impl Future<Output = T> + Send + 'static,
            ) -> Task<T> {
                <$executor>::spawn(self, future)
            }

            #[inline]
            fn detach(self, future: impl Future<Output = ()> + Send + 'static) {
                <$executor>::spawn(self, future).detach();
            }

            #[inline]
            fn yield_now(self) -> impl Future<Output = ()> + Send {
                yield_now()
            }
        }
    };
}

adapt!(
    /// async-executor's `Executor`, which cancels its tasks when it is dropped, as the others do.
    AsyncExecutor,
    "async-executor",
    async_executor::Executor<'static>
);

adapt!(
    /// async-executor's `StaticExecutor`, which keeps no list of its tasks and so cannot shut down.
    StaticExecutor,
    "static-executor",
    async_executor::StaticExecutor
);
