//! Any runtime, with each job stamped when it is queued and when it starts.
//!
//! The stamps cost more than a join does, so a probed run is never the one that is timed.

mod future;
mod timeline;

use std::io;

use anyhow::Result;

use self::future::probed;
use self::timeline::Queued;
pub use self::timeline::Timeline;
use super::traits::{Executor, Fork, Runtime, Scoped, Spawner};

/// Wraps a runtime or a spawner so that [`Timeline::record`] sees its jobs: the second closure of
/// each join, each spawned closure, and each poll of a task.
#[derive(Clone, Copy, Debug)]
pub struct Probed<R>(pub R);

impl<R: Runtime> Runtime for Probed<R> {
    const NAME: &'static str = R::NAME;

    fn start(threads: usize) -> Result<Self> {
        R::start(threads).map(Self)
    }

    fn trace(&self) -> Option<io::Result<Vec<u8>>> {
        self.0.trace()
    }
}

impl<F: Fork> Fork for Probed<F> {
    type Context<'a> = F::Context<'a>;

    fn install<T: Send>(&self, job: impl FnOnce(&mut Self::Context<'_>) -> T + Send) -> T {
        let queued = Queued::now();
        self.0.install(|cx| {
            queued.start();
            job(cx)
        })
    }

    fn join<A: Send, B: Send>(
        cx: &mut Self::Context<'_>,
        first: impl FnOnce(&mut Self::Context<'_>) -> A + Send,
        second: impl FnOnce(&mut Self::Context<'_>) -> B + Send,
    ) -> (A, B) {
        let queued = Queued::now();
        F::join(cx, first, |cx| {
            queued.start();
            second(cx)
        })
    }
}

impl<S: Scoped> Scoped for Probed<S> {
    type Scope<'scope> = S::Scope<'scope>;

    fn scope<'scope>(body: impl FnOnce(&Self::Scope<'scope>) + Send) {
        S::scope(body);
    }

    fn spawn<'scope>(
        scope: &Self::Scope<'scope>,
        job: impl FnOnce(&Self::Scope<'scope>) + Send + 'scope,
    ) {
        let queued = Queued::now();
        S::spawn(scope, |scope| {
            queued.start();
            job(scope);
        });
    }
}

impl<E: Executor> Executor for Probed<E> {
    type Spawner = Probed<E::Spawner>;

    fn spawner(&self) -> Self::Spawner {
        Probed(self.0.spawner())
    }

    fn submit<T: Send + 'static>(
        &self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> <E::Spawner as Spawner>::Handle<T> {
        self.0.submit(probed(future))
    }
}

impl<S: Spawner> Spawner for Probed<S> {
    type Handle<T: Send + 'static> = S::Handle<T>;

    fn spawn<T: Send + 'static>(
        self,
        future: impl Future<Output = T> + Send + 'static,
    ) -> S::Handle<T> {
        self.0.spawn(probed(future))
    }

    fn detach(self, future: impl Future<Output = ()> + Send + 'static) {
        self.0.detach(probed(future));
    }

    fn yield_now(self) -> impl Future<Output = ()> + Send {
        self.0.yield_now()
    }
}
