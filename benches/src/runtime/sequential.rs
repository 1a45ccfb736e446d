//! Plain calls on the calling thread.

use std::hint::black_box;

use anyhow::Result;

use super::traits::{Fork, Runtime, Scoped};

/// No scheduler at all: the cost of the work itself, whatever the thread count.
#[derive(Debug)]
pub struct Sequential;

impl Runtime for Sequential {
    const NAME: &'static str = "sequential";

    fn start(_threads: usize) -> Result<Self> {
        Ok(Self)
    }
}

impl Fork for Sequential {
    type Context<'a> = ();

    fn install<T: Send>(&self, job: impl FnOnce(&mut ()) -> T + Send) -> T {
        job(&mut ())
    }

    #[inline]
    fn join<A: Send, B: Send>(
        (): &mut (),
        first: impl FnOnce(&mut ()) -> A + Send,
        second: impl FnOnce(&mut ()) -> B + Send,
    ) -> (A, B) {
        let results = (first(&mut ()), second(&mut ()));
        // Keeps the optimiser from merging equal calls or turning the second into a loop.
        black_box(());
        results
    }
}

impl Scoped for Sequential {
    type Scope<'scope> = ();

    #[inline]
    fn scope<'scope>(body: impl FnOnce(&Self::Scope<'scope>) + Send) {
        body(&());
    }

    #[inline]
    fn spawn<'scope>((): &(), job: impl FnOnce(&()) + Send + 'scope) {
        job(&());
        black_box(());
    }
}
