//! Mounts the published rayon-core's unit tests where they expect to be, over the stand-in.

use rayon_core::*;

#[path = "src/test.rs"]
mod test;

#[path = "src/broadcast"]
mod broadcast {
    mod test;
}

#[path = "src/join"]
mod join {
    use crate::{join, join_context, unwind};
    mod test;
}

#[path = "src/scope"]
mod scope {
    mod test;
}

#[path = "src/spawn"]
mod spawn {
    use crate::{spawn, spawn_fifo};
    mod test;
}

#[path = "src/thread_pool"]
mod thread_pool {
    mod test;
}

// Two private helpers that the tests call, made of public parts.

mod unwind {
    use std::panic::{AssertUnwindSafe, catch_unwind};

    pub fn halt_unwinding<R>(body: impl FnOnce() -> R) -> std::thread::Result<R> {
        catch_unwind(AssertUnwindSafe(body))
    }
}

mod registry {
    /// Runs `body` on a worker. No test looks at its arguments.
    pub fn in_worker(body: impl FnOnce((), ()) + Send) {
        crate::scope(|_| body((), ()));
    }
}
