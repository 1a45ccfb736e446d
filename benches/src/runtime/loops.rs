//! Libraries of parallel loops. Each imports its own prelude, since their methods have the same names.

use std::num::NonZeroUsize;
use std::sync::Mutex;

use anyhow::{Context, Result};

use super::traits::Runtime;

/// What a loop does with an index.
pub trait Item: Fn(usize) -> u64 + Copy + Send + Sync {}

impl<F: Fn(usize) -> u64 + Copy + Send + Sync> Item for F {}

/// The kind of thread that calls a loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Caller {
    /// One that belongs to no pool.
    Outside,
    /// One of the library's workers, if it allows that.
    Worker,
}

/// A library that runs loops over `0..len`.
pub trait Loops: Runtime {
    /// Runs `body` on that kind of thread. The other methods must be called within it.
    fn call_from<T: Send>(&self, _caller: Caller, body: impl FnOnce() -> T + Send) -> T {
        body()
    }

    /// The sum of all items.
    fn sum(&self, len: usize, item: impl Item) -> u64;
}

/// One that can also collect in order.
pub trait Collect: Loops {
    /// All items.
    fn collect(&self, len: usize, item: impl Item) -> Vec<u64>;

    /// The items that are even.
    fn collect_even(&self, len: usize, item: impl Item) -> Vec<u64>;
}

/// The library `L`, told to hand out items one by one, which is its setting for uneven loops.
#[derive(Debug)]
pub struct ByOne<L>(L);

/// A paralight pool. One that `STEALS` pays an atomic update for each item, and the other splits once.
#[expect(missing_debug_implementations, reason = "the pool has none")]
pub struct Paralight<const STEALS: bool>(Mutex<paralight::threads::ThreadPool>);

/// A persistent pool of orx-parallel, with its default runner.
#[expect(missing_debug_implementations, reason = "the pool has none")]
pub struct Orx(orx_parallel::BasicPool);

fn is_even(value: &u64) -> bool {
    value.is_multiple_of(2)
}

mod with_sequential {
    use super::{Collect, Item, Loops, is_even};
    use crate::runtime::Sequential;

    impl Loops for Sequential {
        fn sum(&self, len: usize, item: impl Item) -> u64 {
            (0..len).map(item).sum()
        }
    }

    impl Collect for Sequential {
        fn collect(&self, len: usize, item: impl Item) -> Vec<u64> {
            (0..len).map(item).collect()
        }

        fn collect_even(&self, len: usize, item: impl Item) -> Vec<u64> {
            (0..len).map(item).filter(is_even).collect()
        }
    }
}

mod with_tsiter {
    use rayon::prelude::*;
    use tsiter::prelude::*;

    use super::{Caller, Collect, Item, Loops, is_even};
    use crate::runtime::Ts;

    impl Loops for Ts {
        fn call_from<T: Send>(&self, caller: Caller, body: impl FnOnce() -> T + Send) -> T {
            match caller {
                // `block_on` runs `body` on this thread, with our pool in place of the global one.
                Caller::Outside => self.0.block_on(async { body() }),
                Caller::Worker => self.0.install(body),
            }
        }

        fn sum(&self, len: usize, item: impl Item) -> u64 {
            (0..len).into_par_iter().adaptive().map(item).sum()
        }
    }

    impl Collect for Ts {
        fn collect(&self, len: usize, item: impl Item) -> Vec<u64> {
            (0..len).into_par_iter().adaptive().map(item).collect()
        }

        fn collect_even(&self, len: usize, item: impl Item) -> Vec<u64> {
            let items = (0..len).into_par_iter().adaptive().map(item);
            items.filter(is_even).collect()
        }
    }
}

mod with_rayon {
    use anyhow::Result;
    use rayon::prelude::*;

    use super::{ByOne, Caller, Collect, Item, Loops, is_even};
    use crate::runtime::{Fork, Rayon, Runtime};

