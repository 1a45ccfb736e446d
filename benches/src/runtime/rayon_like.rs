//! Schedulers with rayon's API. One macro adapts them all, so none gets better glue.

use anyhow::Result;

use super::traits::{Detach, Fork, Runtime, STACK_SIZE, Scoped};
use super::ts::Ts;

/// A rayon pool.
#[derive(Debug)]
pub struct Rayon(rayon::ThreadPool);

impl Runtime for Rayon {
    const NAME: &'static str = "rayon";

    fn start(threads: usize) -> Result<Self> {
        let builder = rayon::ThreadPoolBuilder::new().num_threads(threads);
        Ok(Self(builder.stack_size(STACK_SIZE).build()?))
    }
}

macro_rules! adapt {
    ($runtime:ty, $library:ident) => {
        impl Fork for $runtime {
            type Context<'a> = ();

            #[inline]
            fn install<T: Send>(&self, job: impl FnOnce(&mut ()) -> T + Send) -> T {
                self.0.install(|| job(&mut ()))
            }

            #[inline]
            fn join<A: Send, B: Send>(
                (): &mut (),
                first: impl FnOnce(&mut ()) -> A + Send,
                second: impl FnOnce(&mut ()) -> B + Send,
            ) -> (A, B) {
                $library::join(|| first(&mut ()), || second(&mut ()))
            }
        }

        impl Scoped for $runtime {
            type Scope<'scope> = $library::Scope<'scope>;

            #[inline]
            fn scope<'scope>(body: impl FnOnce(&Self::Scope<'scope>) + Send) {
                $library::scope(body);
            }

            #[inline]
            fn spawn<'scope>(
                scope: &Self::Scope<'scope>,
                job: impl FnOnce(&Self::Scope<'scope>) + Send + 'scope,
            ) {
                scope.spawn(job);
            }
        }

        impl Detach for $runtime {
            #[inline]
            fn detach(&self, job: impl FnOnce() + Send + 'static) {
                self.0.spawn(job);
            }
        }
    };
}

adapt!(Ts, ts_scheduler);
adapt!(Rayon, rayon);
