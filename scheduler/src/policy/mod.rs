//! What runs next. This layer only decides: it takes plain values, and knows no thread, lock or queue.
//!
//! A queue is **due** once its oldest job has waited for its slack, and not before its last turn has ended. A
//! thread serves the queue that has been due for longest. If none is due, it takes the most urgent class, and
//! in that its own newest job, or else the oldest of another's.
//!
//! | question | in |
//! | --- | --- |
//! | how urgent is a job | [`urgency`] |
//! | which class goes next, and which queue within it | [`rule`] |
//! | does a running job give way | [`give_way`] |
//! | how long is each slack, and every other time | [`times`] |
//! | what time is it, if the machine's clock is broken | [`clock`] |

mod clock;
mod give_way;
mod rule;
#[cfg(all(test, not(ts_loom)))]
mod simulation;
pub(crate) mod times;
mod urgency;

pub(crate) use clock::Clock;
pub(crate) use give_way::{Bets, Interruptible, MAX_BURIED};
pub use rule::Policy;
pub(crate) use rule::{Claim, Contest, Holder, Kind, Queue, Turn};
pub use urgency::Priority;
pub(crate) use urgency::{Length, Urgency};
