//! What a workload may ask of a scheduler.

use std::io;

use anyhow::Result;

/// The stack of every thread that runs a workload. Pages that are never touched cost nothing.
pub const STACK_SIZE: usize = 64 << 20;

/// A started scheduler.
pub trait Runtime: Sized + Sync + 'static {
    /// Its name as a contender.
    const NAME: &'static str;

    /// Starts it so that `threads` threads run jobs.
    fn start(threads: usize) -> Result<Self>;

    /// The Chrome trace JSON of what it has run, if it records one.
    fn trace(&self) -> Option<io::Result<Vec<u8>>> {
        None
    }
}

/// A scheduler with a `join`.
pub trait Fork: Runtime {
    /// What a job passes down to its joins: chili's scope, and nothing for the others.
    type Context<'a>;

    /// Runs `job` on the scheduler and waits for it.
    fn install<T: Send>(&self, job: impl FnOnce(&mut Self::Context<'_>) -> T + Send) -> T;

    /// Runs `first` here while `second` may be stolen.
    fn join<A: Send, B: Send>(
        cx: &mut Self::Context<'_>,
        first: impl FnOnce(&mut Self::Context<'_>) -> A + Send,
        second: impl FnOnce(&mut Self::Context<'_>) -> B + Send,
    ) -> (A, B);
}

/// A scheduler with scopes.
pub trait Scoped: Fork {
    /// What jobs are spawned into.
    type Scope<'scope>;

    /// Runs `body`, then waits for all that was spawned into its scope.
    fn scope<'scope>(body: impl FnOnce(&Self::Scope<'scope>) + Send);

    /// Adds `job` to `scope`.
    fn spawn<'scope>(
        scope: &Self::Scope<'scope>,
        job: impl FnOnce(&Self::Scope<'scope>) + Send + 'scope,
    );
}

/// A scheduler that takes closures which nobody waits for.
pub trait Detach: Fork {
    /// Queues `job`, from any thread.
    fn detach(&self, job: impl FnOnce() + Send + 'static);
}

/// A scheduler of futures.
pub trait Executor: Runtime {
    /// What its tasks spawn with.
    type Spawner: Spawner;

    /// A spawner, for use inside this executor's tasks only.
    fn spawner(&self) -> Self::Spawner;

    /// Spawns `future` from a thread outside.
    fn submit<T: Send + 'static>(
        &self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> <Self::Spawner as Spawner>::Handle<T>;

    /// Runs `future` as a task and waits for it. Every executor is at its best this way: what
    /// the future spawns and wakes stays on the workers, and the waiting thread sleeps.
    fn complete<T: Send + 'static>(&self, future: impl Future<Output = T> + Send + 'static) -> T {
        futures_lite::future::block_on(self.submit(future))
    }
}

/// What a task may ask of its [`Executor`].
pub trait Spawner: Copy + Send + Sync + 'static {
    /// Resolves to a task's output. Dropping it may cancel the task.
    type Handle<T: Send + 'static>: Future<Output = T> + Send + Unpin;

    /// Starts a task.
    fn spawn<T: Send + 'static>(
        self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> Self::Handle<T>;

    /// Starts a task that nobody awaits.
    fn detach(self, future: impl Future<Output = ()> + Send + 'static);

    /// Lets other tasks run.
    fn yield_now(self) -> impl Future<Output = ()> + Send;
}

/// An executor on which tokio's sockets and timers can work.
pub trait TokioIo: Executor {
    /// Starts it with tokio's drivers for them.
    fn with_drivers(threads: usize) -> Result<Self>;

    /// The executor's own yield, which does the most to let new tasks and events in.
    fn yield_to_all() -> impl Future<Output = ()> + Send;
}
