//! Every scheduler behind the same traits, so that a workload is written once.
//!
//! All dispatch is static, and the adapters add nothing to what a user of each would write.

mod chili;
mod rayon_like;
mod sequential;
mod traits;

pub use self::chili::Chili;
pub use rayon_like::Rayon;
pub use sequential::Sequential;
pub use traits::{Detach, Fork, Runtime, STACK_SIZE, Scoped};
