//! chili, a heartbeat scheduler. It has joins only.

use std::num::NonZero;

use anyhow::Result;
use chili::{Config, Scope, ThreadPool};

use super::traits::{Fork, Runtime};

/// A chili pool. The thread that calls [`Fork::install`] is one of its threads.
#[derive(Debug)]
pub struct Chili(ThreadPool);

impl Runtime for Chili {
    const NAME: &'static str = "chili";

    fn start(threads: usize) -> Result<Self> {
        Ok(Self(ThreadPool::with_config(Config {
            thread_count: NonZero::new(threads),
            ..Config::default()
        })))
    }
}

impl Fork for Chili {
    type Context<'a> = Scope<'a>;

    fn install<T: Send>(&self, job: impl FnOnce(&mut Scope<'_>) -> T + Send) -> T {
        job(&mut self.0.scope())
    }

    #[inline]
    fn join<A: Send, B: Send>(
        scope: &mut Scope<'_>,
        first: impl FnOnce(&mut Scope<'_>) -> A + Send,
        second: impl FnOnce(&mut Scope<'_>) -> B + Send,
    ) -> (A, B) {
        // chili runs its last argument first. With the two swapped, it walks memory in the same
        // order as the other runtimes.
        let (second, first) = scope.join(second, first);
        (first, second)
    }
}
