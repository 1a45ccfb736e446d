//! Tokio's sockets and timers, on any executor that drives them.
//!
//! Each run starts a server of its own on a free loopback port, and talks to nothing else.

mod echo;
mod handlers;
mod hello;
mod long_polls;
mod timers;

use std::time::Duration;

use anyhow::{Context, Result};

pub use self::echo::Echo;
pub use self::handlers::{InlineWork, light_p99_on_tokio_and_rayon, light_p99_on_ts};
pub use self::hello::Hello;
pub use self::long_polls::LongPolls;
pub use self::timers::Timers;
use crate::harness::Sample;
use crate::runtime::TokioIo;

/// A run that is not over by then fails.
const TIME_LIMIT: Duration = Duration::from_secs(120);

/// Work that times itself, since it sets up on the executor and can fail there.
pub trait IoWorkload: Copy + 'static {
    /// The work and its size, in a few words.
    fn about(self) -> String;

    /// Does the work once and checks the answers.
    fn sample<E: TokioIo>(self, executor: &E) -> Result<Sample>;
}

/// Runs `work` as a task, for at most [`TIME_LIMIT`].
fn complete_in_time<T: Send + 'static>(
    executor: &impl TokioIo,
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    // The timer must be made on the executor.
    let outcome = executor.complete(async { tokio::time::timeout(TIME_LIMIT, work).await });
    outcome.with_context(|| format!("the run took over {TIME_LIMIT:?}; lower --scale"))?
}
