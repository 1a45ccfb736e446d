//! Every scheduler behind the same traits, so that a workload is written once.
//!
//! All dispatch is static, and the adapters add nothing to what a user of each would write.

mod async_executor;
mod chili;
#[cfg(tsbench_forte)]
mod forte;
mod loops;
mod probed;
mod rayon_like;
mod sequential;
mod tokio;
mod tokio_on_ts;
mod tokio_rayon;
mod traits;
mod ts;
mod unwrapped;

pub use self::async_executor::{AsyncExecutor, StaticExecutor};
pub use self::chili::Chili;
#[cfg(tsbench_forte)]
pub use self::forte::Forte;
pub use self::tokio::Tokio;
pub use loops::{ByOne, Caller, Collect, Item, Loops, Orx, Paralight};
pub use probed::{Probed, Timeline};
pub use rayon_like::Rayon;
pub use sequential::Sequential;
pub use tokio_on_ts::TokioOnTs;
pub use tokio_rayon::TokioRayon;
pub use traits::{Detach, Executor, Fork, Runtime, STACK_SIZE, Scoped, Spawner, TokioIo};
pub use ts::{Ts, Variant};