    /// Each loop is wrapped in `install`, to choose the pool. That adds no cost: on a worker
    /// `install` is a plain call, and elsewhere it enters the pool as a loop on the global pool
    /// would.
    impl Loops for Rayon {
        fn call_from<T: Send>(&self, caller: Caller, body: impl FnOnce() -> T + Send) -> T {
            match caller {
                Caller::Outside => body(),
                Caller::Worker => self.install(|()| body()),
            }
        }

        fn sum(&self, len: usize, item: impl Item) -> u64 {
            self.install(|()| (0..len).into_par_iter().map(item).sum())
        }
    }

    impl Collect for Rayon {
        fn collect(&self, len: usize, item: impl Item) -> Vec<u64> {
            self.install(|()| (0..len).into_par_iter().map(item).collect())
        }

        fn collect_even(&self, len: usize, item: impl Item) -> Vec<u64> {
            self.install(|()| (0..len).into_par_iter().map(item).filter(is_even).collect())
        }
    }

    impl Runtime for ByOne<Rayon> {
        const NAME: &'static str = "rayon-by-1";

        fn start(threads: usize) -> Result<Self> {
            Rayon::start(threads).map(Self)
        }
    }

    impl Loops for ByOne<Rayon> {
        fn sum(&self, len: usize, item: impl Item) -> u64 {
            (self.0).install(|()| (0..len).into_par_iter().with_max_len(1).map(item).sum())
        }
    }
}

mod with_paralight {
    use std::sync::Mutex;

    use anyhow::Result;
    use paralight::prelude::*;

    use super::{Item, Loops, Paralight, nonzero};
    use crate::runtime::Runtime;

    impl<const STEALS: bool> Runtime for Paralight<STEALS> {
        const NAME: &'static str = "paralight";

        fn start(threads: usize) -> Result<Self> {
            let builder = ThreadPoolBuilder {
                num_threads: ThreadCount::Count(nonzero(threads)?),
                range_strategy: match STEALS {
                    true => RangeStrategy::WorkStealing,
                    false => RangeStrategy::Fixed,
                },
                cpu_pinning: CpuPinningPolicy::No,
            };
            Ok(Self(Mutex::new(builder.build())))
        }
    }

    impl<const STEALS: bool> Loops for Paralight<STEALS> {
        fn sum(&self, len: usize, item: impl Item) -> u64 {
            let mut pool = self.0.lock().expect("no item panics");
            let indices = (0..len).into_par_iter().with_thread_pool(&mut *pool);
            indices.map(item).sum()
        }
    }
}

mod with_orx {
    use anyhow::Result;
    use orx_parallel::*;

    use super::{ByOne, Collect, Item, Loops, Orx, is_even, nonzero};
    use crate::runtime::Runtime;

    impl Orx {
        fn indices(&self, len: usize) -> impl Par<Item = usize> {
            (0..len).par().runner(Runner::adaptive_with_pool(&self.0))
        }
    }

    impl Runtime for Orx {
        const NAME: &'static str = "orx-parallel";

        fn start(threads: usize) -> Result<Self> {
            Ok(Self(Pool::basic(NumThreads::Max(nonzero(threads)?))))
        }
    }

    impl Loops for Orx {
        fn sum(&self, len: usize, item: impl Item) -> u64 {
            self.indices(len).map(item).sum()
        }
    }

    impl Collect for Orx {
        fn collect(&self, len: usize, item: impl Item) -> Vec<u64> {
            self.indices(len).map(item).collect()
        }

        fn collect_even(&self, len: usize, item: impl Item) -> Vec<u64> {
            self.indices(len).map(item).filter(is_even).collect()
        }
    }

    impl Runtime for ByOne<Orx> {
        const NAME: &'static str = "orx-by-1";

        fn start(threads: usize) -> Result<Self> {
            Orx::start(threads).map(Self)
        }
    }

    impl Loops for ByOne<Orx> {
        fn sum(&self, len: usize, item: impl Item) -> u64 {
            self.0.indices(len).chunk_size(1).map(item).sum()
        }
    }
}

fn nonzero(threads: usize) -> Result<NonZeroUsize> {
    NonZeroUsize::new(threads).context("a pool needs a thread")
}
