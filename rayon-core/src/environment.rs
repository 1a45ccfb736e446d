//! `RAYON_RS_NUM_CPUS`, the deprecated variable that rayon reads and the scheduler does not.

use std::env;
use std::sync::Once;

/// The number of workers that the variable asks for, unless a newer variable overrides it.
pub(crate) fn legacy_num_threads() -> Option<usize> {
    let from = |name| env::var(name).ok()?.trim().parse::<usize>().ok();
    match from("TS_NUM_THREADS").or_else(|| from("RAYON_NUM_THREADS")) {
        Some(_) => None,
        None => from("RAYON_RS_NUM_CPUS"),
    }
}

/// Comes before each call that may make the scheduler build the global pool, and builds that first
/// if the variable decides its size.
#[inline(always)]
pub(crate) fn size_global_pool() {
    static SIZED: Once = Once::new();

    #[cold]
    fn size_once() {
        SIZED.call_once(|| {
            if let Some(num_threads) = legacy_num_threads() {
                let builder = ts_scheduler::ThreadPoolBuilder::new().num_threads(num_threads);
                // Either the pool exists, or the scheduler is about to try again and report it.
                _ = builder.build_global();
            }
        });
    }

    // A worker uses its own pool, and must leave the global one for `build_global` to build.
    if !SIZED.is_completed() && ts_scheduler::current_thread_index().is_none() {
        size_once();
    }
}
